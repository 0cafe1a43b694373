# Saves the peer's answers, on synthetic data, that test_clusters_peers.py compares with.
# Run from this folder: Rscript save_clubsandwich.R   (needs clubSandwich, nlme and jsonlite)
library(clubSandwich)
set.seed(1)

sizes <- c(2, 2, 3, 3, 4, 4, 5, 6, 7, 9, 12, 18)
site <- rep(rep(seq_along(sizes), sizes), each = 3)
id <- rep(seq_len(sum(sizes)), each = 3)
d <- data.frame(id, site, time = 0:2, arm = site %% 2, x = round(rnorm(length(id)), 2))
d$y <- round(0.3 * d$x - 0.5 * d$arm + 0.4 * rnorm(12)[site] + 0.6 * rnorm(sum(sizes))[id] +
             0.7 * rnorm(length(id)), 2)
d$period <- sample(11, nrow(d), replace = TRUE)
d <- d[-sample(nrow(d), 25), ]

answer <- function(fit, cluster, type, joint) {
  V <- vcovCR(fit, cluster = cluster, type = type)
  each <- coef_test(fit, vcov = V, test = "Satterthwaite")
  both <- Wald_test(fit, constraints = constrain_zero(joint), vcov = V, test = "HTZ")
  list(estimate = each$beta, std_error = each$SE, df = each$df_Satt, p_value = each$p_Satt,
       joint = c(both$Fstat, both$df_denom, both$p_val))
}

linear <- lm(y ~ arm + time + x, d)
ten <- d[d$site > 2, ]
logistic <- glm(I(y > 0) ~ arm + time + x, binomial, d, control = list(epsilon = 1e-14))
# The logistic fit's last least-squares problem, whose rows have equal variances.
root <- sqrt(logistic$weights)
standardised <- lm(I(root * (logistic$linear.predictors + logistic$residuals)) ~
                     0 + I(root * model.matrix(logistic)))
compound <- nlme::gls(y ~ arm + time + x, d, nlme::corCompSymm(0.4, form = ~ 1 | id, fixed = TRUE))

answers <- list(
  version = as.character(packageVersion("clubSandwich")),
  data = as.list(d),
  CR0 = answer(linear, d$site, "CR0", 2:4),
  CR2 = answer(linear, d$site, "CR2", 2:4),
  CR3 = answer(linear, d$site, "CR3", 2:4),
  subjects = answer(linear, d$id, "CR2", 2:4),
  many_terms = answer(lm(y ~ arm + x + factor(period), ten), ten$site, "CR2", 2:3),
  site_effects = answer(lm(y ~ time + x + factor(site), d), d$site, "CR2", 2:3),
  standardised = answer(standardised, d$site, "CR2", 2:4),
  logistic = answer(logistic, d$site, "CR2", 2:4),
  compound = answer(compound, d$site, "CR2", 2:4)
)
jsonlite::write_json(answers, "clubsandwich.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
