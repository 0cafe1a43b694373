# Makes the synthetic files beside it: Rscript make.R
spss <- c("haven_labelled_spss", "haven_labelled", "vctrs_vctr")
latin <- iconv("n\u00e9", "UTF-8", "latin1")
trial <- structure(
  list(
    named = c(a = 10, b = 20)[c("a", "b", "a")],
    scaled = scale(1:3),
    pairs = matrix(1:6, 3),
    declared = structure(c(1, 99, -8), na_values = 99, na_range = c(-Inf, -1), class = spss),
    declared_text = structure(c("a", "?", "b"), na_values = "?", class = spss),
    labelled = structure(
      c(1, 2, 9), labels = c(low = 1, high = 2, refused = 9), na_values = 9, class = spss
    ),
    unmarked = c("caf\xe9", "b", NA),
    marked = c(latin, "n\u00e9", "\u20ac"),
    group = structure(c(1L, 2L, 1L), levels = c("th\xe9", "eau"), class = "factor"),
    site = c("011", "140", NA),
    seen = as.Date(c("2024-02-01", NA, "1969-12-31")),
    flag = c(TRUE, NA, FALSE),
    count = 1:3
  ),
  row.names = c(NA, -3L), class = c("tbl_df", "tbl", "data.frame")
)
saveRDS(trial, "awkward.rds", version = 2)
saveRDS(trial, "awkward_text.rds", ascii = TRUE)
helper <- compiler::cmpfun(function(x) paste(x, c("a", "b")))
save(helper, trial, file = "awkward.rda")
