"""A sweep, or several bots, as one table, a few sentences and one picture."""

from typing import TYPE_CHECKING, Any

from lab.debrief.story import lasting
from lab.experiment import Tables, labels_of, rows_of, rows_where
from lab.measures.estimates import with_margin
from lab.measures.market import Row
from lab.ranking import setting_of
from lab.report.debrief import Column, adding_up, horizon_us_of, split_of
from lab.report.page import Block

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def is_sweep(tables: Tables) -> bool:
    return len(labels_of(tables)) > 1


def ranking_blocks(tables: Tables) -> list[Block]:
    return _sweep(tables) if is_sweep(tables) else _bots(tables)


def _title(row: Row) -> str:
    whose = "" if row["trader"] == "all" else f"{row['trader']} "
    return f"{whose}{row['measure'].replace('_', ' ')}"


def _values(tables: Tables, label: str) -> list[str]:
    """In the order in which they were given."""
    return list(dict.fromkeys(tables.summary[label]))


def _cells(tables: Tables, down: list[str], across: list[str]) -> dict[str, dict[str, Row]]:
    """The ranking's rows by line and column, in the order of the sweep."""
    orders = {label: _values(tables, label) for label in (*down, *across)}
    rows = rows_of(tables.ranking)
    rows.sort(key=lambda row: [order.index(row[label]) for label, order in orders.items()])
    cells: dict[str, dict[str, Row]] = {}
    for row in rows:
        line, column = (", ".join(row[label] for label in each) for each in (down, across))
        cells.setdefault(line, {})[column] = row
    return cells


def _sweep(tables: Tables) -> list[Block]:
    _, *swept = labels = labels_of(tables)
    modes, first = _values(tables, "mode"), rows_of(tables.ranking)[0]
    is_square = len(modes) == 1 and len(swept) == 2
    down, across = (swept[:1], swept[1:]) if is_square else (swept, ["mode"])
    cells, corner = _cells(tables, down, across), ", ".join(down)
    grid = [
        {corner: line}
        | {
            f"{across[0]} = {column}" if is_square else column: _level(own.get(column))
            for column in _values(tables, across[0])
        }
        for line, own in cells.items()
    ]
    heading = _title(first) + f", under {modes[0]}" * is_square
    if first["measure"] in ("adverse_selection", "inventory"):
        heading += f", at a horizon of {lasting(horizon_us_of(tables, first['trader']))}"
    return [f"{heading}:", grid, *(_verdict(tables, mode, labels) for mode in modes)]


def _level(row: Row | None) -> str:
    return "-" if row is None else with_margin(row["mean"], row["margin"])


def _verdict(tables: Tables, mode: str, labels: list[str]) -> str:
    ranked = [row for row in rows_where(tables.ranking, mode=mode) if row["runs"]]
    if not (found := rows_where(tables.best, mode=mode)):
        why = "no setting does better than another" if ranked else "there is no figure"
        return f"Under {mode}, {why}."
    (best,) = found
    word = "lowest" if ranked[0]["mean"] < ranked[-1]["mean"] else "highest"
    named = f"Under {mode}, the best setting is {setting_of(best, labels)}, with the {word} mean."
    if best["fresh_mean"] != best["fresh_mean"]:
        return f"{named} On fresh seeds it gave no figure."
    fresh = with_margin(best["fresh_mean"], best["fresh_margin"])
    lead = with_margin(best["fresh_lead"], best["fresh_lead_margin"])
    doubt = (
        "which could be luck" if best["fresh_lead_margin"] >= 0 else "but one run has no interval"
    )
    doubt = "so it may not be the best" if best["fresh_lead"] < 0 else doubt
    return (
        f"{named} On fresh seeds it gives {fresh}, and its lead over {best['runner_up']} is "
        f"{lead}, {'so it holds' if best['confirmed'] else doubt}."
    )


