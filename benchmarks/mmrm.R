# Times nlme's gls with an unstructured covariance, once. Called by mmrm.py.
# Prints CPU seconds and the restricted log-likelihood.
library(nlme)
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
seconds <- system.time(fit <- gls(
  as.formula(arguments[2]), data, corSymm(form = ~ visit | id), varIdent(form = ~ 1 | visit)))
options(digits = 15)
cat(sum(seconds[1:2]), logLik(fit), "\n")
