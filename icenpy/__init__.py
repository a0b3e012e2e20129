"""Survival analysis for interval-censored data."""

from icenpy.datasets import (
    cs2ic,
    list_datasets,
    load_dataset,
    simCS_weib,
    simDC_weib,
    simIC_cluster,
    simIC_weib,
)
from icenpy.errors import ConvergenceWarning, IcenpyError, IcenpyWarning

__all__ = [
    "ConvergenceWarning",
    "IcenpyError",
    "IcenpyWarning",
    "cs2ic",
    "list_datasets",
    "load_dataset",
    "simCS_weib",
    "simDC_weib",
    "simIC_cluster",
    "simIC_weib",
]
