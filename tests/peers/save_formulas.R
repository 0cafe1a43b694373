# Saves what R makes of generated formulas on a synthetic table, for test_formulas_against_r.py.
# Run from this folder: Rscript save_formulas.R   (needs jsonlite)
#
# A column of numbers is saved as its inner product with the column `probe`, and the span of a model
# matrix as its rank and the residual sum of squares of `y`. The columns, which show the reference
# levels, are saved where none is redundant.
library(splines)
set.seed(1)

d <- expand.grid(week = c(0, 2, 12), site = c("north", "east", "south"), arm = c("drug", "control"),
                 copy = 1:5, stringsAsFactors = FALSE)[1:3]
n <- nrow(d)
d$x <- round(rnorm(n), 2)
d$age <- sample(20:70, n, TRUE)
d$dose <- round(runif(n, 0.5, 9), 2)
d$smoker <- rep(c(TRUE, FALSE, TRUE, FALSE, FALSE), each = 18)
d$y <- round(rnorm(n) + d$x, 3)
d$probe <- round(runif(n), 3)
d$grade <- sample(0:3, n, TRUE)
d$event <- sample(0:1, n, TRUE)
d$rating <- sample(c("none", "mild", "severe"), n, TRUE)
d$state <- sample(c("relapse", "remission"), n, TRUE)
d$answer <- sample(c("yes", "no"), n, TRUE)
d$health <- sample(c("ill", "not ill"), n, TRUE)
d$score <- replace(sample(0:10, n, TRUE), sample(n, 15), NA)
d$result <- replace(sample(c("good", "fair", "poor"), n, TRUE), sample(n, 15), NA)
# These leave a cell empty when crossed with the week: the first, the middle or the last.
for (week in c(0, 2, 12)) {
  d[[paste0("on", week)]] <- ifelse(d$week == week, "control", d$arm)
  d[[paste0("off", week)]] <- ifelse(d$week == week, "drug", d$arm)
  d[[paste0("mg", week)]] <- d$dose * (d$week != week)
}

numbers <- c(
  "x", "age", "log(dose)", "log(dose, 2)", "log(dose, base=10)", "log2(dose)", "log10(dose)",
  "log1p(dose)", "exp(x)", "sqrt(dose)", "abs(x)", "sign(x)", "floor(x)", "ceiling(x)", "round(x)",
  "round(dose, 1)", "round(age, -1)", "round(dose, digits=1)", "round(age / 2)", "sin(x)", "cos(x)",
  "pmin(x, 0)", "pmax(x, 0, dose - 5)", "I(x^2)", "I(-x^2)", "I(2^-x)", "I(dose^x^2)", "I(x**2)",
  "I(age %% 7)", "I(x %% 1)", "I(age %/% 10)", "I(-age %/% 10)", "I(-age %% 7)", "I(2 * age %% 7)",
  "I(dose / age %/% 10)", "I(age %% 7 * 2)", "I(age %% 2^3)", "I(1 / dose)", "I(x * dose - 1)",
  "I(smoker^event + x)", "I(event^smoker)", "I(smoker + event)", "I(age - mean(age))",
  "I(x / sd(x))", "I(age - median(age))", "I(age - min(age))", "I(dose / max(dose))",
  "I(age - quantile(age, 0.25))", "ifelse(x > 0, dose, 0)", "ifelse(event, x, dose)",
  "ifelse(grade, x, 0)", "as.numeric(smoker)", "as.numeric(x > 0)", "as.numeric(week)",
  "as.numeric(factor(week))", "as.numeric(as.factor(site))", "as.numeric(cut(age, c(0, 40, 60, 99)))",
  "as.numeric(factor(week, levels=c(12, 0, 2)))", "as.numeric(relevel(factor(week), ref='2'))",
  "as.numeric(factor(week, levels=c(0, 1, 2, 12)))", "as.numeric(factor(week) == 2)",
  "scale(age)", "scale(age, scale=FALSE)", "scale(age, center=FALSE)", "scale(age, 50, 10)",
  "scale(age, center=50)", "scale(age, center=1, scale=1)", "scale(age, TRUE, FALSE)")
