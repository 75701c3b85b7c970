"""A debrief as tables: each order and fill, and what they add up to for each trader."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from lab.debrief import profit
from lab.debrief.horizon import MARKOUTS, SHORTEST_US, Columns, Pace, mean_pace, pace_of
from lab.debrief.orders import Execution, OrderLife
from lab.debrief.past import Opening, Past
from lab.debrief.profit import PARTS, Row
from lab.debrief.races import missed, races
from lab.debrief.waiting import meanwhile
from protocol.money import NANOS

ORDER_COLUMNS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(["trader", "account", "id", "symbol", "venue", "side"], str),
    **{"price": float, "qty": int, "tif": str, "stop_price": float, "amends": int},
    **dict.fromkeys(["sent_us", "arrived_us", "queued_us", "ended_us"], int),
    **{"bid": float, "ask": float, "ahead": int, "better": int, "ahead_at_end": int},
    **{"traded_there": int, "nearest_trade": float},
    **{"filled": int, "fate": str, "reason": str},
    **{"late_request": str, "late_request_us": int, "missed_by_us": int, "missed_to": str},
}
_OF_A_FILL: dict[str, Callable[[str], Any]] = {
    "ts_us": int,
    **dict.fromkeys(["trader", "account", "id", "symbol", "venue", "side"], str),
    **{"price": float, "qty": int, "lot": float, "trade_id": int, "liquidity": str, "fee": float},
    **{"counterparty": str, "mid": float},
    **dict.fromkeys(MARKOUTS.values(), float),
    "late_us": int,
}
FILL_COLUMNS: dict[str, Callable[[str], Any]] = {**_OF_A_FILL, "horizon_us": int, "markout": float}


def summed(past: Past, with_equity: bool) -> dict[str, list[Row]]:
    """Accounts of one name that were started in one symbol count as one trader.

    What depends on the horizon is left to `split_at_horizon`.
    """
    who = {account: (past.traders[account], home) for account, home in past.homes.items()}
    fills: dict[tuple[str, str], list[Execution]] = {key: [] for key in who.values()}
    openings: defaultdict[tuple[str, str], list[Opening]] = defaultdict(list)
    lost: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
    for fill in past.fills:
        fills[who[fill.order.account]].append(fill)
    for held in past.openings:
        openings[who[held.account]].append(held)
    for account, race in races(past):
        lost[who[account]].append(race)
    tables: defaultdict[str, list[Row]] = defaultdict(list)
    paces = [pace_of(market, past.start_us, past.end_us) for market in past.markets]
    for key, own in fills.items():
        whose = {"trader": key[0], "home": key[1]}
        parts, against = profit.split(past, own, openings[key])
        pace = _pace_met(past, paces, own, key[1])
        tables["markouts"] += [
            whose
            | {"horizon_us": us, "mid_moved": pace.get(us)}
            | {name: row[name] for name in ("markout", "adverse_selection", "inventory")}
            for us, row in parts.items()
        ]
        sums = {name: parts[SHORTEST_US][name] for name in ("profit", *PARTS)}
        points = profit.path(past, own, openings[key])
        deepest, times = profit.drawdown(points)
        counts = {"volume": sum(fill.qty for fill in own), "races_lost": len(lost[key])}
        tables["debrief"].append(whose | sums | {"drawdown": deepest} | counts)
        tables["counterparties"] += [whose | row for row in against]
        tables["races"] += [whose | row for row in lost[key]]
        if with_equity:
            tables["equity"] += [whose | row for row in profit.sampled(past, points, key[1], times)]
    return tables


def _pace_met(past: Past, paces: list[Pace], fills: list[Execution], home: str) -> Pace:
    """That of the markets in which it traded, or else of the symbol in which it was started."""
    traded = sorted({fill.order.market for fill in fills})
    started = [at for at, market in enumerate(past.markets) if market.symbol == home]
    return mean_pace([paces[at] for at in traded or started])


def itemised(past: Past, every_order: bool = True) -> dict[str, Columns]:
    orders = past.orders if every_order else _worth_a_story(past)
    waits = meanwhile(past, orders)
    return {
        "orders": _columns(ORDER_COLUMNS, [_order(past, each, waits.get(each)) for each in orders]),
        "fills": _columns(_OF_A_FILL, [_fill(past, fill) for fill in past.fills]),
    }


def _worth_a_story(past: Past) -> list[OrderLife]:
    """Those that filled, and each account's last to end."""
    last: dict[str, OrderLife] = {}
    for order in past.orders:
        if (order.ended_us or 0) > (last.setdefault(order.account, order).ended_us or 0):
            last[order.account] = order
    return [order for order in past.orders if order.filled or last[order.account] is order]


def _order(past: Past, order: OrderLife, traded: tuple[int, int] | None) -> tuple[Any, ...]:
    symbol = venue = bid = ask = None
    if order.market >= 0:
        market = past.markets[order.market]
        symbol, venue = market.symbol, market.venue
        bid = _price(order.top[0] * market.tick_nanos)
        ask = _price(order.top[1] * market.tick_nanos)
    side = ("buy" if order.buy else "sell") if order.qty else None
    forced = "settlement" if order.id.startswith("settlement-") else "liquidation"
    reason = order.reason or (forced if order.is_closure else None)
    return (
        *(past.traders[order.account], order.account, order.id, symbol, venue, side),
        *(_price(order.nanos), order.qty, order.tif, _price(order.stop_nanos), order.amends),
        *(order.sent_us, order.arrived_us, order.queued_us, order.ended_us),
        *(bid, ask, order.ahead, order.better, order.ahead_at_end),
        *((traded[0], _price(traded[1])) if traded else (None, None)),
        *(order.filled, order.fate, reason, order.late_request or None, order.late_request_us),
        *(missed(past, order) or (None, None)),
    )


def _fill(past: Past, fill: Execution) -> tuple[Any, ...]:
    order, market = fill.order, past.markets[fill.order.market]
    return (
        *(fill.ts_us, past.traders[order.account], order.account, order.id),
        *(market.symbol, market.venue, "buy" if order.buy else "sell"),
        *(fill.nanos / NANOS, fill.qty, market.lot_nanos / NANOS, fill.trade_id, fill.liquidity),
        *(fill.fee_nanos / NANOS, past.trader(fill.counterparty)),
        profit.twice_mid_before(past, fill) / (2 * NANOS),
        *[profit.twice_markout(past, fill, us) / (2 * NANOS) for us in MARKOUTS],
        fill.late_us,
    )


def _price(nanos: int) -> float | None:
    return nanos / NANOS if nanos else None


def _columns(names: dict[str, Any], rows: list[tuple[Any, ...]]) -> Columns:
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)) if rows else {}
