# Reference values for the join-point model. Run from this folder:
#   Rscript join_point.R
# It writes join_point_data.csv and join_point.csv.
library(survival)
library(segmented)

rows <- list()
keep <- function(case, values) {
  rows[[length(rows) + 1]] <<- data.frame(
    case = case, name = names(values), value = sprintf("%.12g", values))
}

# Complete lognormal data: segmented, which iterates from a starting value.
paper <- read.csv("../../statsalt/datasets/tables/mechanism_change.csv")
paper$x <- 1000 / (paper$celsius + 273.15)
fit <- segmented(lm(log10(hours) ~ x, paper), psi = 2.1,
                 control = seg.control(n.boot = 0, tol = 1e-12))
keep("segmented", c(
  setNames(coef(fit)[1:3], c("intercept", "slope", "slope_change")),
  join = fit$psi[, "Est."], join_se = fit$psi[, "St.Err"], ssr = deviance(fit)))

# Censored data with counts and a second stress: survreg at a given join, and a
# one-dimensional search in every gap.
set.seed(4)
d <- expand.grid(kv = c(10, 13, 17, 22, 28, 36, 45), lot = 0:1, unit = 1:5)[, 1:2]
life <- exp(12 - 1.5 * log(d$kv) - 3.5 * pmax(log(d$kv / 20), 0) + 0.4 * d$lot +
              0.4 * log(rexp(nrow(d))))
d$hours <- signif(pmin(life, 4500), 5)
d$failed <- as.integer(life < 4500)
d$count <- sample(1:3, nrow(d), replace = TRUE)
write.csv(d, "join_point_data.csv", row.names = FALSE)

for (dist in c("weibull", "lognormal", "loglogistic", "exponential")) {
  at <- function(s) {
    survreg(Surv(hours, failed) ~ log(kv) + lot + pmax(log(kv) - s, 0), d,
            weights = count, dist = dist,
            control = survreg.control(rel.tolerance = 1e-13, maxiter = 200))
  }
  profile <- function(s) at(s)$loglik[2]
  x <- log(sort(unique(d$kv)))
  peaks <- sapply(2:5, function(k) {
    optimize(profile, x[k + 0:1], maximum = TRUE, tol = 1e-10)$maximum
  })
  join <- peaks[which.max(sapply(peaks, profile))]
  fit <- at(join)
  excess <- function(s) profile(s) - fit$loglik[2] + qchisq(0.95, 1) / 2
  # The hull of the plausible joins: walk in from outside, then find the root.
  end <- function(inner, outer) {
    if (excess(inner) > 0) return(outer)
    walk <- seq(inner, join, length.out = 200)
    first <- which(sapply(walk, excess) > 0)[1]
    uniroot(excess, sort(walk[first - 0:1]), tol = 1e-11)$root
  }
  keep(dist, c(
    setNames(coef(fit), c("intercept", "slope", "lot", "slope_change")),
    log_sigma = log(fit$scale), llf = fit$loglik[2], join = exp(join),
    join_lower = exp(end(x[2], x[1])), join_upper = exp(end(x[6], x[7]))))
}
write.csv(do.call(rbind, rows), "join_point.csv", row.names = FALSE, quote = FALSE)
