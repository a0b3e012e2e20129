# Writes pseudo_reg_more.json. Run from the top of the repository.
suppressMessages({ library(icenReg); library(geepack) })

survival <- function(bounds, times) {
  fit <- ic_np(bounds, tol = 1e-13, maxIter = 1e5)
  lower <- fit$T_bull_Intervals[1, ]
  upper <- fit$T_bull_Intervals[2, ]
  share <- function(t) ifelse(t >= upper, 1, ifelse(t <= lower, 0, (t - lower) / (upper - lower)))
  sapply(times, function(t) 1 - sum(fit$p_hat * share(t)))
}
links <- list(
  cloglog = function(s) log(-log(s)), logit = qlogis, identity = identity,
  gompertz = function(s) log(log(1 - log(s))), probit = qnorm
)

cases <- function(name, formula, times, settings) {
  d <- read.csv(file.path("data", paste0(name, ".csv")), stringsAsFactors = TRUE)
  n <- nrow(d)
  d$row <- seq_len(n) - 1
  full <- survival(d[1:2], times)
  reduced <- do.call(rbind, lapply(seq_len(n), function(i) survival(d[-i, 1:2], times)))
  fits <- lapply(settings, function(s) {
    g <- if (s[2] == "link") identity else links[[s[1]]]
    values <- t(n * g(full) - (n - 1) * t(g(reduced)))
    long <- data.frame(d[rep(seq_len(n), each = length(times)), ], y = c(t(values)))
    long$at <- model.matrix(~ 0 + factor(rep(seq_along(times), n), seq_len(length(times) + 1)))[
      , seq_along(times), drop = FALSE]
    long$x <- model.matrix(as.formula(paste("~", formula)), long)[, -1, drop = FALSE]
    long$id <- if (is.na(s[4])) long$row else long$row %/% 3
    # geese's cloglog is a link for 1 - S.
    if (s[2] == "link" && s[1] == "cloglog") long$y <- 1 - long$y
    mean_link <- if (s[2] == "link") s[1] else "identity"
    start <- c(links[[s[1]]](full), rep(0, ncol(long$x)))
    fit <- geese(y ~ 0 + at + x, id = id, data = long, corstr = s[3], mean.link = mean_link,
                 b = start, control = geese.control(epsilon = 1e-10, maxit = 500))
    stopifnot(fit$error == 0)
    list(link = s[1], form = s[2], corstr = s[3], clustered = !is.na(s[4]),
         theta = unname(fit$beta), bse = sqrt(diag(fit$vbeta)), alpha = I(unname(fit$alpha)))
  })
  # Every row's pseudo-values, as a sum weighted by row number and a sum of squares.
  values <- t(n * full - (n - 1) * t(reduced))
  list(data = name, response = names(d)[1:2], terms = formula, times = I(times),
       survival = I(full), weighted = I(colMeans(values * seq_len(n) / n)),
       squares = I(colMeans(values^2)), fits = fits)
}

several <- list(
  c("cloglog", "transformed", "ar1"), c("gompertz", "transformed", "ar1"),
  c("identity", "transformed", "exchangeable"), c("probit", "transformed", "ar1"),
  c("cloglog", "transformed", "independence", "clustered"),
  c("cloglog", "link", "independence"), c("cloglog", "link", "ar1"),
  c("logit", "link", "exchangeable"), c("probit", "link", "ar1"),
  c("logit", "link", "independence", "clustered")
)
one <- list(c("cloglog", "transformed", "independence"), c("logit", "link", "independence"))
results <- list(
  cases("cosmesis", "group", c(11.5, 18.2, 24.7, 30.5, 38.4), several),
  cases("cosmesis", "group", 47, one),
  cases("mice", "grp", c(520, 600, 700.5, 780), several),
  cases("diabetes", "gender", c(10, 14.5, 21), several)
)
versions <- sapply(c("icenReg", "geepack"), function(name) format(packageVersion(name)))
jsonlite::write_json(list(source = as.list(versions), cases = results),
                     "tests/reference/pseudo_reg_more.json", auto_unbox = TRUE, digits = 10,
                     pretty = TRUE)
