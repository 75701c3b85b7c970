"""The few kinds of plot that reports use. Series differ by marker as well as by colour."""

from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lab.measures.statistics import estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"] * 3
_MARKERS = "os^Dv<>" * 3
HOW_TO_PLOT = "plots need matplotlib and mpltern: run `make install`, or pip install them"


def can_plot() -> bool:
    return all(find_spec(name) for name in ("matplotlib", "mpltern"))


def panels(count: int, columns: int = 3, height: float = 3.3) -> tuple["Figure", list[Any]]:
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(7.5 if columns == 1 else 10.5, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25)
        each.set_axisbelow(True)
        each.ticklabel_format(useOffset=False)
    return figure, axes


def label(axes: Any, x: str = "", y: str = "", title: str = "", legend: bool = False) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, fontsize=10, parse_math=False)
    if legend:
        axes.legend(fontsize=8, framealpha=0.7)


def curves(axes: Any, xs: Sequence[Any], series: Mapping[str, Sequence[ArrayLike]]) -> None:
    """For each series, the mean of the runs at each x, with its interval."""
    for (name, samples), colour, marker in zip(series.items(), COLOURS, _MARKERS, strict=False):
        means, margins = zip(*(estimate(runs)[:2] for runs in samples), strict=True)
        style = {"color": colour, "marker": marker, "markersize": 4, "capsize": 2}
        axes.errorbar(xs, means, margins, label=name, **style)


def bars(axes: Any, samples: Mapping[str, ArrayLike]) -> None:
    means, margins = zip(*(estimate(runs)[:2] for runs in samples.values()), strict=True)
    axes.bar(range(len(samples)), means, yerr=margins, capsize=3, color=COLOURS[: len(samples)])
    axes.set_xticks(range(len(samples)), [name.replace(" ", "\n") for name in samples], fontsize=8)


def bands(axes: Any, xs: ArrayLike, series: Mapping[str, ArrayLike]) -> None:
    """For each series, the mean of many runs' paths, with its interval as a band."""
    for (name, paths), colour in zip(series.items(), COLOURS, strict=False):
        means, margins = np.array([estimate(column)[:2] for column in np.asarray(paths).T]).T
        axes.plot(xs, means, color=colour, label=name, linewidth=1.2)
        axes.fill_between(
            xs, means - margins, means + margins, color=colour, alpha=0.2, linewidth=0
        )


def triangles(
    grids: Sequence[tuple[str, Mapping[tuple[int, int, int], float]]],
    names: tuple[str, str, str],
    columns: int = 3,
    centred: bool = False,
) -> "Figure":
    """Ternary plots on one colour scale. Each mix that was run is a cell; nothing is smoothed."""
    import mpltern  # noqa: F401  It registers the projection.
    from matplotlib.figure import Figure

    columns = min(columns, len(grids))
    rows = -(-len(grids) // columns)
    figure = Figure(figsize=(3.2 * columns + 1, 3.15 * rows), layout="constrained")
    known = [value for _, grid in grids for value in grid.values() if value == value] or [0.0]
    reach = max(map(abs, known))
    scale = {"vmin": min(known), "vmax": max(known), "cmap": "viridis"}
    if centred:
        scale = {"vmin": -reach, "vmax": reach, "cmap": "PuOr"}
    for number, (title, grid) in enumerate(grids, 1):
        total = sum(next(iter(grid)))
        axes: Any = figure.add_subplot(
            rows, columns, number, projection="ternary", ternary_sum=total
        )
        style = {"marker": "h", "s": 190, "edgecolors": "#999", "linewidths": 0.3, "clip_on": False}
        cells = axes.scatter(
            *zip(*grid, strict=True), c=list(grid.values()), zorder=3, **style, **scale
        )
        for axis, name in zip((axes.taxis, axes.laxis, axes.raxis), names, strict=True):
            axis.set_label_text(name, fontsize=8)
            axis.set_label_position("tick1")
        axes.tick_params(labelsize=7, pad=5)
        axes.set_title(title, fontsize=10)
    figure.colorbar(cells, ax=figure.axes, shrink=min(0.8, 1.5 / rows), aspect=25)
    return figure
