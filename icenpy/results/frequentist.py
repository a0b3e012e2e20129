"""Wald and likelihood-ratio inference."""

import re
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from icenpy._typing import Array
from icenpy.errors import IcenpyError, listing, quiet, warn
from icenpy.results.base import Facts, Result


class LikelihoodRatioTest(NamedTuple):
    """The statistic, its p-value and its degrees of freedom, in statsmodels' order."""

    statistic: float
    pvalue: float
    df: float


class FrequentistResult(Result):
    """A fit whose estimates are asymptotically normal.

    Attributes
    ----------
    cov_type : str
        Where the standard errors come from.
    """

    cov_type: str

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, from the normal distribution."""
        return self._labelled(2 * special.ndtr(-np.abs(self.tvalues.to_numpy())))

    @quiet
    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels: text such as ``"x1 = x2, grpge = 0"`` with the names of `params` as
            they stand, a matrix R for ``R @ params = 0``, or a pair (R, q).

        Returns
        -------
        statsmodels ContrastResults

        Examples
        --------
        >>> import icenpy as ic
        >>> fit = ic.ic_par("cbind(l, u) ~ grp", ic.load_dataset("mice"))
        >>> print(f"{float(fit.t_test('log_shape = 0').pvalue):.3f}")
        0.064
        """
        return self._contrast("t_test", r_matrix, use_t=False)

    @quiet
    def wald_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses together, by chi-squared. They are given as to `t_test`."""
        return self._contrast("wald_test", r_matrix, use_f=False, scalar=True)

    def _contrast(self, test: str, hypotheses: Any, **options: bool) -> Any:
        from statsmodels.base.model import LikelihoodModelResults

        names = list(self._coefficients.names)
        if not names:
            raise IcenpyError("This fit has no coefficients to test.")
        # R's names, such as factor(k)2, would be read as arithmetic.
        plain = {name: f"b{place}_" for place, name in enumerate(names)}
        given = _rename(hypotheses, plain)
        model = SimpleNamespace(data=SimpleNamespace(cov_names=list(plain.values())))

        def run(cov: Array, method: str, **keywords: bool) -> Any:
            results = LikelihoodModelResults(model, self._coefficients.values, cov)
            results.df_resid = np.inf
            return getattr(results, method)(given, **keywords)

        unknown = np.isnan(np.diag(self._coefficients.cov))
        try:
            involved = run(np.diag(unknown * 1.0), "t_test").sd.any()
        except Exception as error:  # statsmodels raises whatever its formula engine does
            raise IcenpyError(
                f'Cannot read the hypothesis {hypotheses!r}. Write it as "{names[-1]} = 0", or as '
                f"a matrix with a column for each of the parameters: {listing(names, 20)}."
            ) from error
        if involved:
            raise IcenpyError(
                "The hypothesis involves a parameter with no standard error: "
                f"{listing(np.array(names)[unknown])}."
            )
        return run(np.nan_to_num(self._coefficients.cov), test, **options)

    def _parameter_limits(self, alpha: float) -> Array:
        reach = special.ndtri(1 - alpha / 2) * self.bse.to_numpy()
        return self._coefficients.values[:, None] + np.outer(reach, [-1, 1])

    def _test_columns(self) -> dict[str, pd.Series]:
        return {"z": self.tvalues, "p": self.pvalues}

    def _facts(self) -> Facts:
        return [("Std. errors", self.cov_type)] if len(self.params) else []


class LikelihoodResult(FrequentistResult):
    """A fit by maximum likelihood.

    Attributes
    ----------
    llf : float
        The log-likelihood.
    df : float
        The number of parameters that `aic` and `bic` count.
    """

    llf: float
    df: float

    @property
    def aic(self) -> float:
        """-2 llf + 2 df."""
        return -2 * self.llf + 2 * self.df

    @property
    def bic(self) -> float:
        """-2 llf + log(nobs) df."""
        return -2 * self.llf + float(np.log(self.nobs)) * self.df

    def compare_lr_test(self, restricted: "LikelihoodResult") -> LikelihoodRatioTest:
        """Test a smaller model, nested in this one and fitted to the same rows.

        Returns
        -------
        statistic, pvalue, df
            Twice the gain in log-likelihood, and its chi-squared test.

        Examples
        --------
        >>> import icenpy as ic
        >>> mice = ic.load_dataset("mice")
        >>> full = ic.ic_par("cbind(l, u) ~ grp", mice)
        >>> round(full.compare_lr_test(ic.ic_par("cbind(l, u) ~ 1", mice)).pvalue, 3)
        0.021
        """
        if not isinstance(restricted, LikelihoodResult):
            raise IcenpyError(
                f"restricted must be a likelihood fit; got {type(restricted).__name__}."
            )
        if not _same_observations(self, restricted):
            cause = (
                "Their bounds, entry times or weights differ."
                if self.nobs == restricted.nobs
                else f"They have {self.nobs:g} and {restricted.nobs:g}: drop the rows with missing "
                "covariates before fitting both."
            )
            raise IcenpyError(f"The two fits are not of the same observations. {cause}")
        df, gain = self.df - restricted.df, self.llf - restricted.llf
        obstacle = self._nesting_obstacle(restricted)
        if obstacle is None and df <= 0:
            obstacle = "it does not have fewer parameters; call the method on the larger model"
        if obstacle is None and not _spans(self, restricted):
            obstacle = "its covariates or offset are not among those of the larger model"
        if obstacle is None and gain < -1e-6:
            obstacle = "its log-likelihood is the higher one"
        if obstacle is not None:
            raise IcenpyError(f"The restricted model is not nested in this one: {obstacle}.")
        if not (self.converged and restricted.converged):
            warn("One of the two fits has not converged, so the test may be wrong.")
        if "cluster" in self.cov_type + restricted.cov_type:
            warn(
                "The likelihood-ratio test takes the rows as independent. "
                "With clusters, use wald_test."
            )
        statistic = 2 * max(gain, 0.0)
        return LikelihoodRatioTest(statistic, float(special.chdtrc(df, statistic)), df)

    def _nesting_obstacle(self, restricted: "LikelihoodResult") -> str | None:
        """Why ``restricted`` is no special case of this model, covariates apart."""
        return None if type(restricted) is type(self) else "it is another kind of model"

    def _facts(self) -> Facts:
        return [
            *super()._facts(),
            ("Log-likelihood", f"{self.llf:.3f}"),
            ("AIC", f"{self.aic:.3f}"),
            ("BIC", f"{self.bic:.3f}"),
        ]


def _rename(hypotheses: Any, names: dict[str, str]) -> Any:
    if isinstance(hypotheses, str):
        longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        pattern = rf"(?<![\w.])`?({longest_first})`?(?![\w.])"
        return re.sub(pattern, lambda found: names[found[1]], hypotheses)
    if isinstance(hypotheses, list) and all(isinstance(one, str) for one in hypotheses):
        return _rename(", ".join(hypotheses), names)
    return hypotheses


def _same_observations(first: Result, second: Result) -> bool:
    """Whether the bounds are the same, in any order, and whether counted or repeated."""

    def tally(fit: Result) -> tuple[Array, Array]:
        data = fit._data
        entry = np.zeros_like(data.lower) if data.entry is None else data.entry
        # A lower bound of 0 is -inf in the models that work on the whole line.
        bounds = np.column_stack([np.where(np.isinf(data.lower), 0, data.lower), data.upper, entry])
        distinct, which = np.unique(bounds, axis=0, return_inverse=True)
        return distinct, np.bincount(which.ravel(), data.weights)

    (bounds, counts), (other_bounds, other_counts) = tally(first), tally(second)
    return np.array_equal(bounds, other_bounds) and np.allclose(counts, other_counts)


def _spans(full: Result, restricted: Result) -> bool:
    """Whether the restricted model's linear predictors are all open to the full one."""
    big, small = full._data, restricted._data
    if not (big.index.equals(small.index) and np.array_equal(big.upper, small.upper)):
        return True  # The rows cannot be paired, so there is nothing to check.
    groups = np.zeros(len(big.x), dtype=int) if big.strata is None else big.strata.codes

    def scaled(x: Array) -> Array:
        spread = x.std(axis=0)
        within = x - pd.DataFrame(x).groupby(groups).transform("mean").to_numpy()
        return within / np.where(spread > 1e-12 * np.abs(x).max(axis=0), spread, np.inf)

    basis, wanted = scaled(big.x), scaled(np.column_stack([small.x, small.offset - big.offset]))
    return bool(np.abs(wanted - basis @ np.linalg.lstsq(basis, wanted)[0]).max() < 1e-6)
