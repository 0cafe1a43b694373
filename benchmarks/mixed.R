# Times lmer with its Satterthwaite summary. Called by mixed.py.
# Prints the least CPU seconds of three runs, and the restricted log-likelihood.
suppressMessages(library(lmerTest))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
seconds <- replicate(3, sum(system.time(summary(fit <<- lmer(arguments[2], data)))[1:2]))
options(digits = 15)
cat(min(seconds), logLik(fit), "\n")
