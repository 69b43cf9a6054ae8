# Reference values for complete lognormal data in lots, from R's nlme package.
# From this folder, Rscript lots.R writes lots.csv.
library(nlme)

data <- read.csv("../../statsalt/datasets/tables/simulated_lots.csv")
# The failures alone serve as complete data, in lots of unequal size.
data <- transform(subset(data, failed == 1),
                  x = 1 / (8.617333262e-5 * (celsius + 273.15)),
                  cell = paste0(lot, celsius))
exact <- lmeControl(msTol = 1e-14, tolerance = 1e-12, niterEM = 500)

rows <- NULL
for (group in c("lot", "cell")) {
  data$group <- data[[group]]
  fit <- lme(log(hours) ~ x, data, random = ~ 1 | group, method = "ML", control = exact)
  effects <- ranef(fit)
  values <- c(
    intercept = fixef(fit)[[1]], slope = fixef(fit)[[2]],
    sd_lot = sqrt(getVarCov(fit)[1, 1]), log_sigma = log(fit$sigma),
    llf = as.numeric(logLik(fit)) - sum(log(data$hours)),
    setNames(effects[[1]], rownames(effects))
  )
  rows <- rbind(rows, data.frame(group, name = names(values),
                                 value = sprintf("%.12g", values)))
}
write.csv(rows, "lots.csv", row.names = FALSE, quote = FALSE)
