"""Finds which column of a table of prices is which. Raises `ValueError` where that is unclear."""

import re
from contextlib import suppress
from itertools import pairwise
from math import log
from statistics import median_high
from typing import NamedTuple

from lab.files.numbers import Numbers
from lab.files.table import LOOK_AHEAD, Table
from protocol.money import NANOS

_FORMS = "Name them time, open, high, low and close, or time and price, or time, bid and ask"
_CANDLE = ("open", "high", "low", "close")
# In each of these, the better name comes first.
_TIME = (
    r"open_?time.* time_?open unix.* epoch.* time_?stamp.* date_?time.* transact_time "
    r"time(?!_?frame|_?zone).* .*_time date.* ts(_.*)? t .*_at .*_timestamp .*date"
)
_VOLUME = (
    r"volume vol v qty quantity size base_?vol.* volume_.* volumefrom amount shares "
    r"(?!.*(quote|buy|sell|bid|ask)).*volume tick_?vol last_?size q"
)
_SYMBOL = (
    r"symbol.* sym ticker .*pair instrument instrument_.* coin asset stock security product(_id)? "
    r"isin ric market code name"
)
_PRICE = (*_CANDLE, "price", "px", "last", "mid", "value", "bid", "ask")
_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "p": "price", "offer": "ask"}
_ANY_PRICE = f".*({'|'.join(_PRICE)}).*"
KNOWN = re.compile("|".join(["", *f"{_TIME} {_VOLUME} {_SYMBOL}".split(), _ANY_PRICE, *_LETTERS]))
_OF_ORDERS = r"(.*_)?order_?id is_snapshot update_type stat_type level tif time_in_force"
_OF_LEVELS = r"bids?_?\d*_?(price|px)?_?\d*"
_DATE = re.compile(r"\d[-/.]\w+[-/.]\d|\w{3} \d\d?,? \d{4}")
_TRADES = {"t", "trade", "buy", "sell", "b", "s"}
# Binance's trades and aggTrades without their flags, and Freqtrade's: the time, price and volume.
_OF_TRADES = {5: (4, 1, 2), 6: (5, 1, 2), 7: (0, 4, 5)}


class Columns(NamedTuple):
    time: list[int]  # One, or a date and a time of day.
    prices: list[list[int]]  # One price or a candle's four, for each of one or two sides.
    volume: int | None = None
    symbol: int | None = None