curves <- c(
  "poly(x, 2)", "poly(x, degree=3)", "poly(dose, 2, raw=TRUE)", "poly(x)", "bs(x, df=4)", "bs(x, 5)",
  "bs(x)", "bs(dose, df=3, degree=2)", "bs(dose, knots=c(3, 6), degree=1)", "bs(dose, knots=4)",
  "ns(x, 2)", "ns(age, df=3)", "ns(x)", "ns(dose, knots=c(3, 6))", "ns(dose, knots=c(6, 3))",
  "ns(dose, 2, Boundary.knots=c(2, 8))", "ns(dose, knots=4, Boundary.knots=c(0, 10))")
conditions <- c(
  "smoker", "I(x > 0)", "I(!smoker)", "I(x > 0 & age < 50)", "I(x > 0 | smoker & age < 50)",
  "I(!x > 0)", "I(!smoker & x > 0)", "I(site == 'east')", "I(site != 'east')",
  "I(site %in% c('east', 'south'))", "I(!site %in% c('east'))", "I(week %in% c(0, 12))",
  "I(week + 2 %in% c(2, 4) > 2)", "I(grade * 2 %in% c(2, 4) > 1)", "I(week %in% c('0', '2'))",
  "I(smoker == TRUE)", "I(age >= median(age))", "I(event & grade)", "I(event | grade)")
factors <- c(
  "arm", "site", "factor(week)", "as.factor(week)", "factor(smoker)", "factor(x > 0)",
  "factor(site, levels=c('south', 'north', 'east'))", "factor(site, c('north', 'south', 'east'))",
  "factor(week, levels=c(12, 2, 0))", "factor(week, levels=c('2', '0', '12'))",
  "factor(site, levels=c('west', 'south', 'north', 'east'))", "factor(smoker, levels=c(TRUE, FALSE))",
  "relevel(factor(site), ref='south')", "relevel(factor(site), 'north')",
  "relevel(factor(week), ref='12')", "relevel(factor(week), ref=2)", "relevel(factor(grade), ref=2)",
  "relevel(factor(site), ref=3)", "relevel(factor(smoker), ref='TRUE')",
  "relevel(factor(site, levels=c('south', 'north', 'east')), ref='east')",
  "factor(relevel(factor(site), ref='south'))", "as.factor(factor(week, levels=c(12, 2, 0)))",
  "C(factor(site, levels=c('south', 'north', 'east')), contr.treatment)",
  "C(relevel(factor(site), 'north'), contr.sum)", "C(factor(site), contr.sum)",
  "C(factor(site), contr.helmert)", "C(factor(week), contr.poly)", "C(factor(site), contr.SAS)",
  "C(factor(grade + 1), contr.treatment(4))", "I(factor(week, levels=c(2, 0, 12)))",
  "cut(age, c(0, 40, 55, 99))", "cut(age, c(0, 40, 55, 99), right=FALSE)", "cut(x, c(-Inf, 0, Inf))",
  "cut(age, breaks=c(0, 10, 45, 99))", "cut(age, c(0, 45, 99), labels=c('young', 'old'))",
  "cut(age, c(0, 45, 99), c('young', 'old'))", "cut(age, 3)", "factor(cut(age, c(5, 45, 100)))",
  "relevel(cut(age, c(0, 45, 99)), ref='(45,99]')", "ifelse(x > 0, 'high', 'low')")

