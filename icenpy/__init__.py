"""Survival analysis for interval-censored data."""

from icenpy.datasets import list_datasets, load_dataset
from icenpy.errors import ConvergenceWarning, IcenpyError, IcenpyWarning

__all__ = ["ConvergenceWarning", "IcenpyError", "IcenpyWarning", "list_datasets", "load_dataset"]
