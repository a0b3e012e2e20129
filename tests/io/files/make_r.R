# Makes study.rds and both.RData, from made-up values. Run in this folder: Rscript make_r.R
study <- tibble::tibble(
  l = c(0, 1.5, NA), u = c(1, Inf, 3), n = c(1L, NA, 3L), flag = c(TRUE, NA, FALSE),
  dose = factor(c("hi", "lo", NA), c("lo", "mid", "hi")),
  grade = ordered(c("b", "a", "b"), c("b", "a")),
  town = c("Z\u00fcrich", NA, iconv("Li\u00e8ge", "UTF-8", "latin1")),
  day = as.Date(c("2020-03-01", NA, "1950-12-31")),
  moment = as.POSIXct(c("2020-07-01 12:30", NA, "2020-01-01 00:00"), tz = "Europe/Berlin"),
  wait = as.difftime(c(1, 2.5, Inf), units = "weeks"),
  sex = structure(c(2, 1, 2), labels = c(male = 1, female = 2),
                  class = c("haven_labelled", "vctrs_vctr", "double")),
  z = scale(1:3), y = survival::Surv(c(4, 5, 6), c(1, 0, 1)), kept = I(c(7, 8, 9))
)
saveRDS(study, "study.rds")
first <- data.frame(x = 1:2, row.names = c("ann", "bo"))
second <- data.frame(x = c(5, 6, 7))[2:3, , drop = FALSE]
note <- "not a frame"
save(first, second, note, file = "both.RData")