def find_columns(table: Table) -> Columns:
    rows = [row for row in table.top(200) if sum(map(bool, row)) > 1]
    if not table.header:
        return _by_shape(table, rows)
    names, first = table.names, rows[len(rows) // 2] if rows else []
    first = first + [""] * len(names)
    time = _places(names, _TIME)[:1]
    if time and re.fullmatch(r"\d\d?:.*|\d{1,6}", first[time[0]]):
        time = [*(at for at in _places(names, ".*date day") if at not in time), *time][-2:]
    # pandas leaves its index without a name, or with the name of a level of the columns.
    if not time and (names[0] in ("", "unnamed_0", "index") or _DATE.search(first[0])):
        time = [0]
    if not time:
        raise ValueError(f"no column is known to hold the time. {_FORMS}")
    prices = _prices(table, time, rows)
    volumes = _places(names, _VOLUME if len(prices) == 1 else "volume vol")
    symbols = [at for at in _places(names, _SYMBOL) if first[at] and at not in prices[0]]
    return Columns(time, prices, next(iter(volumes), None), next(iter(symbols), None))


def _places(names: list[str], patterns: str) -> list[int]:
    return [at for each in patterns.split() for at, n in enumerate(names) if re.fullmatch(each, n)]


def _prices(table: Table, time: list[int], rows: list[list[str]]) -> list[list[int]]:
    names, found = table.names, _families(table, time)
    plain, sides = found.pop("", {}), [found.pop(side, {}) for side in ("bid", "ask")]
    actions, sides_told = (
        {cell.lower() for at in _places(names, name) for cell in table.cells(at)}
        for name in ("action", "side")
    )
    has_quotes = all(sides) and not plain.keys() & {*_CANDLE}
    marks = [names[at] for at in _places(names, _OF_ORDERS) + _places(names, _OF_LEVELS)[1:]]
    marks += ["action"] if actions - _TRADES and not has_quotes else []
    marks += ["side"] if sides_told & {"bid", "ask", "bids", "asks"} else []
    if marks and not _places(names, "trade_?id (.*_)?high(_.*)?"):
        raise ValueError(
            f"the column {marks[0]} shows that this file has orders or the levels of a book, "
            "and not one price. To trade in recorded orders, run `tickyard sim FILE`"
        )
    at = min(plain.values(), default=0)
    has_last = plain and all(row[at:][:1] != [""] for row in rows) and actions <= _TRADES
    if has_quotes and not has_last:
        return [_ordered(side) for side in sides]
    others = {key: each for key, each in found.items() if each.keys() & {"close", "price"}}
    others = {key: each for key, each in others.items() if "open" in each} or others
    others = {key: each for key, each in others.items() if "adj" not in key} or others
    if not plain and len(others) > 1:
        raise ValueError(f"it has prices of {' and '.join([*others][:2])}; give one symbol's")
    if not (family := plain or next(iter(others.values()), sides[0] or sides[1])):
        raise ValueError(f"no column is known to hold a price. {_FORMS}")
    return [_ordered(family)]


def _families(table: Table, time: list[int]) -> dict[str, dict[str, int]]:
    """The columns of prices by what else their headings say: `Adj Close` is the close of `adj`."""
    found: dict[str, dict[str, int]] = {}
    for at, (heading, name) in enumerate(zip(table.header, table.names, strict=True)):
        name = re.sub(r"_\d+$" if re.search(r"\.\d+$", heading) else r"^\d+_", "", name)
        name = re.sub(r"(open|high|low|close|price|bid|ask)", r"_\1_", _LETTERS.get(name, name))
        words = [word for word in name.split("_") if word]
        role = next((word for word in _PRICE if word in words), None)
        rest = [w for w in words if w not in (*_PRICE[:-2], "best", "trade", "0", "00")]
        if role and at not in time and not {"time", "timestamp", "date"} & {*words}:
            key = re.sub(r"^(bid|ask)_1$", r"\1", "_".join(rest))
            if found.setdefault(key, {}).setdefault(role, at) != at and len(rest) < 2:
                raise ValueError(f"there are several columns {role}; give a file of one symbol")
    return found


def _ordered(family: dict[str, int]) -> list[int]:
    close = [family[role] for role in _PRICE[3:] if role in family][:1]
    if close and not family.keys() & {*_CANDLE[:3]}:
        return close
    if missing := [role for role in _CANDLE[: 4 - len(close)] if role not in family]:
        raise ValueError(f"there is no column {' or '.join(missing)}. {_FORMS}")
    return [family["open"], family["high"], family["low"], *close]


def _by_shape(table: Table, rows: list[list[str]]) -> Columns:
    above = table.above[-1 if rows else 0][1] if table.above else []
    first = rows[0][: 1 + max(at for at, cell in enumerate(rows[0]) if cell)] if rows else []
    named = [cell[:20] for cell in above if cell and not cell.isdecimal()]
    if not first or len(named) >= max(2, len(first) - 2) or above[:2] == ["", *named]:
        raise ValueError(f"its columns are not known: {', '.join(named[:6])}. {_FORMS}")
    at = int(above[:2] == ["", "0"])  # pandas' index.
    symbol = (
        at if re.fullmatch(r"[^\W\d][^\s:]*", first[at]) and not _DATE.search(first[at]) else None
    )
    at += symbol is not None
    flags = sum(cell.lower() in ("true", "false") for cell in first[-2:])
    is_trades = flags or (len(first) - at == 7 and first[at + 3] in ("buy", "sell"))
    if is_trades and (places := _OF_TRADES.get(len(first) - at - flags)):
        return Columns([at + places[0]], [[at + places[1]]], at + places[2], symbol)
    time = [at, at + 1] if re.match(r"\d\d?:\d\d", "".join(first[at + 1 : at + 2])) else [at]
    rest = list(range(time[-1] + 1, len(first)))
    if len(rest) in (2, 3) and _are_quotes(table.numbers(rest), rows, rest[0]):
        return Columns(time, [rest[:1], rest[1:2]], None, symbol)
    if len(rest) in (0, 3) or flags:
        raise ValueError(f"it has no header, and its {len(first)} columns are unclear. {_FORMS}")
    count = 4 if len(rest) > 3 else 1
    return Columns(time, [rest[:count]], next(iter(rest[count:]), None), symbol)


def _are_quotes(numbers: Numbers, rows: list[list[str]], at: int) -> bool:
    try:
        pairs = [[float(numbers.read(cell, "")) for cell in row[at : at + 2]] for row in rows]
        return all(0.99 * bid <= ask <= 1.05 * bid for bid, ask in pairs)
    except ValueError:
        return False


def check_one_symbol(table: Table, rows: list[tuple[list[str], int]]) -> None:
    """Under any heading, a symbol shows by prices that leap when it changes, and leap back."""
    for at, name in enumerate(table.names[:100]):
        is_side = re.search("side|maker|direction|action|aggressor", name)
        labels = [(cells[at], log(nanos)) for cells, nanos in rows if at < len(cells)]
        last: dict[str, float] = {}
        leaps = []
        for (before, old), (label, new) in pairwise([] if is_side else labels):
            last[before] = old
            if label != before and label in last and re.search(r"[^\W\d]", label):
                leaps.append((abs(new - old), abs(new - last[label]), f"{before} and {label}"))
        across, within = sum(leap[0] for leap in leaps), sum(leap[1] for leap in leaps)
        if len(leaps) > 1 and across > max(10 * within, 0.01 * len(leaps)):
            raise ValueError(f"it has prices of {leaps[0][2][:80]}; give a file of one symbol")


def counts_billionths(table: Table, numbers: Numbers, places: list[int]) -> bool:
    """Whether it has Databento's plain prices. 100000 alone could be either."""
    values = []
    for cells in table.top(5 * LOOK_AHEAD if "ts_event" in table.names else 0):
        for text in (cells[at] for at in places if at < len(cells)):
            with suppress(ValueError):
                values.append(value := abs(numbers.exact(text, "", 10**30)))
                if value > NANOS or value % 1 or (value and text.endswith((".00", ".000000000"))):
                    return value > NANOS
    return bool(values) and median_high(values) >= 100_000
