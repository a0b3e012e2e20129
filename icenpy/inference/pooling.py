"""Rubin's rules, which combine the estimates from several imputed datasets."""

from typing import NamedTuple

import numpy as np

from icenpy._typing import Array


class Pooled(NamedTuple):
    """Estimates (P,), their covariance (P, P), and what the imputation costs each."""

    estimate: Array
    cov: Array
    df: Array
    missing_information: Array


def rubins_rules(estimates: Array, covariances: Array, complete_df: float = np.inf) -> Pooled:
    """Pool m estimates (m, P) and their covariances (m, P, P).

    With W the mean covariance and B the covariance of the estimates, the total is
    T = W + (1 + 1 / m) B. With s the share of T that is not W, and n = ``complete_df``, the degrees
    of freedom are those of Barnard and Rubin (1999):

        1 / df = s^2 / (m - 1) + (n + 3) / (n (n + 1) (1 - s)).
    """
    m = len(estimates)
    estimate = estimates.mean(axis=0)
    deviations = estimates - estimate
    between = (1 + 1 / m) * deviations.T @ deviations / (m - 1)
    total = covariances.mean(axis=0) + between
    share = np.diag(between) / np.diag(total)
    inverse_df = share**2 / (m - 1)
    if complete_df < np.inf:
        inverse_df += (complete_df + 3) / (complete_df * (complete_df + 1) * (1 - share))
    df = 1 / inverse_df
    return Pooled(estimate, total, df, share + (1 - share) * 2 / (df + 3))
