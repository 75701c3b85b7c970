"""Finds which column of a table of prices is which. Raises `ValueError` where that is unclear."""

import re
from contextlib import suppress
from itertools import pairwise
from statistics import median_high

from lab.files.numbers import Numbers
from lab.files.table import LOOK_AHEAD, Table
from protocol.money import NANOS
from protocol.reading.numerals import readings

# The time or a date and a time of day, one or four prices for each side, the volume, the symbol.
Columns = tuple[list[int], list[list[int]], int | None, list[int]]
_FORMS = "Name them time, open, high, low and close, or time and price, or time, bid and ask"
# In each of these, the better name comes first.
_TIME = r"""open_?time.* time_?open unix.* epoch.* time_?stamp.* date_?time.* transact_time
    time_msc time(?!_?frame|_?zone).* .*_time date.* ts(_.*)? t .*_at (.*_)?start.*
    .*(time|stamp|date)"""
_VOLUME = r"""volume vol v qty quantity size base_?vol.* volume_.* volumefrom amount tick_?vol sz q
    s (?!.*(quote|buy|sell|bid|ask|outstanding)).*(volume|shares|quantity|last_?size).*"""
_SYMBOL = r"""symbol.* sym ticker .*pair instrument(_.*)? inst_?id coin asset stock security
    contract product(_id)? isin ric cusip permno conid secid market code name company underlying"""
_PRICE = ("open", "high", "low", "close", "price", "px", "last", "mid", "value", "bid", "ask")
_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "p": "price", "offer": "ask"}
_ANY_PRICE = f".*({'|'.join(_PRICE)}).*"
KNOWN = re.compile("|".join(["", *f"{_TIME} {_VOLUME} {_SYMBOL}".split(), _ANY_PRICE, *_LETTERS]))
_OF_ORDERS = r"(.*_)?order_?id is_snapshot update_type stat_type level tif time_in_force"
_OF_LEVELS = r"bids?_?\d*_?(price|px)?_?\d*"
_NO_TRADE = re.compile("cancel.*|new|open|add|delete|modify|.*update|snapshot|bids?|asks?")
_DATE = re.compile(r"\d[-/.]\w+[-/.]\d|\w{3} \d\d?,? \d{4}")
_CLOCK = re.compile(r"\d\d?:\d\d")
# Binance's trades and aggTrades without their flags, and Freqtrade's: the time, price and volume.
_OF_TRADES = {5: (4, 1, 2), 6: (5, 1, 2), 7: (0, 4, 5)}


