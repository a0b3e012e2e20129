# Refreshes R's results in r_cases.json for the formulas that it lists.
# Run from the repository's root: Rscript tests/formula/r_cases.R
library(splines)
path <- commandArgs(trailingOnly = TRUE)[1]
if (is.na(path)) path <- "tests/formula/r_cases.json"

data <- read.csv("tests/reference/formula_data.csv", check.names = FALSE, na.strings = "",
                 colClasses = c(numstr = "character"))
for (name in c("lg", "lg2", "lgna")) data[[name]] <- as.logical(data[[name]])
data$cat <- factor(data$cat, c("lo", "mid", "hi"))
data$ord <- factor(data$ord, c("lo", "mid", "hi"), ordered = TRUE)

# jsonlite writes at most 15 digits, too few for the tests' absolute tolerance on large values.
exact <- function(values) {
  structure(sprintf("[%s]", paste(sprintf("%.17g", values), collapse = ",")), class = "json")
}

one_case <- function(text) {
  formula <- as.formula(text)
  x <- model.matrix(formula, model.frame(formula, data, drop.unused.levels = TRUE))
  case <- list(formula = text, names = I(colnames(x)), rows = nrow(x),
               first_row = exact(x[1, ]), checksum = exact(colSums(x * seq_len(nrow(x)))))
  jsonlite::toJSON(case, auto_unbox = TRUE, json_verbatim = TRUE)
}
cases <- vapply(jsonlite::fromJSON(path)$formula, one_case, "")
writeLines(c("[", paste(cases, collapse = ",\n"), "]"), path)
