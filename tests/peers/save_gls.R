# Saves the peer's answers, on synthetic data, that test_mmrm.py compares with.
# Run from this folder: Rscript save_gls.R   (needs nlme and jsonlite)
library(nlme)
set.seed(1)

subjects <- 45
weeks <- c(1, 2, 4, 8)
d <- data.frame(id = rep(seq_len(subjects), each = 4), position = 1:4, week = weeks)
d$arm <- d$id %% 2
d$base <- round(rnorm(subjects, 1000, 4), 1)[d$id]
errors <- t(chol(0.3 + 0.7 * 0.5^abs(outer(1:4, 1:4, "-")))) %*% matrix(rnorm(4 * subjects), 4)
d$y <- round(0.2 * (d$base - 1000) - 0.2 * d$arm * d$week + c(errors) * c(1, 1.3, 1.6, 2), 2)
d <- d[d$position <= sample(c(2, 3, 4, 4, 4), subjects, TRUE)[d$id] & runif(nrow(d)) > 0.1, ]
whole <- names(which(table(d$id) == 4))[1]

correlations <- list(
  unstructured = corSymm(form = ~ position | id),
  toeplitz = corARMA(form = ~ position | id, p = 3),
  ar1 = corAR1(form = ~ position | id),
  exchangeable = corCompSymm(form = ~ position | id)
)
fits <- list()
for (corr in names(correlations)) for (equal in c(FALSE, TRUE)) {
  fit <- gls(y ~ base + arm * week, d, correlations[[corr]],
             if (!equal) varIdent(form = ~ 1 | position), control = glsControl(apVar = FALSE))
  sd <- fit$sigma / if (equal) rep(1, 4) else varWeights(fit$modelStruct$varStruct)[as.character(1:4)]
  fits[[length(fits) + 1]] <- list(
    corr = corr, equal_variances = equal, estimate = coef(fit), std_error = sqrt(diag(vcov(fit))),
    llf = c(logLik(fit)), covariance = corMatrix(fit$modelStruct$corStruct)[[whole]] * outer(sd, sd)
  )
}
answers <- list(version = as.character(packageVersion("nlme")), data = as.list(d), fits = fits)
jsonlite::write_json(answers, "gls.json", digits = 10, auto_unbox = TRUE, pretty = TRUE)
