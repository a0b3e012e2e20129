"""The bootstrap, of rows or of clusters, for the maximum likelihood regressions."""
