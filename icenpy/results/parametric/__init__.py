"""What the results of `ic_par`, `survreg` and `ic_bayes` share."""
