# Writes smoothSurv's results for the options that tests/reference does not cover.
# Run from the repository's root: Rscript tests/models/smooth_surv_reg/r_cases.R
library(smoothSurv)

# The data have a further column w, which cycles through -0.3, -0.2, ..., 0.3.
one_case <- function(data, terms, log_lambda, rows = 150, logscale = "~ 1", ...) {
  d <- head(read.csv(file.path("data", paste0(data, ".csv")), stringsAsFactors = TRUE), rows)
  d$w <- ((seq_len(nrow(d)) - 1) %% 7 - 3) / 10
  d$lower <- ifelse(d[[1]] == 0, NA, d[[1]])
  d$upper <- ifelse(is.infinite(d[[2]]), NA, d[[2]])
  formula <- as.formula(paste("Surv(lower, upper, type = 'interval2') ~", terms))
  fit <- smoothSurvReg(formula, as.formula(logscale), d, lambda = exp(log_lambda), info = FALSE,
                       rel.tolerance = 1e-11, ...)
  table <- fit$regres[rownames(fit$regres) != "Scale", ]
  case <- list(
    data = data, rows = rows, formula = sprintf("cbind(%s, %s) ~ %s", names(d)[1], names(d)[2], terms),
    options = list(logscale = logscale, lambdas = exp(log_lambda), ...), fail = fit$fail,
    names = rownames(table), params = table$Value, bse = table$Std.Error,
    bse_asymptotic = table$Std.Error2, llf = fit$loglik[["Log Likelihood"]],
    df = fit$degree.smooth$df, weights = fit$spline[["c coef."]], weight_se = fit$spline$Std.Error.c
  )
  if (terms == "group" && logscale == "~ 1") {
    curve <- function(method) method(fit, cov = 1, plot = FALSE, xlim = c(5, 65), by = 15)
    case$times <- curve(survfit)$x
    case$survival <- curve(survfit)[[2]]
    case$hazard <- curve(hazard)[[2]]
    case$density <- curve(fdensity)[[2]]
    case$expected <- unlist(unclass(estimTdiff(fit, cov1 = 1, cov2 = 0))[c("ET1", "ET2", "diffT")])
  }
  jsonlite::toJSON(case, auto_unbox = TRUE, digits = I(9), na = "null")
}

cases <- c(
  one_case("cosmesis", "group", -2, difforder = 1),
  one_case("cosmesis", "group", -2, difforder = 2),
  one_case("cosmesis", "group", 0, difforder = 4),
  one_case("cosmesis", "group", -3, knots = seq(-5, 4, 0.5)),
  one_case("cosmesis", "group", -3, sdspline = 0.3),
  one_case("cosmesis", "1", -1),
  one_case("cosmesis", "group + offset(w)", -1),
  one_case("cosmesis", "group * w", 0, logscale = "~ group + w"),
  one_case("mice", "grp", 0),
  one_case("diabetes", "gender + w", -3)
)
writeLines(c("[", paste(cases, collapse = ",\n"), "]"), "tests/models/smooth_surv_reg/r_cases.json")
