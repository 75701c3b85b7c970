"""Databento's records, from DBN or from CSV with plain or pretty times and prices."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Final, NamedTuple

from lab.files.candle_columns import counts_billionths
from lab.files.sources import Source
from lab.files.table import Table
from lab.files.times import Times
from lab.replay.messages import Levels
from protocol.money import NANOS

DAY_NS: Final = 86_400 * 10**9
_NO_PRICE: Final = 9 * 10**18  # The largest 64-bit number stands for none, and a float rounds it.
_NO_TIME: Final = 18 * 10**18
_COMMON = ("ts_event", "instrument_id", "sequence")
_OF_ORDERS = (*_COMMON, "action", "side", "price", "size", "order_id")
_KNOWN = re.compile("|".join(_OF_ORDERS))


class Record(NamedTuple):
    line: int
    names: tuple[str, str]  # The instrument's symbol, where it is known, and its ID.
    publisher: int
    received_ns: int
    event_ns: int
    sequence: int
    flags: int
    action: str = ""
    side: str = ""
    price: int = 0  # In nanos, and 0 where there is none.
    size: int = 0
    order: int = 0
    book: tuple[Levels, Levels, int] | None = None  # Bids, asks and depth.


def schema(source: Source) -> str | None:
    """mbo, mbp, or another's name as far as it is known. None if the file is not Databento's."""
    is_named = any("ts_event" in line.lower() for _, line in source.head)
    if source.format:
        return "mbp" if source.format in ("mbp-1", "mbp-10") else source.format
    if not (names := Table(source, _KNOWN, 2).names if is_named else []):
        return None
    return "mbp" if "bid_px_00" in names else "mbo" if "order_id" in names else ""


def records(source: Source) -> Iterator[Record]:
    reader = _Reader(table := Table(source, _KNOWN, 2))
    for line, cells in table.rows():
        if len(cells) < len(table.names) and any(table.names[len(cells) :]):
            raise table.misfit(line, cells)
        try:
            yield reader.record(line, cells)
        except (ValueError, KeyError) as error:
            raise source.fault(line, f"not a Databento record: {error}") from None


class _Reader:
    def __init__(self, table: Table) -> None:
        self._at = {name: at for at, name in enumerate(table.names)}
        self._depth = sum([name.startswith("bid_px_") for name in table.names])
        if lost := [n for n in (_COMMON if self._depth else _OF_ORDERS) if n not in self._at]:
            raise table.source.fault(table.header_line, f"missing column {', '.join(lost)}")
        places = [at for name, at in self._at.items() if re.search("^price$|_px_00", name)]
        self._numbers = table.numbers(places)
        self._is_in_nanos = counts_billionths(table, self._numbers, places)
        self._times = Times("ns", self._numbers, partial(table.cells, self._at["ts_event"]), False)
        self._levels = [
            [f"{side}_%s_{at:02}" for at in range(self._depth)] for side in ("bid", "ask")
        ]
        self._prices: dict[str, int] = {}
        self._symbols: dict[int, str] = {}  # A record may lie just outside the days that have one.

    def record(self, line: int, cells: list[str]) -> Record:
        at, id = self._at, self._whole(cells, "instrument_id")
        event_ns = self._time_ns(cells[at["ts_event"]])
        if not (received_ns := self._time_ns(cells[at.get("ts_recv", at["ts_event"])]) or event_ns):
            raise ValueError("it has no time")
        if "symbol" in at and cells[at["symbol"]]:
            self._symbols[id] = cells[at["symbol"]]
        names, publisher = (self._symbols.get(id, ""), str(id)), self._whole(cells, "publisher_id")
        sequence, flags = self._whole(cells, "sequence"), self._whole(cells, "flags")
        head = (line, names, publisher, received_ns, event_ns, sequence, flags)
        if self._depth:
            bids, asks = [self._side(cells, levels) for levels in self._levels]
            return Record(*head, book=(bids, asks, self._depth))
        size, order = self._whole(cells, "size"), self._whole(cells, "order_id")
        price = self._price(cells[at["price"]])
        return Record(*head, cells[at["action"]], cells[at["side"]], price, size, order)

    def _side(self, cells: list[str], levels: list[str]) -> Levels:
        sizes = [(name, self._whole(cells, name % "sz")) for name in levels]
        return [(self._price(cells[self._at[name % "px"]]), size) for name, size in sizes if size]

    def _whole(self, cells: list[str], name: str) -> int:
        at = self._at.get(name, -1)
        is_absent = at < 0 or (self._depth and not cells[at])
        return 0 if is_absent else self._numbers.whole(cells[at], name)

    def _price(self, text: str) -> int:
        if (nanos := self._prices.get(text)) is None:
            read = partial(self._numbers.exact, text, "the price")
            if text.lower() in ("", "nan") or read(10**30) >= _NO_PRICE:
                return 0
            # pandas may leave a float's dust in the last places.
            nanos = round(read(NANOS // 100) if self._is_in_nanos else read() * NANOS)
            self._prices = self._prices if len(self._prices) < 50_000 else {}
            self._prices[text] = nanos
        return nanos

    def _time_ns(self, text: str) -> int:
        if text in ("", "NaT"):
            return 0
        nanos = self._times.read(text) if ":" in text else self._numbers.whole(text, "time", 1000)
        return nanos if nanos < _NO_TIME else 0