def _bots(tables: Tables) -> list[Block]:
    blocks: list[Block] = []
    for mode in _values(tables, "mode") if labels_of(tables) else [None]:
        where, grid = {} if mode is None else {"mode": mode}, []
        for row in rows_where(tables.ranking, **where):
            own = where | {"trader": row["trader"]}
            seeds = list(dict.fromkeys(each["seed"] for each in rows_where(tables.debrief, **own)))
            split = split_of(tables, Column("", own, seeds))
            parts = adding_up({k: each._replace(margin=0) for k, each in split.items()})
            grid.append(
                {mode or "": f"{row['rank']}. {row['trader']}", row["measure"]: _level(row)}
                | {"lead over the next": with_margin(row["lead"], row["lead_margin"])}
                | {name.split()[0]: text for name, text in parts.items() if name != "profit"}
                | {"horizon": lasting(horizon_us_of(tables, row["trader"]))}
            )
        blocks += [grid] if grid else []
    return blocks


def ranking_figure(tables: Tables) -> "Figure":
    labels = labels_of(tables)
    if len(labels) > 2:
        return _heat_map(tables, labels[1:])
    from lab.report import plots

    rows = rows_of(tables.ranking)
    across = labels[1] if labels[1:] else "trader"
    ticks = _values(tables, across) if labels[1:] else list(dict.fromkeys(tables.ranking[across]))
    modes = _values(tables, "mode") if labels else [""]
    figure, (axes,) = plots.panels(1, columns=1, height=3.8)
    for number, mode in enumerate(modes):
        own = sorted(
            (ticks.index(r[across]), r["mean"], r["margin"])
            for r in rows
            if r.get("mode", "") == mode
        )
        xs, means, margins = zip(*own, strict=True) if own else ((), (), ())
        aside = 0.06 * (number - (len(modes) - 1) / 2)
        style = {"color": plots.COLOURS[number], "marker": plots.MARKERS[number], "capsize": 3}
        line = "-" if labels[1:] else ""
        axes.errorbar([x + aside for x in xs], means, margins, label=mode, linestyle=line, **style)
    axes.set_xticks(
        range(len(ticks)), ticks, fontsize=9, parse_math=False, rotation=30 * (len(ticks) > 8)
    )
    axes.set_xlim(-0.5, len(ticks) - 0.5)
    title = _title(rows[0]) if labels[1:] else rows[0]["measure"]
    plots.label(axes, across * bool(labels[1:]), title=title, legend=bool(labels))
    return figure


def _heat_map(tables: Tables, swept: list[str]) -> "Figure":
    """One panel for each mode, on one scale. The best cell of each has a frame."""
    from matplotlib.patches import Rectangle

    from lab.report import plots

    modes, columns = _values(tables, "mode"), _values(tables, swept[-1])
    cells = _cells(tables, swept[:-1], [swept[-1], "mode"])
    known = [mean for mean in tables.ranking["mean"] if mean == mean] or [0.0]
    scale: dict[str, Any] = {"vmin": min(known), "vmax": max(known), "cmap": "viridis"}
    figure, panels = plots.panels(len(modes), height=min(9, 1.6 + 0.45 * len(cells)))
    for axes, mode in zip(panels, modes, strict=True):
        rows = [[own.get(f"{column}, {mode}") for column in columns] for own in cells.values()]
        means = [[row["mean"] if row else float("nan") for row in line] for line in rows]
        image = axes.imshow(means, aspect="auto", **scale)
        for y, x, row in (
            (y, x, r) for y, line in enumerate(rows) for x, r in enumerate(line) if r
        ):
            if len(columns) * len(modes) <= 15 and row["runs"]:
                colour = "black" if image.norm(row["mean"]) > 0.6 else "white"
                text = with_margin(row["mean"], row["margin"]).replace(" ±", "\n±")
                axes.text(x, y, text, ha="center", va="center", fontsize=8, color=colour)
            if row["rank"] == 1 and mode in tables.best.get("mode", ()):
                frame: Any = {"fill": False, "edgecolor": plots.COLOURS[1], "linewidth": 3}
                axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, clip_on=False, **frame))
        axes.set_xticks(range(len(columns)), columns, fontsize=8, parse_math=False)
        axes.set_yticks(range(len(cells)), list(cells), fontsize=8, parse_math=False)
        axes.grid(False)
        down = ", ".join(swept[:-1]) * (axes is panels[0])
        plots.label(axes, swept[-1], down, f"{_title(rows_of(tables.ranking)[0])}, {mode}")
    figure.colorbar(image, ax=panels)
    return figure
