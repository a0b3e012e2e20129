"""Drawing curves. matplotlib is imported with this module, so import it on first need."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D

from icenpy._typing import Array, Data
from icenpy.errors import IcenpyError, listing
from icenpy.formula import ModelData, Rows, as_frame
from icenpy.results.curves import Curves, from_cumhaz

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
_LONGEST_LEGEND = len(COLORS) * len(_DASHES)
_MOST_CORNERS = 2000
_Y_LABELS = {
    "surv": "Survival probability",
    "cdf": "Probability of the event",
    "cumhaz": "Cumulative hazard",
    "hazard": "Hazard",
    "density": "Density",
}


def new_axes(ax: Axes | None) -> Axes:
    """``ax``, or the axes of a new figure in icenpy's style."""
    if ax is None:
        return new_panels(1, 1, (6.4, 4.2))[0, 0]
    if not isinstance(ax, Axes):
        raise IcenpyError(f"ax must be a matplotlib Axes; got {type(ax).__name__}.")
    return ax


def new_panels(rows: int, columns: int, size: tuple[float, float]) -> Any:
    """A (rows, columns) array of axes in a new figure; ``size`` is that of one panel, in inches."""
    figsize = (size[0] * columns, size[1] * rows)
    _, panels = plt.subplots(rows, columns, figsize=figsize, layout="constrained", squeeze=False)
    for panel in panels.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def as_text(label: object) -> str:
    """A label that matplotlib shows as typed: not as mathematics, and not hidden from legends."""
    text = str(label)
    if cbook.is_math_text(text) or r"\$" in text:
        text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def draw_curves(
    ax: Axes | None,
    x: Array,
    lines: Array,
    band: Array | None,
    labels: Sequence[str | None],
    style: dict[str, Any],
) -> tuple[Axes, list[Any]]:
    """Draw ``lines`` (m, k) and their ``band`` (2, m, k). Returns the axes and the colours."""
    style = cbook.normalize_kwargs(style, Line2D)
    if unknown := [key for key in style if not hasattr(Line2D, f"set_{key}")]:
        raise IcenpyError(
            f"plot has no option {listing(unknown)}. It takes properties of matplotlib's lines, "
            "such as color, linewidth and label; set titles on the Axes that it returns."
        )
    styles = [_own_style(style, place, len(lines)) for place in range(len(lines))]
    ax, colors = new_axes(ax), []
    for place, (line, label, own) in enumerate(zip(lines, labels, styles, strict=True)):
        turn, color = divmod(len(ax.lines), len(COLORS))
        chosen: dict[str, Any] = {
            "color": COLORS[color],
            "linestyle": _DASHES[turn % len(_DASHES)],
            "label": label,
        }
        chosen |= own
        if chosen["label"] is not None:
            chosen["label"] = as_text(chosen["label"])
        ax.plot(x, line, **chosen)
        colors.append(chosen["color"])
        if band is not None:
            ax.fill_between(x, *band[:, place], color=colors[-1], alpha=0.18, linewidth=0)
    if 0 < len(ax.get_legend_handles_labels()[1]) <= _LONGEST_LEGEND:
        ax.legend(frameon=False)
    return ax, colors


