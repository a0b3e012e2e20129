"""P-values adjusted for their number."""

import numpy as np

from icenpy._typing import Array

# The names of R's p.adjust, and those of statsmodels.
ADJUSTMENTS = {
    "holm": "holm",
    "hochberg": "simes-hochberg",
    "hommel": "hommel",
    "bonferroni": "bonferroni",
    "sidak": "sidak",
    "BH": "fdr_bh",
    "fdr": "fdr_bh",
    "BY": "fdr_by",
    "none": None,
}


def adjusted_pvalues(pvalues: Array, adjust: str) -> Array:
    """Adjust by one of `ADJUSTMENTS`. As in R, a missing p-value does not count."""
    from statsmodels.stats.multitest import multipletests

    adjusted = np.array(pvalues, dtype=float)
    tested = ~np.isnan(adjusted)
    if (method := ADJUSTMENTS[adjust]) is not None and tested.any():
        adjusted[tested] = multipletests(adjusted[tested], method=method)[1]
    return adjusted
