import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import icenpy as ic
from icenpy.results.plots import COLORS, as_text

BOTH = {"grp": ["ce", "ge"]}


@pytest.fixture
def fit(mice):
    return ic.ic_par("cbind(l, u) ~ grp", mice)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("fun", "method"),
    [("surv", "survival"), ("cumhaz", "cumhaz"), ("hazard", "hazard"), ("density", "density")],
)
def test_the_lines_are_the_fitted_curves(fit, fun, method):
    ax = fit.plot(BOTH, fun, cis=False)
    times = ax.lines[0].get_xdata()
    assert_allclose([line.get_ydata() for line in ax.lines], getattr(fit, method)(times, BOTH))
    assert not ax.collections
    assert ax.get_ylim()[1] >= max(line.get_ydata().max() for line in ax.lines)


def test_the_band_is_that_of_survcis(fit):
    corners = fit.plot({"grp": ["ge"]}, ci_level=0.8, xlim=(0, 800)).collections[0].get_paths()[0]
    edges = corners.vertices[corners.vertices[:, 0] == 800, 1]
    limits = fit.survCIs({"grp": ["ge"]}, q=800, ci_level=0.8, fun="surv", seed=1).iloc[0]
    assert_allclose([edges.min(), edges.max()], [limits.lower, limits.upper], atol=0.01)


def test_the_legend_shows_row_names_or_else_covariates(fit):
    assert legend(fit.plot(BOTH, cis=False)) == ["grp = ce", "grp = ge"]
    assert legend(fit.plot(pd.DataFrame(BOTH, ["A", "B"]), cis=False)) == ["A", "B"]
    assert legend(fit.plot(cis=False)) == ["Baseline"]


def test_passing_axes_adds_curves_in_new_colours_and_keeps_labels(fit):
    ax = fit.plot(BOTH, cis=False)
    ax.set_xlabel("Days")
    assert fit.plot(BOTH, cis=False, ax=ax, label=["a", "b"], linestyle="--") is ax
    assert [line.get_color() for line in ax.lines] == list(COLORS[:4])
    assert legend(ax) == ["grp = ce", "grp = ge", "a", "b"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Days", "Survival probability")


@pytest.mark.parametrize("label", ["<b>a</b>", "$x_1", "50% & more", "$5 to $10", r"$\bad{$", "_a"])
def test_users_text_is_drawn_as_typed(fit, label):
    ax = fit.plot(pd.DataFrame({"grp": ["ce"]}, [label]), cis=False)
    (text,) = ax.get_legend().get_texts()
    drawn, is_math = text._preprocess_math(text.get_text())
    assert (drawn.strip(), is_math) == (label, False)
    assert as_text(label) == text.get_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"main": "Mice"}, "no option main"),
        ({"color": ["red"]}, "1 entries for 2 curves"),
        ({"xlim": (5, 1)}, "xlim"),
        ({"fun": "quantile"}, "fun must be"),
        ({"ax": 1}, "matplotlib Axes"),
    ],
)
def test_a_bad_option_is_named(fit, options, cause):
    with pytest.raises(ic.IcenpyError, match=cause):
        fit.plot(BOTH, cis=False, **options)


def test_a_fit_without_errors_is_drawn_without_a_band():
    with pytest.warns(ic.ConvergenceWarning):
        fit = ic.ic_par("cbind(l, u) ~ 1", {"l": [0, 1], "u": [1, np.inf]})
    with pytest.warns(ic.IcenpyWarning, match="no band"):
        assert not fit.plot().collections


def test_two_fits_on_one_plot_can_be_told_apart_in_the_legend(fit, mice):
    ax = ic.ic_np("cbind(l, u) ~ grp", mice).plot(BOTH, cis=False)
    first = legend(ax)
    both = legend(fit.plot(BOTH, cis=False, ax=ax))
    assert len(set(both)) == len(both) == len(first) + 2