def label_axes(ax: Axes, fun: str, time_unit: str | None) -> None:
    """Label and scale a plot of ``fun`` against time, keeping labels that are already there."""
    ax.set_xlabel(ax.get_xlabel() or ("Time" if time_unit is None else f"Time ({time_unit})"))
    ax.set_ylabel(ax.get_ylabel() or _Y_LABELS[fun])
    ax.margins(x=0)
    if fun in ("surv", "cdf"):
        ax.set_ylim(-0.01, 1.01)
        return
    # A hazard may be infinite at 0, and a band enormous at either end: scale to the curves.
    drawn = [np.asarray(line.get_ydata(), dtype=float) for line in ax.lines]
    heights = np.concatenate([y[len(y) // 50 :] for y in drawn])
    if (heights := heights[np.isfinite(heights)]).any():
        ax.set_ylim(0, max(1.05 * heights.max(), min(2 * heights.max(), 1.05 * ax.dataLim.y1)))


def time_range(data: ModelData, xlim: Any) -> tuple[float, float]:
    """The times to plot: ``xlim``, or those that the data cover."""
    if xlim is None:
        bounds = np.concatenate([data.lower, data.upper])
        bounds = bounds[np.isfinite(bounds)]
        start, stop = float(bounds.min(initial=0)), float(bounds.max(initial=-np.inf))
        margin = 0.02 * (stop - start) if stop > start else 1.0
        return start - margin * (start < 0), max(start, stop) + margin
    try:
        start, stop = map(float, xlim)
    except (TypeError, ValueError):
        start = stop = np.nan
    if not -np.inf < start < stop < np.inf:
        raise IcenpyError(f"xlim must be two finite times in increasing order; got {xlim!r}.")
    return start, stop


def plot_times(curves: Curves, rows: Rows, start: float, stop: float) -> Array:
    """The times at which curves are drawn: a grid, and both sides of each corner."""
    stop = min(stop, max(start, curves.horizon(rows).max()))
    corners = curves.corners(rows)
    corners = np.unique(corners[(corners >= start) & (corners <= stop)])
    corners = corners[:: 1 + corners.size // _MOST_CORNERS]
    sides = np.nextafter(corners, -np.inf), corners, np.nextafter(corners, np.inf)
    return np.unique(np.clip(np.concatenate([np.linspace(start, stop, 201), *sides]), start, stop))


def shade_boxes(ax: Axes, fun: str, boxes: Array, start: float, stop: float, color: Any) -> None:
    """Shade the boxes of `Curves.undetermined`, between the times ``start`` and ``stop``."""
    boxes = boxes[(boxes[:, 0] < stop) & (boxes[:, 1] > start)]
    if not len(boxes):
        return
    left, right = np.clip(boxes[:, :2], start, stop).T
    before, after = from_cumhaz(fun, boxes[:, 2:]).T
    corners = np.array([(left, before), (right, before), (right, after), (left, after)])
    polygons = corners.transpose(2, 0, 1)
    polygons = polygons[np.isfinite(polygons).all(axis=(1, 2))]
    shading = PolyCollection(list(polygons), facecolors=color, alpha=0.45, linewidths=0)
    ax.add_collection(shading, autolim=False)


def label_columns(data: ModelData, curves: Curves) -> list[str]:
    """The columns of new data that tell one curve from another."""
    spec = data.spec
    used = (coder for term, coder in enumerate(spec.frailties) if term not in curves.averaged)
    return [*spec.columns, *spec.needs(node for coder in used for node in coder.variables)]


def subject_labels(rows: Rows, newdata: Data, columns: Sequence[str]) -> list[str | None]:
    """The legend's entries: the rows' names if they have any, and otherwise their covariates."""
    index = rows.index
    if newdata is None:
        if index.name is None:
            return ["Baseline" if rows.x.shape[1] else None]
        return [label if "=" in label else f"{index.name} = {label}" for label in index]
    frame = as_frame(newdata, "newdata")
    shown = [column for column in columns if column in frame]
    if index.dtype.kind not in "iu" or not shown:
        return [str(label) for label in index]
    shown = [column for column in shown if frame[column].nunique() > 1] or shown

    def written(value: object) -> str:
        return f"{value:.4g}" if isinstance(value, float) and abs(value) < 1e3 else str(value)

    return [
        ", ".join(f"{name} = {written(value)}" for name, value in zip(shown, row, strict=True))
        for row in frame[shown].itertuples(index=False, name=None)
    ]


def apart_from(ax: Axes | None, labels: list[str | None], name: str) -> list[str | None]:
    """``labels``, with a fitter's ``name`` added to those that the legend of ``ax`` has already."""
    taken = ax.get_legend_handles_labels()[1] if isinstance(ax, Axes) else []
    return [f"{label} ({name})" if label and as_text(label) in taken else label for label in labels]


def missing_rows_error(rows: Rows) -> IcenpyError:
    """The refusal to plot subjects that have no curve."""
    return IcenpyError(
        f"Rows {listing(rows.index[rows.missing])} of newdata have a missing value, so they have "
        "no curve to plot. Fill them in or leave them out."
    )


def _own_style(style: dict[str, Any], place: int, count: int) -> dict[str, Any]:
    own = dict(style)
    for key in ("color", "linestyle", "label"):
        if isinstance(own.get(key), list):
            if len(own[key]) != count:
                raise IcenpyError(f"{key} has {len(own[key])} entries for {count} curves.")
            own[key] = own[key][place]
    return own
