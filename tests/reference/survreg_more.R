# Makes survreg_more.json. Run from the repository's root.
library(survival)
d <- read.csv("data/cosmesis.csv")
d$x <- sin(1:94)
d$w <- 1 + 1:94 %% 3
d$L[d$L == 0] <- NA
d$R[is.infinite(d$R)] <- NA
one <- function(dist, rhs) {
  formula <- as.formula(paste("Surv(L, R, type = 'interval2') ~", rhs))
  fit <- survreg(formula, d, weights = w, dist = dist)
  case <- list(dist = dist, rhs = rhs, scale = unname(fit$scale))
  for (type in c("response", "lp", "quantile", "uquantile")) {
    found <- predict(fit, d[c(1, 61), ], type = type, se.fit = TRUE)
    case[[type]] <- list(fit = unname(found$fit), se = unname(found$se.fit))
  }
  # The sandwich, from numerical derivatives in the linear predictor and in the log scale.
  # In survival 3.5-3, residuals(fit, "matrix") gives the second the wrong sign for intervals.
  scale <- if (length(fit$scale) > 1) fit$scale[factor(d$group)] else fit$scale
  loglik <- function(move, stretch) {
    cdf <- function(t) psurvreg(t, fit$linear.predictors + move, scale * exp(stretch), dist)
    log(ifelse(is.na(d$R), 1, cdf(d$R)) - ifelse(is.na(d$L), 0, cdf(d$L)))
  }
  derivatives <- cbind(dg = loglik(1e-5, 0) - loglik(-1e-5, 0), ds = loglik(0, 1e-5) - loglik(0, -1e-5)) / 2e-5
  strata <- if (length(fit$scale) > 1) model.matrix(~ group - 1, d) else 1
  scores <- d$w * cbind(derivatives[, "dg"] * model.matrix(fit), derivatives[, "ds"] * strata)
  case$robust_se <- unname(sqrt(diag(crossprod(scores %*% fit$var))))
  case
}
cases <- list(one("weibull", "group + x"), one("lognormal", "x + strata(group)"), one("logistic", "group + x"))
jsonlite::write_json(
  list(source = "survreg_more.R", versions = list(survival = as.character(packageVersion("survival"))), cases = cases),
  "tests/reference/survreg_more.json", auto_unbox = TRUE, digits = 10
)
