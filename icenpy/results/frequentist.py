"""Wald and likelihood-ratio inference."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from icenpy._typing import Array
from icenpy.errors import IcenpyError, listing, quiet, warn
from icenpy.inference import wald
from icenpy.results.base import Result
from icenpy.results.hypotheses import read_hypotheses, statsmodels_result
from icenpy.results.nesting import same_observations, spans
from icenpy.results.parts import Report


class LikelihoodRatioTest(NamedTuple):
    """The statistic, its p-value and its degrees of freedom, in statsmodels' order."""

    statistic: float
    pvalue: float
    df: float


class FrequentistResult(Result):
    """A fit whose estimates are asymptotically normal."""

    @property
    def cov_type(self) -> str:
        """Where the standard errors come from."""
        return self._coefficients.cov_type

    @property
    def df_resid(self) -> float:
        """The degrees of freedom of the t distribution: infinite, unless there are few clusters."""
        return self._coefficients.df

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, from the normal distribution or t on `df_resid`."""
        return self._labelled(wald.two_sided_pvalue(self.tvalues.to_numpy(), self.df_resid))

    @quiet
    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        r_matrix : str, array_like, Series, DataFrame or tuple
            As in statsmodels: text such as ``"x1 = x2, grpge = 0"`` with the names of `params` as
            they stand, a matrix R for ``R @ params = 0``, or a pair (R, q). A Series, or the
            columns of a DataFrame, are matched to `params` by label.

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
        matrix, target = self._hypotheses(r_matrix)
        names, cov = self._coefficients.names, np.nan_to_num(self._coefficients.cov)
        result = statsmodels_result(self._coefficients.values, cov, names, self.df_resid)
        return result.t_test((matrix, target), use_t=self.df_resid < np.inf)

    @quiet
    def wald_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses together. They are given as to `t_test`.

        The statistic is chi-squared, or with few clusters Hotelling's F.
        """
        from statsmodels.stats.contrast import ContrastResults

        test = self._joint_test(*self._hypotheses(r_matrix))
        if self.df_resid < np.inf:
            ratio, denominator = test.f_ratio(self.df_resid)
            return ContrastResults(F=ratio, df_denom=denominator, df_num=test.rank)
        statistic = np.float64(test.statistic)
        return ContrastResults(
            chi2=statistic,
            df_denom=test.rank,
            statistic=statistic,
            distribution="chi2",
            distargs=(test.rank,),
        )

    def _hypotheses(self, given: Any) -> tuple[Array, Array]:
        names = list(self._coefficients.names)
        if not names:
            raise IcenpyError("This fit has no coefficients to test.")
        matrix, target = read_hypotheses(given, names)
        unknown = np.isnan(np.diag(self._coefficients.cov))
        if matrix[:, unknown].any():
            raise IcenpyError(
                "The hypothesis involves a parameter with no standard error: "
                f"{listing(np.array(names)[unknown])}."
            )
        return matrix, target

    def _joint_test(self, matrix: Array, target: Array) -> wald.WaldTest:
        cov = np.nan_to_num(self._coefficients.cov)
        test = wald.joint_test(self._coefficients.values, cov, matrix, target)
        if test is None or test.rank > self.df_resid:
            raise IcenpyError(
                "The hypotheses cannot be tested together: they contradict each other, or there "
                "are too many for the clusters or resamples behind the standard errors."
            )
        return test

    def _parameter_intervals(self, alpha: float) -> Array:
        estimates = self._coefficients.values
        return wald.wald_interval(estimates, self.bse.to_numpy(), alpha, self.df_resid)

    def _test_columns(self) -> dict[str, pd.Series]:
        return {"z": self.tvalues, "p": self.pvalues}

    def _inference_report(self) -> Report:
        report = Report("", [("Std. errors", self.cov_type)] if len(self.params) else [])
        if self.df_resid < np.inf:
            report.notes.append(
                f"With only {self.df_resid + 1:g} clusters, the standard errors are from the "
                f"{self.cov_type}, and confidence intervals and tests use the t distribution on "
                f"{self.df_resid:g} degrees of freedom."
            )
        return report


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
        if not same_observations(self._data.observations, restricted._data.observations):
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
        if obstacle is None and not spans(self._data, restricted._data):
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

    def _inference_report(self) -> Report:
        report = super()._inference_report()
        figures = {"Log-likelihood": self.llf, "AIC": self.aic, "BIC": self.bic}
        report.facts += [(name, f"{value:.3f}") for name, value in figures.items()]
        return report
