"""Standard errors, tests and confidence intervals, on arrays and callables."""
