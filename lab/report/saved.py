"""Reads back, from a report's folder, what is needed to tell of one order."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from lab.debrief.tables import FILL_COLUMNS, ORDER_COLUMNS
from lab.experiment import Table, Tables, as_table
from lab.tables import no_formula
from protocol.errors import TickyardError


class _Facts(msgspec.Struct):
    bots: list[str] = []


def read_order(folder: Path, id: str) -> tuple[Tables, list[str]]:
    """Also gives the names of the user's own bots."""
    if not (folder / "orders.csv").is_file() or not (folder / "results.json").is_file():
        raise TickyardError(
            f"{folder} has no report with orders. `tickyard sim --out` writes one, and so does "
            "`tickyard compare --out` with a --bot and no sweep"
        )
    try:
        facts = msgspec.json.decode((folder / "results.json").read_bytes(), type=_Facts)
        orders = _read(folder / "orders.csv", ORDER_COLUMNS, id, with_first=True)
        fills = _read(folder / "fills.csv", FILL_COLUMNS, id)
    except (ValueError, LookupError, TypeError, csv.Error) as error:
        raise TickyardError(f"{folder} is not as Tickyard wrote it: {error}") from None
    return Tables(orders=orders, fills=fills), facts.bots


def _read(
    path: Path, kinds: dict[str, Callable[[str], Any]], id: str, with_first: bool = False
) -> Table:
    """The first row shows which seed was the first."""
    if not path.is_file():
        return {}
    with path.open(newline="", encoding="utf-8-sig") as file:
        reader, written, rows = csv.DictReader(file), no_formula(id), list[dict[str, Any]]()
        runs = {"mode": str, "seed": int}
        kinds = {
            name: kind for name, kind in runs.items() if name in (reader.fieldnames or ())
        } | kinds
        if missing := [name for name in kinds if name not in (reader.fieldnames or ())]:
            raise ValueError(f"{path.name} has no column {missing[0]}")
        for cells in reader:
            is_wanted = cells["id"] == written
            if is_wanted or (with_first and not rows):
                row = {
                    name: kind(cells[name]) if cells[name] else None for name, kind in kinds.items()
                }
                rows.append(row | {"id": id} if is_wanted else row)
    return as_table(rows)
