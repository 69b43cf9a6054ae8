# Likelihood-ratio ends for B10, with survreg holding the quantile through an offset.
# Run in this folder: Rscript profile.R > profile.txt
library(survival)
ends <- function(time, status, x, brackets) {
  y <- Surv(time, status)
  top <- survreg(y ~ x)$loglik[2]
  held <- function(b10) optimize(function(sigma) {
    known <- rep(log(b10) - sigma * log(-log(0.9)), length(time))
    survreg(y ~ 0 + x + offset(known), scale = sigma,
            control = survreg.control(maxiter = 500))$loglik[2]
  }, survreg(y ~ x)$scale * c(0.7, 1.5),
  maximum = TRUE, tol = 1e-9)$objective
  sapply(brackets, function(range)
    uniroot(function(q) 2 * (top - held(q)) - qchisq(0.95, 1), range, tol = 1e-7)$root)
}
tables <- "../../statsalt/datasets/tables/"
d <- read.csv(paste0(tables, "insulating_fluid.csv"))
cat("insulating_fluid at 20 kV:", sprintf("%.3f", ends(
  d$minutes, rep(1, nrow(d)), log(d$kv / 20), list(c(1000, 1500), c(3e4, 5e4)))), "\n")
d <- read.csv(paste0(tables, "capacitors.csv"))
x <- cbind(11604.518 * (1 / (d$celsius + 273.15) - 1 / 423.15), log(d$volts / 150))
cat("capacitors at 150 C, 150 V:", sprintf("%.3f", ends(
  d$hours, d$failed, x, list(c(800, 1100), c(4000, 5500)))), "\n")
