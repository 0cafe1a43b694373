# Saves the peer's imputations of synthetic data, and its pooled answers, for test_pool.py.
# Run from this folder: Rscript save_mice.R   (needs mice, mitml and jsonlite)
library(mice)
set.seed(1)

n <- 45
d <- data.frame(a = rep(0:1, length.out = n), b = round(rnorm(n), 2), c = round(rnorm(n), 2))
d$y <- round(0.6 * d$a + 0.4 * d$b + rnorm(n), 2)
d$y[sample(n, 12)] <- NA
d$b[sample(n, 6)] <- NA

answer <- function(m, dfcom) {
  imputed <- mice(d, m = m, seed = m, printFlag = FALSE)
  fits <- with(imputed, lm(y ~ a + b + c))
  pooled <- pool(fits, dfcom = dfcom)
  table <- summary(pooled, conf.int = TRUE)
  # With no dfcom, mitml gives the large-sample test.
  joint <- mitml::testConstraints(fits$analyses, constraints = c("a", "b", "c"),
                                  df.com = if (is.finite(dfcom)) dfcom)$test
  list(data = as.list(complete(imputed, "long")), estimate = table$estimate,
       std_error = table$std.error, df = table$df, p_value = table$p.value,
       lower = table[["2.5 %"]], fmi = pooled$pooled$fmi, joint = joint[c(1, 3, 4)])
}

answers <- list(
  version = as.character(packageVersion("mice")),
  small_sample = answer(8, n - 4),
  large_sample = answer(5, Inf),
  two_imputations = answer(2, Inf)
)
jsonlite::write_json(answers, "mice.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