# In a shape, A, B and D stand for factors, X and Z for numbers, S for a curve and L for a condition.
shapes <- c(
  "A + B", "A:B", "A * B", "A / B", "B %in% A", "A + B %in% A", "0 + A", "A - 1", "-1 + A + B",
  "0 + A:B", "0 + A * B", "0 + X + A", "A * X", "A:X", "A / X", "X / A", "X %in% A", "A + X %in% A",
  "X * Z", "X:Z", "0 + A:X", "0 + A / X", "(A + B + X)^2", "(A + B + X)**2 - A:B", "(A + X)^2",
  "A * B * X", "A * B - A", "A * X - X", "A * B * D - A:B:D", "A / B / X", "(A + B) / X",
  "A / (B + X)", "A * B / X", "A / B * X", "(X + Z) %in% A", "X %in% (A + B)", "A * X %in% B",
  "X %in% A * B", "X:Z %in% A", "A / X %in% B", "A:(X + Z)", "(A + B):X", "A:B + B:D", "A:X + A:B",
  "X + A:B:X", "A + A:B:D", "A + (X - 1)", "A + (0 + X)", "(A - 1) * X", "A * (1 + X)", "A:(1 + X)",
  "A - 1 + 1", "0 + A + 1", "A - 0", "1 + A + 0", "A + X - X", "A - A + X + A", "A + -1", "A + X - (X + 1)",
  "(A + X - 1)^2", "A * X + offset(Z)", "offset(X) + A + offset(Z)", "A + X - offset(Z)",
  "S + A", "A * S", "A / S", "A:S", "0 + S", "S + S:Z", "0 + A + S",
  "L + X", "L * A", "L * X", "L:X", "A / L", "L / X", "0 + L + X", "A:L")
pools <- list(
  A = c("site", "factor(site, levels=c('south', 'north', 'east'))", "relevel(factor(site), 'north')"),
  B = c("arm", "relevel(factor(arm), ref='drug')"),
  D = c("factor(week)", "factor(week, levels=c(12, 2, 0))"),
  X = c("x", "I(x^2)", "scale(age)", "age"), Z = c("dose", "log(dose)", "sqrt(dose)"),
  S = c("ns(x, 2)", "ns(age, df=3)", "ns(x)", "bs(x, df=4)", "poly(x, 2)"),
  L = c("smoker", "I(age > 45)"))
filled <- function(shape) {
  chosen <- lapply(pools, sample, 1)
  letters <- strsplit(shape, "")[[1]]
  paste(ifelse(letters %in% names(pools), chosen[letters], letters), collapse = "")
}
gapped <- grep("^(on|off|mg)", names(d), value = TRUE)
right <- unique(c(
  numbers, curves, conditions, factors, vapply(rep(shapes, 2), filled, ""), paste("0 +", curves),
  paste(gapped, "* factor(week)"), paste("factor(week) /", gapped), paste0(gapped, ":factor(week)"),
  "on0 * C(factor(week), contr.sum)", "on0 * factor(week) * x", "off0 * factor(week) + site * x",
  "as.numeric(on0 == 'drug') * factor(week)", "score", "result * x", "I(score > 4)",
  "ifelse(is.na(score), 0, score)", "is.na(score) + x", "ifelse(smoker, score, 0)",
  "I(result %in% c('good', 'fair'))", "I(score > 4 | smoker)"))

ordered <- c(
  "grade", "factor(grade)", "factor(grade, levels=c(3, 2, 1, 0))", "factor(grade, c(1, 0, 3, 2))",
  "factor(grade, levels=c('3', '2', '1', '0'))", "relevel(factor(grade), ref='2')",
  "factor(rating, levels=c('none', 'mild', 'severe'))", "factor(rating, c('severe', 'mild', 'none'))",
  "as.factor(factor(rating, levels=c('none', 'mild', 'severe')))", "rating",
  "I(factor(rating, levels=c('none', 'mild', 'severe')))", "relevel(factor(rating), ref='severe')",
  "relevel(factor(rating, levels=c('none', 'severe', 'mild')), ref='mild')",
  "factor(result, levels=c('poor', 'fair', 'good'))", "cut(y, c(-Inf, -1, 1, Inf))",
  "cut(y, c(-Inf, -1, 1, Inf), labels=c('low', 'mid', 'high'))", "cut(score, c(-1, 3, 7, 10))",
  "pmin(grade, 2)", "3 - grade", "ifelse(is.na(score), 0, score %/% 4)",
  "factor(ifelse(is.na(result), 'poor', result), levels=c('poor', 'fair', 'good'))")
