"""Turns an instruction into commands, by what is true at the moment of its turn.

Only the commands are stored, so the core and the journal know nothing of instructions.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import merge
from typing import TypeAlias

from msgspec import structs

from engine.core.accounts import Account
from engine.core.book import Order
from engine.core.engine import Engine
from engine.core.market import Market
from engine.core.sweep import sweep
from engine.lookup import Lookup
from engine.port import AskOrderRows, Instruction, Naming, Outcome
from protocol.errors import Refused
from protocol.journal import events, rows
from protocol.journal.commands import Cancel, CancelAll, Command, Conditions, Place
from protocol.journal.history import OrderRow
from protocol.money import MAX_QTY

Run: TypeAlias = Callable[[Sequence[Command]], list[events.Event]]


def carry_out(instruction: Instruction, engine: Engine, lookup: Lookup, run: Run) -> Outcome:
    outcome = Outcome()
    if instruction.cancel is not None:
        try:
            outcome.cancelled = _cancel(instruction, instruction.cancel, engine, lookup, run)
        except Refused as refusal:
            outcome.not_cancelled = (refusal.code, refusal.message)
    if instruction.place is not None and (outcome.cancelled or not instruction.only_in_place):
        try:
            command = _completed(instruction.place, engine, lookup)
            _place(command, outcome, lookup, run)
        except Refused as refusal:
            outcome.not_placed = (refusal.code, refusal.message)
    return outcome


def _cancel(
    instruction: Instruction, naming: Naming, engine: Engine, lookup: Lookup, run: Run
) -> list[OrderRow]:
    name, sent = instruction.name, (instruction.sent_us, instruction.age_us)
    # A request that comes too late is stored all the same, so that a debrief can tell of it.
    late: list[Command] = []
    if naming.serial is None and naming.client_id is None:
        found = lookup.order_rows(AskOrderRows(name, naming.market))
        where = engine.markets[naming.market].settings
        late = [CancelAll(name, "", where.symbol, where.venue, *sent)]
    else:
        found = list(filter(None, [lookup.open(naming)]))
        if not found and (closed := lookup.any(naming)) is not None and not closed.reason:
            run([Cancel(name, closed.id, *sent)])
    if not found:
        raise Refused("unknown_order", "no such order is open")
    if naming.client_id not in (None, rows.client_id(found[0])):
        raise Refused("other_id", "the order with that serial has another ID")
    if instruction.part_filled not in (None, found[0].filled > 0):
        raise Refused("restricted", "the order is not in the state that the cancel asks for")
    happened = run([*(Cancel(name, row.id, *sent) for row in found), *late])
    ends = {e.id: e for e in happened if type(e) is events.Cancelled and e.account == name}
    if not ends:
        raise _refusal(happened)
    return [
        structs.replace(row, key=end.seq, ts_us=end.ts_us, reason=end.reason)
        for row in found
        if (end := ends.get(row.id)) is not None
    ]


def _place(command: Place, outcome: Outcome, lookup: Lookup, run: Run) -> None:
    happened = run([command])
    if not happened or type(accepted := happened[0]) is not events.Accepted:
        raise _refusal(happened)
    row = lookup.any(Naming(accepted.market, accepted.seq))
    outcome.placed = rows.accepted(accepted) if row is None else structs.replace(row)
    for trade in happened:
        if type(trade) is events.Traded and trade.market == accepted.market:
            number = trade.buy_number if command.buy else trade.sell_number
            if number == outcome.placed.number:
                outcome.fills.append(rows.side_of(trade, command.buy))


def _refusal(happened: list[events.Event]) -> Refused:
    if happened and type(rejected := happened[0]) is events.Rejected:
        return Refused(rejected.code, rejected.message)
    return Refused("unavailable", "the engine is stopping")


def _completed(place: Place, engine: Engine, lookup: Lookup) -> Place:
    """With an ID that is new to the account, and a quantity where only an amount was given."""
    account, given = engine.context.accounts[place.account], place.conditions or Conditions()
    if lookup.open_as(place.id) is not None:
        raise Refused("duplicate_id", f"an open order has the id {place.id!r}")
    if account.has_used(place.id):
        aliased = structs.replace(given, alias=place.id)
        place = structs.replace(place, id=f"{place.id}~{account.seq + 1}", conditions=aliased)
    if given.worth_nanos:
        market = engine.markets[engine.registry.index(place.symbol, place.venue)]
        place = structs.replace(place, qty=_qty_worth(market, account, place, given.worth_nanos))
    return place


def _qty_worth(market: Market, account: Account, place: Place, nanos: int) -> int:
    """The most lots that come to no more than `nanos`, by prices that the public can see."""
    probe = Order(0, place.buy, 0, 1)
    probe.account, probe.self_trade = account.name, place.self_trade or account.self_trade
    qty, cost = 0, 0
    for price, offered in _offers(market, probe):
        cost = market.nanos(price)
        taken = min(offered, nanos // cost)
        qty, nanos = qty + taken, nanos - taken * cost
        if taken < offered:
            return min(qty, MAX_QTY)
    if not cost:
        raise Refused("no_liquidity", "there is no price by which to turn the amount into lots")
    return min(qty + nanos // cost, MAX_QTY)  # What the book lacks will expire.


def _offers(market: Market, probe: Order) -> Iterable[tuple[int, int]]:
    if market.call is None and market.transparency != "price":
        return _sealed_offers(market, probe) if market.sealed else _open_offers(market, probe)
    price = (market.call.price if market.call is not None else 0) or market.last_price
    return [(price, MAX_QTY)] if price else []


def _open_offers(market: Market, probe: Order) -> Iterator[tuple[int, int]]:
    """It looks twice as deep each time, so that a small order does not walk a large book."""
    seen = 0
    while True:
        reached = 0
        for price, qty in sweep(market, probe):
            reached += qty
            if reached > seen and price:
                yield price, min(qty, reached - seen)
        if reached < probe.left:
            return
        seen, probe.left = reached, 2 * reached


def _sealed_offers(market: Market, probe: Order) -> Iterator[tuple[int, int]]:
    """The book as it was shown after the last auction."""

    def unchanged() -> Iterator[Order]:
        side, depth = market.book.side(not probe.buy), 0
        while (level := side.at(depth)) is not None:
            yield from (o for o in level.orders() if o.number not in market.shown_as)
            depth += 1

    def worse(order: Order) -> int:
        return -order.rank

    changed = sorted((o for o in market.shown_as.values() if o.buy != probe.buy), key=worse)
    for order in merge(unchanged(), changed, key=worse):
        if order.number <= market.shown_number and order.price:
            yield order.price, order.left