def find_columns(table: Table) -> Columns:
    names, rows = table.names, [row for row in table.top(200) if sum(map(bool, row)) > 1]
    if not names:
        return _by_shape(table, rows)
    rows = [row + [""] * len(names) for row in rows or [[]]]
    row, time = rows[len(rows) // 2], _places(names, _TIME)[:1]
    # pandas leaves its index without a name, or with the name of a level of the columns.
    time = time or [0] * bool(names[0] in ("", "unnamed_0", "index") or _DATE.search(row[0]))
    if not time or (names[time[0]] == "t" and names.count("t") > 1):
        raise ValueError(f"no one column is known to hold the time. {_FORMS}")
    if re.fullmatch(r"\d\d?:.*|\d{1,6}", row[time[0]]):
        time = [at for at in _places(names, ".*date day .*yyyymmdd") if at not in time][:1] + time
    elif re.fullmatch(r"\d{8}|[\d./-]{8,10}(?<!\d{6})", row[time[0]]):
        time += [at for at, cell in enumerate(row) if _CLOCK.match(cell)][:1]
    sides = _prices(table, time, rows)
    symbols = [at for at in _places(names, _SYMBOL) if row[at] and at not in sides[0]][:1]
    volumes = _places(names, _VOLUME if len(sides) == 1 else "volume vol")
    others = {*range(min(100, len(names)))} - {*time, *volumes, *sides[0], *sides[-1], *symbols}
    prices = _numbers(rows, sides[0][-1])
    for at in others - {*_places(names, ".*(side|maker|direction|action|close|price).*")}:
        _check_is_no_symbol([row[at] for row in rows], prices)
    symbols += _places(names, "strike.* expir.*")
    return time, sides, _volume(rows, volumes, sides[0][-1]), symbols


def _places(names: list[str], patterns: str) -> list[int]:
    return [at for each in patterns.split() for at, n in enumerate(names) if re.fullmatch(each, n)]


def _numbers(rows: list[list[str]], at: int) -> list[float]:
    """Roughly, to tell what a column is. 0 stands for anything else."""
    found = (readings("".join(row[at : at + 1])[:40].rstrip("KMB")) for row in rows)
    return [max(0.0, float(next(iter(each.values()), 0))) for each in found]


def _are_near(these: list[float], those: list[float], share: float) -> bool:
    return all(abs(one - other) <= share * one for one, other in zip(these, those, strict=True))


def _check_is_no_symbol(labels: list[str], prices: list[float]) -> None:
    """Under any heading, a symbol shows by prices that leap when it changes, and leap back."""
    last, leaps = {}, []
    for (before, old), (label, new) in pairwise(
        z for z in zip(labels, prices, strict=True) if z[1]
    ):
        last[before] = old
        if label != before and label in last and not re.fullmatch(r"[\d,]*\.\d*", label):
            leaps.append(
                (abs(new - old) / new, abs(new - last[label]) / new, f"{before} and {label}")
            )
    across, within = sum(leap[0] for leap in leaps), sum(leap[1] for leap in leaps)
    if len(leaps) > 1 and across > max(10 * within, 0.01 * len(leaps)):
        raise ValueError(f"it has prices of {leaps[0][2][:80]}; give a file of one symbol")


def _volume(rows: list[list[str]], places: list[int], price: int) -> int | None:
    """The first that is not empty, nor an average price, nor another's worth in money."""
    prices, columns = _numbers(rows, price), {at: _numbers(rows, at) for at in places[:8]}
    worths = [[n * p for n, p in zip(each, prices, strict=True)] for each in columns.values()]
    for at, own in columns.items():
        others = [worth for other, worth in zip(columns, worths, strict=True) if other != at]
        if any(own) and not any(_are_near(own, other, 0.2) for other in (prices, *others)):
            return at
    return next((at for at in places if readings(rows[-1][at] or "0")), None)


def _prices(table: Table, time: list[int], rows: list[list[str]]) -> list[list[int]]:
    names, found = table.names, _families(table, time)
    plain, sides = found.pop("", {}), [found.pop(side, {}) for side in ("bid", "ask")]
    if all(sides) and "last" in plain:  # A ticker's open, high and low are those of a whole day.
        plain = {"last": plain["last"]}
    words = {at: set(table.cells(at)) for at in _places(names, "action side type status")}
    has_actions = any(names[at] == "action" and words[at] & {*"ACMR"} for at in words)
    marks = _places(names, _OF_ORDERS) + _places(names, _OF_LEVELS)[1:]
    for at in words if not all(sides) else ():
        is_coded = has_actions or (names[at] == "type" and "a" in words[at])
        marks += [at] if is_coded or any(_NO_TRADE.fullmatch(w.lower()) for w in words[at]) else []
    if marks and not _places(names, "trade_?id (.*_)?high(_.*)?"):
        raise ValueError(
            f"its {names[marks[0]]} shows orders or a book's levels, and not one price"
        )
    has_last = plain and all(_numbers(rows, min(plain.values()))) and not has_actions
    if all(sides) and "open" not in plain and not has_last:
        return [_ordered(side) for side in sides]
    others = {key: each for key, each in found.items() if each.keys() & {"close", "price"}}
    others = {key: each for key, each in others.items() if "open" in each} or others
    others = {key: each for key, each in others.items() if "adj" not in key} or others
    if not plain and len(others) > 1:
        raise ValueError(f"it has prices of {' and '.join([*others][:2])}; keep one. {_FORMS}")
    return [_ordered(plain or next(iter(others.values()), sides[0] or sides[1]))]


def _families(table: Table, time: list[int]) -> dict[str, dict[str, int]]:
    """The columns of prices by what else their headings say: `Adj Close` is the close of `adj`."""
    found: dict[str, dict[str, int]] = {}
    letters = {"p": "price"} if "p" in table.names and "o" not in table.names else _LETTERS
    for at, (heading, name) in enumerate(zip(table.header, table.names, strict=True)):
        name = re.sub(r"_\d+$" if re.search(r"\.\d+$", heading) else r"^\d+_", "", name)
        name = re.sub(r"(open|high|low|close|price|bid|ask)", r"_\1_", letters.get(name, name))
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
    roles = _PRICE[:3] if family.keys() & {*_PRICE[:3]} else ()
    if missing := [role for role in roles if role not in family] + ["close"] * (not close):
        raise ValueError(f"there is no column {' or '.join(missing)}. {_FORMS}")
    return [family[role] for role in roles] + close


def _by_shape(table: Table, rows: list[list[str]]) -> Columns:
    above = table.above[-1 if rows else 0][1] if table.above else []
    row = rows[0][: 1 + max(at for at, cell in enumerate(rows[0]) if cell)] if rows else []
    named = [cell[:20] for cell in above if cell and not cell.isdecimal()]
    named = row if rows[1:] and rows[1][0][:1].isdigit() > row[0][:1].isdigit() else named
    if not row or len(named) >= max(2, len(row) - 2) or above[:2] == ["", *named]:
        raise ValueError(f"its columns are not known: {', '.join(named[:6])}. {_FORMS}")
    at = int(above[:2] == ["", "0"])  # pandas' index.
    symbol = [at] * bool(re.fullmatch(r"[^\W\d][^\s:]*", row[at]) and not _DATE.search(row[at]))
    at, flags = at + len(symbol), sum(cell.lower() in ("true", "false") for cell in row[-2:])
    is_trades = flags or (len(row) - at == 7 and row[at + 3] in ("buy", "sell"))
    if is_trades and (places := _OF_TRADES.get(len(row) - at - flags)):
        return [at + places[0]], [[at + places[1]]], at + places[2], symbol
    time = [at, at + 1] if _CLOCK.match("".join(row[at + 1 : at + 2])) else [at]
    rest = list(range(time[-1] + 1, len(row)))
    if len(rest) in (2, 3) and _are_near(_numbers(rows, rest[0]), _numbers(rows, rest[1]), 0.05):
        return time, [rest[:1], rest[1:2]], None, symbol
    if len(rest) in (0, 3) or flags:
        raise ValueError(f"it has no header, and its {len(row)} columns are unclear. {_FORMS}")
    count = 4 if len(rest) > 3 else 1
    volumes = rest[count : count + 1 + (len(rest) == 7)]  # Kraken has an average price before it.
    return time, [rest[:count]], _volume([r + row for r in rows], volumes, rest[count - 1]), symbol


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