two <- list(state = c("relapse", "remission"), answer = c("no", "yes"), health = c("ill", "not ill"),
            event = c("0", "1"))
binary <- c(
  unlist(lapply(names(two), function(name) {
    one <- two[[name]]
    c(sprintf("factor(%s, levels=c('%s', '%s'))", name, one, rev(one)),
      sprintf("relevel(factor(%s), ref='%s')", name, one))
  })),
  "factor(state)", "factor(event)", "factor(event + 1)", "factor(event, c(1, 0))", "factor(smoker)",
  "factor(smoker, levels=c(TRUE, FALSE))", "factor(grade / 3)", "smoker", "!smoker", "y > 0",
  "state == 'relapse'", "1 - event", "cut(y, c(-Inf, 0, Inf))",
  "cut(y, c(-Inf, 0, Inf), labels=c('yes', 'no'))", "score > 4", "is.na(score)", "!is.na(result)",
  "ifelse(is.na(score), 0, score > 4)", "!is.na(score) & score > 4", "is.na(score) | score > 4",
  "ifelse(score > 4, 1, 0)", "score > 4 | smoker", "score > 4 & result == 'good'",
  "result %in% c('good', 'fair')", "!is.na(result) & result != 'poor'")
continuous <- c(
  "y - x", "(y - x) / dose", "log(dose)", "-y", "y^2", "y * 2", "I(y + x)", "scale(y)", "y - mean(y)",
  "score - x", "ifelse(smoker, 0, score)", "ifelse(is.na(score), x, score)", "pmax(score, 3)",
  "log1p(ifelse(is.na(score), 0, score))", "as.numeric(factor(week))",
  "as.numeric(factor(rating, levels=c('none', 'mild', 'severe')))")

mark <- function(values, frame) signif(drop(d[rownames(frame), "probe"] %*% values), 9)
# Unused levels are dropped, as lm and glm drop them.
frame_of <- function(text) model.frame(as.formula(text), d, drop.unused.levels = TRUE)

design <- function(text) {
  frame <- frame_of(paste("y ~", text))
  x <- model.matrix(attr(frame, "terms"), frame)
  offset <- model.offset(frame)
  fit <- lm.fit(x, model.response(frame), offset = offset)
  saved <- list(right = text, rows = nrow(x), rank = fit$rank, rss = signif(sum(fit$residuals^2), 9))
  if (fit$rank == ncol(x)) saved$columns <- I(unname(mark(x, frame)))
  saved
}
# A binary factor is 0 at its first level, as in glm. Categories are numbered from 0.
response <- function(text, family) {
  frame <- frame_of(paste(text, "~ 1"))
  y <- model.response(frame)
  if (family %in% c("ordinal", "nominal")) y <- factor(y)
  if (is.factor(y)) y <- if (family == "binomial") as.integer(y) > 1 else as.integer(y) - 1
  list(left = text, family = family, rows = nrow(frame), values = mark(as.numeric(y), frame))
}
each <- function(texts, family) lapply(texts, response, family)
records <- c(lapply(right, design), each(continuous, "gaussian"), each(binary, "binomial"),
             each(c(ordered, binary[1:16]), "ordinal"), each(c(ordered, binary[1:16]), "nominal"))
json <- function(one) jsonlite::toJSON(one, auto_unbox = TRUE, digits = NA, na = "null")
writeLines(c(json(as.list(d)), vapply(records, json, "")), "formulas.jsonl")
