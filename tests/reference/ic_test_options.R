# Makes ic_test_options.json from icenpy's cosmesis data: Rscript ic_test_options.R cosmesis.csv
library(interval)
d <- read.csv(commandArgs(TRUE)[1])
row <- seq_len(nrow(d))
d$k <- row %% 3
d$z <- (row %% 7)^2
cases <- list()
run <- function(term, every, method, r_method = method, ...) {
  formula <- as.formula(paste("Surv(L, R, type = 'interval2') ~", term))
  test <- ictest(formula, data = d[seq(1, nrow(d), every), ], method = r_method,
                 icontrol = icfitControl(epsilon = 1e-10, maxit = 1e6), ...)
  case <- list(term = term, every = every, options = list(method = method, ...), pvalue = as.numeric(test$p.value))
  cases[[length(cases) + 1]] <<- case
}
for (term in c("group", "factor(k)", "z")) {
  run(term, 1, "pclt", scores = "normal")
  for (scores in c("logrank1", "logrank2", "wmw")) run(term, 1, "scoretest", scores = scores)
}
for (alternative in c("less", "greater")) for (term in c("group", "z")) run(term, 1, "pclt", alternative = alternative)
for (rho in 0:1) run("group", 1, "pclt", rho = rho)
run("group", 1, "scoretest", scores = "wmw", alternative = "less")
for (alternative in c("two.sided", "less", "greater")) for (scores in c("logrank1", "wmw")) {
  run("group", 5, "exact", "exact.network", scores = scores, alternative = alternative)
}
source <- list(interval = as.character(packageVersion("interval")), calls = "ic_test_options.R")
jsonlite::write_json(list(source = source, cases = cases), "ic_test_options.json", auto_unbox = TRUE, digits = 12, pretty = TRUE)
