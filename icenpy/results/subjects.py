"""The subjects that a result describes when it is given no new data."""

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.formula import ModelData, Rows


def baseline_rows(data: ModelData, origin: Array | None) -> Rows:
    """The baseline subject, whose covariates are ``origin`` or 0, in each stratum or group."""
    grouping = data.strata or data.group
    index = pd.Index(["baseline"])
    if grouping is not None and grouping.variables.shape[1] > 0:
        index = pd.Index(list(grouping.labels), name=grouping.name)
    count = len(index)
    return Rows(
        x=np.zeros((count, len(data.names))) + (0.0 if origin is None else origin),
        offset=np.zeros(count),
        missing=np.zeros(count, dtype=bool),
        index=index,
        extra={key: np.zeros((count, len(names))) for key, names in data.extra_names.items()},
        strata=None if data.strata is None else np.arange(count),
        group=None if data.group is None else np.arange(count),
        frailties=tuple(np.full(count, -1) for _ in data.frailties),
    )
