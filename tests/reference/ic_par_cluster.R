# Makes ic_par_cluster.json: survreg's errors for diabetes, in clusters of three rows.
# Run from the repository's root: Rscript tests/reference/ic_par_cluster.R
library(survival)
d <- read.csv("data/diabetes.csv")
d$fam <- (seq_len(nrow(d)) - 1) %/% 3
d$left[d$left == 0] <- NA
interval <- !is.na(d$left) & d$left < d$right
model <- Surv(left, right, type = "interval2") ~ gender

robust <- function(rows, dist) sqrt(diag(survreg(model, rows, cluster = fam, dist = dist)$var))
estimate <- function(w) {
  fit <- do.call(survreg, list(model, d[w > 0, ], weights = w[w > 0], rel.tolerance = 1e-13))
  c(coef(fit), log(fit$scale))
}
by_cluster <- function(f) t(sapply(unique(d$fam), function(k) f(d$fam == k)))
# The sandwich is the sum of squares of the estimate's derivatives in the clusters' weights.
slopes <- by_cluster(function(own) (estimate(1 + own / 1000) - estimate(1 - own / 1000)) * 500)
left_out <- by_cluster(function(own) estimate(1 - own))
count <- nrow(left_out)

errors <- list(
  weibull = robust(d, "weibull"),
  exponential = robust(d, "exponential"),
  weibull_without_intervals = robust(d[!interval, ], "weibull"),
  weibull_by_perturbed_weights = sqrt(colSums(slopes^2)),
  weibull_jackknife = sqrt((count - 1) / count * colSums(scale(left_out, scale = FALSE)^2))
)
result <- list(source = list(survival = format(packageVersion("survival"))),
               order = c("(Intercept)", "gendermale", "Log(scale)"), se = lapply(errors, unname))
jsonlite::write_json(result, "tests/reference/ic_par_cluster.json", auto_unbox = TRUE,
                     digits = 10, pretty = TRUE)
