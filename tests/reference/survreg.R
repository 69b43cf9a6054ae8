# Writes survreg_data.csv and survreg.csv. Run in this folder: Rscript survreg.R
library(survival)
set.seed(20)
n <- 60
d <- data.frame(celsius = rep(c(120, 150, 180), 20), volts = rep(c(10, 20), each = 30),
                lot = sample(20, n, TRUE), count = sample(4, n, TRUE))
d$lot[1:20] <- 1:20
d$A <- 1 / (8.617333262e-5 * (d$celsius + 273.15))
life <- signif(exp(-7 + 0.6 * d$A - log(d$volts) + 0.6 * log(rexp(n))), 6)
cut <- signif(exp(rnorm(n, 6.8, 0.8)), 6)
grid <- 50 * 2^(0:9)
below <- c(NA, grid)[findInterval(life, grid) + 1]
above <- c(grid, NA)[findInterval(life, grid) + 1]
ends <- list(
  exact = cbind(life, life),
  right = cbind(pmin(life, cut), ifelse(life <= cut, life, NA)),
  left = cbind(ifelse(life >= cut, life, NA), pmax(life, cut)),
  interval = cbind(below, above),
  current = cbind(ifelse(life > cut, cut, NA), ifelse(life > cut, NA, cut)))
ends$mixed <- t(sapply(1:n, function(i) ends[[1 + i %% 4]][i, ]))
for (kind in names(ends)) d[paste0(kind, c("_lower", "_upper"))] <- ends[[kind]]
write.csv(d[names(d) != "A"], "survreg_data.csv", row.names = FALSE, na = "", quote = FALSE)

use <- data.frame(A = 1 / (8.617333262e-5 * (80 + 273.15)), volts = 5)
tight <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
rows <- list()
add <- function(dist, kind, what, values) {
  text <- paste(sprintf("%.12g", values), collapse = " ")
  rows[[length(rows) + 1]] <<- data.frame(dist, kind, what, values = text)
}
for (dist in c("exponential", "weibull", "lognormal", "loglogistic")) {
  for (kind in names(ends)) {
    d$y <- Surv(ends[[kind]][, 1], ends[[kind]][, 2], type = "interval2")
    fit <- survreg(y ~ A + log(volts), d, weights = count, dist = dist, control = tight)
    b10 <- predict(fit, use, type = "quantile", p = 0.1, se.fit = TRUE)
    add(dist, kind, "params", c(coef(fit), if (dist != "exponential") log(fit$scale)))
    add(dist, kind, "cov", fit$var)
    add(dist, kind, "llf", fit$loglik[2])
    add(dist, kind, "b10", c(b10$fit, b10$se.fit))
    add(dist, kind, "cdf", psurvreg(5000, predict(fit, use, type = "lp"), fit$scale, dist))
  }
  d$y <- Surv(ends$right[, 1], ends$right[, 2], type = "interval2")
  add(dist, "right", "hc0", survreg(y ~ A + log(volts), d, dist = dist, robust = TRUE,
                                    control = tight)$var)
  add(dist, "right", "cluster", survreg(y ~ A + log(volts), d, dist = dist,
                                        cluster = lot, control = tight)$var)
}
fit <- survreg(y ~ A + offset(-log(volts)), d, scale = 0.5, control = tight)
add("weibull", "right", "offset_and_sigma", c(coef(fit), fit$loglik[2]))
fit <- survreg(y ~ A * factor(volts) + strata(volts), d, control = tight)
add("weibull", "right", "strata", c(coef(fit), log(fit$scale), fit$loglik[2]))
write.csv(do.call(rbind, rows), "survreg.csv", row.names = FALSE, quote = FALSE)
