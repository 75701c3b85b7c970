"""Where profit came from, and how it moved over time.

A fill earns the spread from its price to the mid just before it. Adverse selection is the mid's
move from then to a horizon, and inventory is the move from there to the end. Sums are whole numbers
of half a nano of a nano, so that the parts add up exactly.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from heapq import merge
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

from lab.debrief.horizon import MARKOUTS
from lab.debrief.orders import Execution
from lab.debrief.past import Opening, Past
from protocol.money import NANOS

Row: TypeAlias = dict[str, Any]
PARTS = ("spread_earned", "adverse_selection", "inventory", "fees")
OPENING = "(opening position)"
_UNIT = 2 * NANOS * NANOS
_SAMPLES = 600


class Point(NamedTuple):
    ts_us: int
    symbol: str
    profit: float
    position: int


class Split(NamedTuple):
    parts: dict[int, Row]  # For each horizon: the profit, its parts and the markout before fees.
    against: list[Row]  # For each counterparty, after fees.


def twice_mid_before(past: Past, fill: Execution) -> int:
    """A true value is taken from when the order was placed, before any news made it stale."""
    market = past.markets[fill.order.market]
    if all(fill.top) and not market.values:
        return sum(fill.top) * market.tick_nanos
    placed_us = fill.order.queued_us if market.values else None
    return market.twice_mid(placed_us or fill.ts_us - 1) or 2 * fill.nanos


def twice_markout(past: Past, fill: Execution, horizon_us: int) -> int:
    """For a unit. Where the past ends first, the last mid stands in."""
    later = past.markets[fill.order.market].twice_mid(fill.ts_us + horizon_us) or 2 * fill.nanos
    return later - 2 * fill.nanos if fill.order.buy else 2 * fill.nanos - later


def markout_money(past: Past, fill: Execution, horizon_us: int) -> float:
    size = fill.qty * past.markets[fill.order.market].lot_nanos
    return size * twice_markout(past, fill, horizon_us) / _UNIT


def split(past: Past, fills: list[Execution], openings: list[Opening]) -> Split:
    spread = fees = 0
    against: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
    for fill in fills:
        market, sign = past.markets[fill.order.market], 1 if fill.order.buy else -1
        size, fee = fill.qty * market.lot_nanos, 2 * NANOS * fill.fee_nanos
        spread += size * sign * (twice_mid_before(past, fill) - 2 * fill.nanos)
        fees += fee
        own = against[past.trader(fill.counterparty)]
        own["volume"] += fill.qty
        own["profit"] += size * sign * 2 * (past.marks[market.symbol][-1][1] - fill.nanos) - fee
        for horizon_us, name in MARKOUTS.items():
            own[name] += size * twice_markout(past, fill, horizon_us) - fee
    lots = {market.symbol: market.lot_nanos for market in past.markets}
    for held in openings:
        if marks := past.marks[held.symbol]:
            gain = 2 * (held.qty * lots[held.symbol] * marks[-1][1] - held.worth_nanos * NANOS)
            against[OPENING]["profit"] += gain
    profit, parts = sum(own["profit"] for own in against.values()), {}
    for horizon_us, name in MARKOUTS.items():
        markout = sum(own[name] for own in against.values()) + fees
        sums = {
            "profit": profit,
            "spread_earned": spread,
            "adverse_selection": markout - spread,
            "inventory": profit + fees - markout,
            "fees": fees,
            "markout": markout,
        }
        parts[horizon_us] = {part: amount / _UNIT for part, amount in sums.items()}
    rows = [
        {"counterparty": name, "volume": own["volume"]}
        | {key: own[key] / _UNIT for key in ("profit", *MARKOUTS.values())}
        for name, own in against.items()
    ]
    return Split(parts, rows)


def path(past: Past, fills: list[Execution], openings: list[Opening]) -> list[Point]:
    """Each symbol's profit and position, whenever either changes."""
    lots = {market.symbol: market.lot_nanos for market in past.markets}
    own: defaultdict[str, list[Execution]] = defaultdict(list)
    for fill in fills:
        own[past.markets[fill.order.market].symbol].append(fill)
    paths = []
    for symbol in dict.fromkeys([*own, *(held.symbol for held in openings)]):
        position = sum(held.qty for held in openings if held.symbol == symbol)
        cash = -NANOS * sum(held.worth_nanos for held in openings if held.symbol == symbol)
        points, mark = [Point(past.start_us, symbol, 0.0, position)], 0
        # A trade's own price counts from the moment of its fills.
        changes: Any = merge(
            past.marks[symbol], [(fill.ts_us, fill) for fill in own[symbol]], key=itemgetter(0)
        )
        for ts_us, change in changes:
            if type(change) is int:
                mark = change
                if not position:
                    continue
            else:
                qty = change.qty if change.order.buy else -change.qty
                position += qty
                cash -= qty * lots[symbol] * change.nanos + NANOS * change.fee_nanos
            profit = (cash + position * lots[symbol] * mark) / NANOS**2
            points.append(Point(max(ts_us, past.start_us), symbol, profit, position))
        paths.append(points)
    return list(merge(*paths, key=itemgetter(0)))


def drawdown(points: Sequence[Point]) -> tuple[float, list[int]]:
    """The largest fall of the total from an earlier peak, and when that fall began and ended."""
    profits: dict[str, float] = {}
    peak = deepest = 0.0
    peak_us, times = points[0].ts_us if points else 0, []
    for at, point in enumerate(points, 1):
        profits[point.symbol] = point.profit
        if at < len(points) and points[at].ts_us == point.ts_us:
            continue
        total = sum(profits.values())
        if total > peak:
            peak, peak_us = total, point.ts_us
        elif peak - total > deepest:
            deepest, times = peak - total, [peak_us, point.ts_us]
    return deepest, times


def sampled(past: Past, points: Sequence[Point], home: str, also_us: list[int]) -> list[Row]:
    """At even steps, and at the times given."""
    span_us = past.end_us - past.start_us
    times = {past.start_us + span_us * step // _SAMPLES for step in range(_SAMPLES + 1)}
    rows = []
    for symbol in dict.fromkeys(point.symbol for point in points) or filter(None, [home]):
        own = [point for point in points if point.symbol == symbol]
        own = own or [Point(past.start_us, symbol, 0.0, 0)]
        market = max(past.markets, key=lambda each: (each.symbol == symbol, len(each.trades)))
        for ts_us in sorted({*times, *also_us}):
            point = own[bisect_right(own, ts_us, key=itemgetter(0)) - 1]
            doubled = market.twice_mid(ts_us)
            rows.append(
                {"ts_us": ts_us, "symbol": symbol, "profit": point.profit}
                | {"position": point.position, "mid": doubled and doubled / (2 * NANOS)}
            )
    return rows
