# Saves lmerTest's, pbkrtest's and nlme's fits to two synthetic trials, as lmer.json. Run it in this folder.
library(lmerTest)
library(nlme)
library(jsonlite)

set.seed(1)
trial <- function(sizes, is_balanced) {
  site <- rep(seq_along(sizes), sizes)
  d <- expand.grid(visit = 1:5, id = seq_along(site))
  d$site <- site[d$id]
  d$arm <- d$site %% 2
  d$base <- round(rnorm(length(site)), 2)[d$id]
  d$week <- 2 * (d$visit - 1) + if (is_balanced) 0 else round(runif(nrow(d), -0.8, 0.8), 2)
  level <- rnorm(length(site))
  slope <- 0.08 * level + rnorm(length(site), sd = 0.2)
  of_site <- rnorm(length(sizes), sd = 0.8)[d$site] + rnorm(length(sizes), sd = 0.15)[d$site] * d$week
  mean <- 0.5 * d$base - 0.1 * d$week * d$arm
  d$y <- round(mean + of_site + level[d$id] + slope[d$id] * d$week + rnorm(nrow(d), sd = 0.7), 3)
  if (is_balanced) d else d[d$visit <= sample(1:5, length(site), TRUE, c(1, 1, 1, 1, 5))[d$id], ]
}
data <- list(balanced = trial(rep(5, 8), TRUE), unbalanced = trial(c(2, 3, 4, 5, 6, 8, 10, 12, 14, 1), FALSE))

fixed <- "y ~ base + arm * week"
random <- c(
  "(1 | id)", "(1 + week | id)", "(week | id) + (1 | site)", "(0 + week | id)", "(1 | id) + (0 + week | id)",
  "(week || id) + (1 | site)", "(1 | site/id)", "(week | id) + (week | site)", "(1 | id) + (week | site)"
)
precise <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5))
by_lmer <- function(name, terms) {
  formula <- paste(fixed, "+", terms)
  fit <- lmer(formula, data[[name]], control = precise)
  table <- coef(summary(fit))
  effects <- ranef(fit)
  list(
    data = name, formula = formula, llf = as.numeric(logLik(fit)), is_singular = isSingular(fit),
    estimate = table[, 1], std_error = table[, 2], df = table[, 3],
    kenward_roger = sqrt(diag(as.matrix(pbkrtest::vcovAdj(fit)))),
    components = as.data.frame(VarCorr(fit))$vcov,
    joint = unlist(contest(fit, diag(5)[c(3, 5), ])[c("F value", "DenDF")]),
    highest_effects = as.matrix(effects[[length(effects)]])
  )
}
by_lme <- function(name, formula, estimator, ...) {
  control <- lmeControl(msMaxIter = 1000, maxIter = 1000, msMaxEval = 5000, tolerance = 1e-10)
  fit <- lme(as.formula(fixed), data[[name]], control = control, ...)
  list(
    data = name, formula = paste(fixed, "+", formula), estimator = estimator, llf = as.numeric(logLik(fit)),
    estimate = fixef(fit), std_error = sqrt(diag(vcov(fit)))
  )
}
lmer_fits <- list()
lme_fits <- list()
for (name in names(data)) {
  lmer_fits <- c(lmer_fits, lapply(random, by_lmer, name = name))
  lme_fits <- c(lme_fits, list(
    by_lme(name, "(week | id) + (1 | site)", "mixed", random = list(site = ~1, id = ~week)),
    by_lme(
      name, "(1 | site)", "mmrm", random = ~ 1 | site, correlation = corSymm(form = ~ visit | site / id),
      weights = varIdent(form = ~ 1 | visit)
    )
  ))
}
versions <- lapply(c(lmerTest = "lmerTest", pbkrtest = "pbkrtest", nlme = "nlme"), packageDescription, fields = "Version")
saved <- list(versions = versions, data = data, lmer = lmer_fits, lme = lme_fits)
write_json(saved, "lmer.json", digits = 9, auto_unbox = TRUE, dataframe = "columns")
