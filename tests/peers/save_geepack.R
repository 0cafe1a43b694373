# Saves the peers' answers that test_gee_peers.py compares with.
# Run from this folder: Rscript save_geepack.R   (needs geepack and jsonlite)
library(geepack)
data(ohio); data(dietox); data(seizure)

seizure$id <- seq_len(nrow(seizure))
seizure <- reshape(seizure, varying = paste0("y", 1:4), v.names = "y", timevar = "time",
                   idvar = "id", direction = "long")
seizure <- seizure[order(seizure$id, seizure$time), ]
seizure$exposure <- log(seizure$base)
seizure$w <- 1 + seizure$id %% 3
ohio$time <- ohio$age + 3
dietox$id <- dietox$Pig
dietox$time <- dietox$Time

control <- geese.control(epsilon = 1e-12, maxit = 200)
answer <- function(fit) {
  criteria <- QIC(fit)
  list(params = unname(coef(fit)), bse = sqrt(diag(fit$geese$vbeta)),
       model_bse = sqrt(diag(fit$geese$vbeta.naiv)), alpha = I(unname(fit$geese$alpha)),
       scale = unname(fit$geese$gamma), quasi_likelihood = criteria[["Quasi Lik"]],
       qicu = criteria[["QICu"]], wald = tail(anova(fit)$X2, 1))
}
fits <- list()
for (corr in c("independence", "exchangeable", "ar1", "unstructured")) {
  add <- function(name, call) {
    call$corstr <- corr
    fits[[paste(name, corr)]] <<- answer(eval(call, globalenv()))
  }
  add("ohio", quote(geeglm(resp ~ age + smoke, binomial, ohio, id = id, control = control)))
  add("ohio-probit", quote(geeglm(resp ~ age + smoke, binomial("probit"), ohio, id = id, control = control)))
  add("seizure", quote(geeglm(y ~ trt + time + offset(exposure), poisson, seizure, id = id, control = control)))
  if (corr != "unstructured") {
    add("dietox", quote(geeglm(Weight ~ Time + Cu, gaussian, dietox, id = id, control = control)))
    add("dietox-gamma", quote(geeglm(Weight ~ Time + Cu, Gamma("log"), dietox, id = id, control = control)))
  }
  if (corr == "independence") {
    add("seizure-weighted", quote(geeglm(y ~ trt + time, poisson, seizure, weights = w, id = id, control = control)))
  }
}
saved <- list(geepack = as.character(packageVersion("geepack")), fits = fits)
writeLines(jsonlite::toJSON(saved, digits = 12, auto_unbox = TRUE, pretty = TRUE), "geepack.json")
