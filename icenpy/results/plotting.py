"""The plots that every fit has."""

from typing import TYPE_CHECKING, Any

from icenpy._typing import Data, Seed
from icenpy.arguments import check_between, check_choice, check_flag, make_rng
from icenpy.errors import quiet, warn
from icenpy.results.curves import FUNCTIONS
from icenpy.results.predictions import Predictions
from icenpy.results.uncertainty import NoCovarianceError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plotting(Predictions):
    """A fit's plots. matplotlib is imported only when one is drawn."""

    @quiet
    def plot(
        self,
        newdata: Data = None,
        fun: str = "surv",
        cis: bool = True,
        ci_level: float = 0.9,
        ax: "Axes | None" = None,
        *,
        xlim: tuple[float, float] | None = None,
        seed: Seed = 0,
        **style: Any,
    ) -> "Axes":
        """Plot each subject's curve, with a band of pointwise limits.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The subjects' covariates. The default is the baseline. The legend shows the index if
            it is text, and otherwise the covariates.
        fun : {"surv", "cdf", "cumhaz", "hazard", "density"}
            The curve to draw.
        cis : bool
            Whether to shade the limits.
        ci_level : float
            Their level.
        ax : matplotlib Axes, optional
            Where to draw. Passing the axes of another plot does what R's ``lines`` does.
        xlim : (float, float), optional
            The times to cover. The default is the range of the data.
        seed : int or Generator
            For the draws behind the band; by default the same figure comes out every time.
        **style
            Properties of matplotlib's lines. ``color``, ``linestyle`` and ``label`` may be lists
            with one entry per subject.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import icenpy as ic
        >>> fit = ic.ic_par("cbind(l, u) ~ grp", ic.load_dataset("mice"))
        >>> ax = fit.plot({"grp": ["ce", "ge"]}, label=["Conventional", "Germ-free"])
        >>> ax.get_ylabel()
        'Survival probability'
        """
        from icenpy.results import plots

        check_choice("fun", fun, FUNCTIONS)
        level = check_between("ci_level", ci_level, 0, 1)
        rng = make_rng(seed)
        rows = self._rows(newdata)
        if rows.missing.any():
            raise plots.missing_rows_error(rows)
        times = plots.plot_times(self._curves, rows, *plots.time_range(self._data, xlim))
        lines = self._fitted(fun, rows, times)
        band = None
        if check_flag("cis", cis):
            try:
                draws = self._uncertainty.band_draws
                band = self._intervals(fun, rows, times, level, draws, rng)[2:]
            except NoCovarianceError as error:
                warn(f"The plot has no band. {error}")
        labels = plots.subject_labels(rows, newdata, plots.label_columns(self._data, self._curves))
        if heading := self._curves.heading(rows):
            labels = [f"{label or 'Baseline'} ({heading})" for label in labels]
        labels = plots.apart_from(ax, labels, self._data.fitter)
        ax, colors = plots.draw_curves(ax, times, lines, band, labels, style)
        for row, color in enumerate(colors):
            boxes = self._curves.undetermined(self._estimate, rows.take([row]))
            plots.shade_boxes(ax, fun, boxes, times[0], times[-1], color)
        plots.label_axes(ax, fun, self._data.time_unit)
        return ax
