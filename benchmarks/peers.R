# Times one R peer, from data frame and formula to robust standard errors. Called by peers.py.
# Prints a line each: CPU seconds, estimates, standard errors.
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
data <- read.csv(arguments[2])
formula <- as.formula(arguments[3])
family <- get(arguments[4])
corr <- arguments[5]
suppressMessages(library(peer, character.only = TRUE))

fit <- function() {
  if (peer == "geepack") {
    model <- geeglm(formula, family, data, id = id, corstr = corr)
    return(list(coef(model), sqrt(diag(model$geese$vbeta))))
  }
  capture.output(suppressMessages(model <- gee(
    formula, id, data, family = family, corstr = if (corr == "ar1") "AR-M" else corr)))
  list(coef(model), sqrt(diag(model$robust.variance)))
}
seconds <- c()
while (length(seconds) < 30 && sum(seconds) < 5) {
  seconds <- c(seconds, sum(system.time(answer <- fit())[1:2]))
}
options(digits = 15)
cat(median(seconds), "\n", answer[[1]], "\n", answer[[2]], "\n")
