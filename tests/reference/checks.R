# Reference values for the model checks, from R's survival package.
# From this folder, Rscript checks.R writes checks.csv.
library(survival)

read <- function(name) read.csv(sprintf("../../statsalt/datasets/tables/%s.csv", name))
arrhenius <- function(celsius) 1 / (8.617333262e-5 * (celsius + 273.15))
exact <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)

motorettes <- transform(read("motorettes"), time = hours, level = factor(celsius))
capacitors <- transform(read("capacitors"), time = hours,
                        level = interaction(celsius, volts))
fluid <- transform(read("insulating_fluid"), time = minutes, failed = 1,
                   level = factor(kv))
cases <- list(
  motorettes = list(motorettes, Surv(time, failed) ~ arrhenius(celsius)),
  capacitors = list(capacitors, Surv(time, failed) ~ arrhenius(celsius) + log(volts)),
  insulating_fluid = list(fluid, Surv(time, failed) ~ log(kv))
)

rows <- NULL
for (name in names(cases)) for (dist in c("weibull", "lognormal", "loglogistic")) {
  data <- cases[[name]][[1]]
  fit <- function(formula, data) survreg(formula, data, dist = dist, control = exact)
  law <- fit(cases[[name]][[2]], data)
  # A level without failures adds nothing at its best, an infinite location.
  failing <- droplevels(data[ave(data$failed, data$level) > 0, ])
  free <- fit(Surv(time, failed) ~ level, failing)
  apart <- lapply(split(failing, failing$level), fit, formula = Surv(time, failed) ~ 1)
  z <- (log(data$time) - law$linear.predictors) / law$scale
  rows <- rbind(rows, data.frame(
    data = name, dist = dist,
    lack_of_fit = 2 * (free$loglik[2] - law$loglik[2]),
    lack_of_fit_df = nlevels(data$level) - length(coef(law)),
    constant_sigma = 2 * (sum(sapply(apart, function(f) f$loglik[2])) - free$loglik[2]),
    constant_sigma_df = length(apart) - 1,
    first_location = unname(coef(free)[1]), first_se = sqrt(vcov(free)[1, 1]),
    first_sigma = apart[[1]]$scale, last_residual = z[length(z)]
  ))
}
write.csv(rows, "checks.csv", row.names = FALSE, quote = FALSE)
