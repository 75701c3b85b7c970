"""The few kinds of plot that reports use. Series differ by marker as well as by colour."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lab.measures.estimates import estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"] * 3
MARKERS = "os^Dv<>" * 3
_CORNERS = np.array([(0.5, 0.75**0.5), (0, 0), (1, 0)])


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
        each.locator_params(axis="x", nbins=6)
    return figure, axes


def label(axes: Any, x: str = "", y: str = "", title: str = "", legend: bool = False) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, fontsize=10, parse_math=False)
    if legend:
        axes.legend(fontsize=8, framealpha=0.7)


def curves(axes: Any, xs: Sequence[Any], series: Mapping[str, Sequence[ArrayLike]]) -> None:
    """For each series, the mean of the runs at each x, with its interval."""
    for (name, samples), colour, marker in zip(series.items(), COLOURS, MARKERS, strict=False):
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
    from matplotlib.figure import Figure
    from matplotlib.patches import Polygon

    columns = min(columns, len(grids))
    rows = -(-len(grids) // columns)
    width = 3.1 * columns + 0.9
    figure = Figure(figsize=(width, 2.9 * rows))
    figure.subplots_adjust(0.01, 0.01, 1 - 0.9 / width, 1 - 0.1 / rows, wspace=0.02, hspace=0.14)
    known = [value for _, grid in grids for value in grid.values() if value == value] or [0.0]
    reach = max(map(abs, known))
    low, high = min(known), max(known)
    scale: dict[str, Any] = {"vmin": low, "vmax": high + (high == low), "cmap": "viridis"}
    if centred:
        scale = {"vmin": -reach, "vmax": reach, "cmap": "PuOr"}
    for number, (title, grid) in enumerate(grids, 1):
        axes = figure.add_subplot(rows, columns, number, xlim=(-0.1, 1.1), ylim=(-0.1, 0.97))
        axes.add_patch(Polygon(_CORNERS, fill=False, edgecolor="#999", linewidth=0.6))
        mixes = np.array(list(grid))
        xs, ys = (mixes @ _CORNERS / mixes[0].sum()).T
        style: dict[str, Any] = {"marker": "h", "edgecolors": "#999", "linewidths": 0.3}
        cells = axes.scatter(xs, ys, 380, list(grid.values()), zorder=3, **style, **scale)
        for (x, y), name in zip(_CORNERS, names, strict=True):
            axes.text(0.1 + 0.8 * x, y + (0.03 if y else -0.07), f"all {name}", ha="center", size=8)
        axes.axis("off")
        axes.set_title(title, fontsize=10)
    bar = figure.add_axes((1 - 0.8 / width, 1 - 0.85 / rows, 0.12 / width, 0.7 / rows))
    figure.colorbar(cells, cax=bar).ax.tick_params(labelsize=8)
    return figure
