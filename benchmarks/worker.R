# Time one R contender: Rscript worker.R FOLDER. See measure.py for the files.

main <- function(folder) {
  job <- jsonlite::fromJSON(file.path(folder, "job.json"))
  absent <- Filter(function(name) !nzchar(system.file(package = name)), job$packages)
  if (length(absent)) return(list(absent = I(absent)))
  for (name in job$packages) library(name, character.only = TRUE)

  scope <- new.env(parent = globalenv())
  run <- function(code) eval(parse(text = code), scope)
  stage <- function(name) cat(name, file = file.path(folder, "stage"))
  load <- function(file) {
    factors <- vapply(job$levels, function(levels) "character", "")
    data <- read.csv(file.path(folder, file), check.names = FALSE, na.strings = "",
                     colClasses = if (length(factors)) factors else NA, encoding = "UTF-8")
    for (name in names(factors)) data[[name]] <- factor(data[[name]], job$levels[[name]])
    for (name in job$logical) data[[name]] <- as.logical(data[[name]])
    scope$d <- data
    run(job$prepare)
  }

  set.seed(1)
  load("sample.csv")
  run(job$warm_up)
  load("data.csv")
  seconds <- numeric()
  while (length(seconds) < job$repeats && sum(seconds) < job$enough_seconds) {
    scope$fit <- NULL
    gc()
    stage("timing")
    start <- Sys.time()
    scope$fit <- run(job$call)
    seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
  }
  stage("reporting")
  versions <- vapply(job$packages, function(name) paste(name, packageVersion(name)), "")
  list(
    seconds = I(seconds),
    peak_kib = peak_kib(),
    figures = lapply(job$figures, function(code) as.numeric(run(code))),
    versions = I(c(paste("R", getRversion()), unname(versions)))
  )
}

peak_kib <- function() {
  if (!file.exists("/proc/self/status")) return(NA)
  as.numeric(gsub("\\D", "", grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)))
}

folder <- commandArgs(trailingOnly = TRUE)[1]
result <- if (requireNamespace("jsonlite", quietly = TRUE)) {
  jsonlite::toJSON(main(folder), auto_unbox = TRUE, digits = I(17), na = "null")
} else {
  '{"absent": ["jsonlite"]}'
}
writeLines(result, file.path(folder, "result.json"))
