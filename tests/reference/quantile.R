# Reference values from R's quantreg for the quantile tests. From this folder:
#   Rscript quantile.R
# It writes the simulated data to quantile_data.csv, and the fits to quantile.csv.
suppressMessages({library(quantreg); library(survival)})
set.seed(2008)
bundled <- function(name) read.csv(sprintf("../../statsalt/datasets/tables/%s.csv", name))
arrhenius <- function(celsius) 1 / (8.617333262e-5 * (celsius + 273.15))

# Every case is log life y, on one or two terms, with a status and a stop.
case <- function(name, y, x1, x2 = NA, failed = 1, stop = NA)
  data.frame(case = name, y = signif(y, 12), x1 = signif(x1, 12), x2 = signif(x2, 12),
             failed = as.integer(failed), stop = signif(stop, 12))
stopped <- function(name, life, stop, x1, x2 = NA)
  case(name, pmin(life, stop), x1, x2, life < stop, stop)

fluid <- bundled("insulating_fluid")
class_h <- bundled("class_h")
motors <- bundled("motorettes")
u <- round(runif(60), 3); v <- rep(0:2, 20); level <- rep(0:3, 100)
cases <- list(
  case("fluid", log(fluid$minutes), log(fluid$kv)),
  case("class_h", log(class_h$hours), arrhenius(class_h$celsius)),
  case("two_terms", round(1 + 2 * u - v + (1 + u) * rnorm(60), 4), u, v),
  case("motorettes", log(motors$hours), arrhenius(motors$celsius), NA, motors$failed,
       log(ave(motors$hours, motors$celsius, FUN = max))),
  stopped("own_stops", round(1 + 2 * u + rnorm(60), 4), round(runif(60, 1.5, 4), 4), u),
  stopped("one_stop", round(1 + 2 * u - v / 2 + rnorm(60), 4), 2.5, u, v),
  stopped("staggered", round(5 - level / 2 + log(rexp(400)) / 2, 4),
          round(runif(400, 3, 7), 4), level),
  case("untied", round(1 + 2 * u + rt(60, 3), 6), u + runif(60) / 100, rnorm(60)),
  case("nine_units", rnorm(9), rnorm(9)),
  # rq's rank limits go astray on identical rows, and are right once they differ.
  case("class_h_apart", log(class_h$hours) + 1e-6 * rnorm(40), arrhenius(class_h$celsius)))
names(cases) <- sapply(cases, function(d) d$case[1])
write.csv(do.call(rbind, cases), "quantile_data.csv", row.names = FALSE, na = "", quote = FALSE)

rows <- list()
put <- function(name, q, what, values)
  rows[[length(rows) + 1]] <<- data.frame(
    case = name, q = q, what = what, values = paste(sprintf("%.12g", values), collapse = " "))
check <- function(r, q) sum(r * (q - (r < 0)))
terms <- function(d) if (is.na(d$x2[1])) "x1" else "x1 + x2"

complete <- c("fluid", "class_h", "class_h_apart", "two_terms", "untied", "nine_units")
for (name in complete) for (q in c(0.23, 0.428, 0.5, 0.77)) {
  d <- cases[[name]]
  fit <- suppressWarnings(rq(as.formula(paste("y ~", terms(d))), q, d))
  put(name, q, "params", coef(fit))
  put(name, q, "loss", fit$rho)
  put(name, q, "se_ker", coef(summary(fit, se = "ker"))[, 2])
  for (alpha in c(0.1, 0.05)) {
    limits <- suppressWarnings(coef(summary(fit, se = "rank", alpha = alpha)))[, 2:3]
    put(name, q, paste0("rank_", alpha), t(limits))
  }
}

# crq's search of every basis stops with an error on tied designs, and its local
# search on some; whatever runs is kept.
for (name in c("motorettes", "own_stops", "one_stop")) for (q in c(0.1, 0.25, 0.5)) {
  d <- cases[[name]]
  formula <- as.formula(paste("Curv(y, stop, ctype = 'right') ~", terms(d)))
  x <- model.matrix(as.formula(paste("~", terms(d))), d)
  for (search in c("local", "global")) {
    fit <- try(silent = TRUE, suppressWarnings(
      if (search == "local") crq(formula, taus = q, data = d, method = "Powell")
      else crq(formula, taus = q, data = d, method = "Powell", start = "global")))
    if (inherits(fit, "try-error")) next
    put(name, q, paste0("powell_", search), c(
      check(d$y - pmin(d$stop, x %*% c(fit$coefficients)), q), fit$coefficients))
  }
}

# A fine grid from next to zero: the default one starts at 1/n, and lags by as much.
fit <- crq(Surv(y, failed) ~ x1, data = cases$staggered, method = "PengHuang",
           grid = seq(1e-4, 0.85, by = 2e-4))
coarse <- crq(Surv(y, failed) ~ x1, data = cases$staggered, method = "PengHuang")
for (q in c(0.1, 0.25, 0.5, 0.7)) {
  put("staggered", q, "peng_huang", coef(fit, q))
  put("staggered", q, "peng_huang_default", coef(coarse, q))
}
write.csv(do.call(rbind, rows), "quantile.csv", row.names = FALSE, quote = FALSE)
