"""Survival analysis for interval-censored data."""

from icenpy.errors import ConvergenceWarning, IcenpyError, IcenpyWarning

__all__ = ["ConvergenceWarning", "IcenpyError", "IcenpyWarning"]
