"""Prints results: paragraphs, tables, and a bot's run as a few lines of small bars."""

import sys
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from textwrap import fill

from rich.console import Console
from rich.table import Table

from lab.debrief.story import figure, lasting
from lab.measures.market import Row
from lab.report.debrief import columns_of
from lab.report.equity import first_run, total_profit
from lab.report.page import Block
from lab.report.results import lead
from lab.results import Results
from protocol.reading.text import printable

_WIDTH, _TEXT_WIDTH = 48, 100
_GLUE = "\N{NO-BREAK SPACE}"
_BARS, _PLAIN_BARS = "▁▂▃▄▅▆▇█", "_.-~=+*#"


def show(blocks: Iterable[Block]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 200
    for block in blocks:
        if isinstance(block, str):
            width = min(console.width, _TEXT_WIDTH)
            text = printable(block).replace(" ± ", f"{_GLUE}±{_GLUE}")
            print(fill(text, width, break_on_hyphens=False).replace(_GLUE, " "), end="\n\n")
            continue
        table = Table(box=None, pad_edge=False)
        for number, name in enumerate(block[0]):
            table.add_column(
                printable(name), justify="right" if number else "left", overflow="fold"
            )
        for row in block:
            table.add_row(*map(printable, row.values()))
        console.print(table, "")


def show_lead(results: Results) -> None:
    for bot in results.bots if not results.ranking else ():
        for column in columns_of(results, bot)[:1]:
            paths, fills = first_run(results, column)
            if fills:
                run = [
                    column.title,
                    *(f"seed {seed}" for seed in column.seeds[:1] if seed is not None),
                ]
                span_us = (path := next(iter(paths.values())))[-1]["ts_us"] - path[0]["ts_us"]
                print(printable(f"{', '.join(filter(None, [bot, *run]))}, over {lasting(span_us)}"))
                print(*_lines(paths, fills), sep="\n", end="\n\n")
    show(lead(results, results.bots))


def _lines(paths: dict[str, list[Row]], fills: list[Row]) -> list[str]:
    symbol, rows = next(iter(paths.items()))
    start_us, span_us = rows[0]["ts_us"], max(1, rows[-1]["ts_us"] - rows[0]["ts_us"])
    ends_us = [start_us + span_us * step // _WIDTH for step in range(1, _WIDTH + 1)]
    sides: list[set[str]] = [set() for _ in ends_us]
    for each in fills:
        if each["symbol"] == symbol:
            sides[min(_WIDTH - 1, (each["ts_us"] - start_us) * _WIDTH // span_us)].add(each["side"])
    marks = "".join(
        "x" if len(each) > 1 else "b" * ("buy" in each) + "s" * ("sell" in each) or " "
        for each in sides
    )
    return [
        _line("profit", total_profit(paths), "profit", ends_us),
        _line("position", rows, "position", ends_us),
        _line("price", rows, "mid", ends_us),
        f"{'fills':<10}{marks}  buy, sell, x: both",
    ]


def _line(title: str, rows: list[Row], name: str, ends_us: Sequence[int]) -> str:
    bars = _BARS if (sys.stdout.encoding or "").lower().startswith("utf") else _PLAIN_BARS
    known = [row[name] for row in rows if row[name] is not None] or [0]
    low, high = min(known), max(known)
    values = [
        rows[bisect_right(rows, us, key=lambda row: row["ts_us"]) - 1][name] for us in ends_us
    ]
    drawn = (
        " " if value is None else bars[round(7 * (value - low) / ((high - low) or 1))]
        for value in values
    )
    ends = (
        f"{end:,}" if name == "position" else figure(float(f"{end:.6g}")) for end in (low, high)
    )
    return f"{title:<10}{''.join(drawn)}  {' to '.join(ends)}"
