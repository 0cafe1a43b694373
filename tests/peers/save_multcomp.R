# Saves p.adjust's and multcomp's answers, on synthetic data, that test_joint_tests.py compares with.
# Run from this folder: Rscript save_multcomp.R   (needs multcomp and jsonlite)
suppressMessages(library(multcomp))
set.seed(1)

p <- c(0.01, 0.04, 0.03, 0.005, 0.04, 0.6, 0.011)
adjusted <- sapply(c("bonferroni", "holm", "hochberg"), p.adjust, p = p, simplify = FALSE)
d <- data.frame(arm = factor(rep(c("a", "b", "c", "d"), c(12, 8, 10, 6))), base = round(rnorm(36), 2))
d$y <- round(d$base + c(0, -0.2, 0.8, 1.1)[d$arm] + rnorm(36), 2)
fit <- lm(y ~ base + arm, d)
precise <- adjusted("single-step", maxpts = 5e6, abseps = 1e-6)
dunnett <- sapply(c("two.sided", "greater"), simplify = FALSE, function(side) {
  c(summary(glht(fit, mcp(arm = "Dunnett"), alternative = side), test = precise)$test$pvalues)
})
answers <- list(version = as.character(packageVersion("multcomp")), p_values = p, adjusted = adjusted,
                data = as.list(d), dunnett = dunnett)
jsonlite::write_json(answers, "multcomp.json", digits = 10, auto_unbox = TRUE)
