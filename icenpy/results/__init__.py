"""What every fit offers, written once.

A result is given its parts: `Coefficients`, `Curves`, their `Uncertainty` and a `Report`.
"""
