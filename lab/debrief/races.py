"""The races that an account lost: to withdraw a quote, or to take one."""

from typing import NamedTuple

from lab.debrief.horizon import MARKOUTS
from lab.debrief.orders import OrderLife
from lab.debrief.past import Past
from lab.debrief.profit import Row, markout_money

AUCTION = "(auction)"
_UNFILLED = ("ioc", "fok", "no_liquidity")


class Missed(NamedTuple):
    late_us: int
    rival: str | None


def missed(past: Past, order: OrderLife) -> Missed | None:
    """If an order got nothing because the price that its sender saw had gone when it arrived."""
    if order.filled or order.reason not in _UNFILLED or order.stop_nanos:
        return None
    if order.knew_us is None or order.arrived_us is None:
        return None
    market = past.markets[order.market]

    def takes(nanos: int) -> bool:
        return not order.nanos or (nanos <= order.nanos if order.buy else nanos >= order.nanos)

    def reaches(at: int) -> bool:
        ticks = market.quotes[at][2 if order.buy else 1]
        return ticks > 0 and takes(ticks * market.tick_nanos)

    # News is heard before what it causes in the same instant.
    seen, gone = market.quote_at(order.knew_us - 1), market.quote_at(order.arrived_us)
    if reaches(gone) or not (reaches(seen) or reaches(market.quote_at(order.knew_us))):
        return None
    if order.tif == "fok":  # Only what others took shows that there had been enough.
        meanwhile = market.traded(order.knew_us, order.arrived_us)
        if sum(qty for nanos, qty in meanwhile if takes(nanos)) < order.qty:
            return None
    while not reaches(gone - 1):
        gone -= 1
    mover = market.movers[gone]
    if mover == order.account:
        return None
    late_us = order.arrived_us - market.quotes[gone][0]
    return Missed(late_us, past.trader(mover) if mover else AUCTION)


def races(past: Past) -> list[tuple[str, Row]]:
    """Each with its account. The fills that one request was late for are one race for a rival."""
    lost: dict[tuple[object, ...], tuple[str, Row]] = {}
    for fill in past.fills:
        if fill.late_us is not None:
            order, rival = fill.order, past.trader(fill.counterparty)
            arrived_us = fill.ts_us + fill.late_us
            row = _row(order, arrived_us, fill.raced_by, Missed(fill.late_us, rival))
            row = lost.setdefault((order.account, arrived_us, rival), (order.account, row))[1]
            row["qty"] += fill.qty
            for horizon_us, name in MARKOUTS.items():
                row[name] += markout_money(past, fill, horizon_us)
    for at, order in enumerate(past.orders):
        if (miss := missed(past, order)) is not None:
            row = _row(order, order.arrived_us, "new", miss) | {"qty": order.qty}
            lost[(at,)] = order.account, row | dict.fromkeys(MARKOUTS.values())
    return sorted(lost.values(), key=lambda each: each[1]["ts_us"])


def _row(order: OrderLife, ts_us: int | None, request: str, miss: Missed) -> Row:
    whose = {"ts_us": ts_us, "id": order.id, "request": request}
    return whose | miss._asdict() | {"qty": 0} | dict.fromkeys(MARKOUTS.values(), 0.0)
