"""Cash, positions and buying power. Every amount is in nanos.

    equity = cash + the positions at their last prices
    free   = equity - margin * (the positions' size at those prices + what open orders would add)

A position belongs to a symbol, whichever venues it was traded on.
"""

from math import gcd
from typing import Final

from engine.core.book import Order
from protocol.commands import SetAccount
from protocol.money import NANOS, to_nanos

REMEMBERED_IDS: Final = 100_000


class Instrument:
    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.mark = 0  # The last trade on any venue.
        self.marked_by = -1  # The index of the market that made it.


class Position:
    def __init__(self, account: str, instrument: Instrument) -> None:
        self.account = account
        self.instrument = instrument
        self.qty = 0
        self.cost = 0  # Signed like `qty`.
        self.realised = 0
        self.buying_qty = 0
        self.buying_value = 0
        self.selling_qty = 0
        self.selling_value = 0
        self.age = 0  # Lower for a position that was opened earlier.
        self.called_at: int | None = None  # The trigger price, from the margin call to the end.
        self.called_long = False
        self.closure: Order | None = None  # The open order that is closing it.
        self.queued = False
        self.watch_id = 0
        self.watch_key = 0

    def value(self) -> int:
        """Signed like `qty`. Until its symbol has traded, a position is worth what it cost."""
        return self.qty * self.instrument.mark if self.instrument.mark else self.cost

    def hold(self, order: Order, qty: int) -> None:
        """Counts `qty` more of an open order, or less if it is negative."""
        if order.buy:
            self.buying_qty += qty
            self.buying_value += qty * order.held_nanos
        else:
            self.selling_qty += qty
            self.selling_value += qty * order.held_nanos

    def opening_qty(self, buy: bool, qty: int) -> int:
        """How much of a further order would add risk, once the open orders have closed theirs."""
        closable = -self.qty - self.buying_qty if buy else self.qty - self.selling_qty
        return max(0, qty - max(0, closable))

    def ordered_value(self) -> int:
        """The value of the open orders, less the share of them that would only reduce."""
        buying = _beyond(self.buying_value, self.buying_qty, -self.qty)
        return buying + _beyond(self.selling_value, self.selling_qty, self.qty)

    def trade(self, qty: int, price: int) -> None:
        """`qty` is negative for a sale. Closing realises against the average price."""
        if self.qty and (self.qty > 0) != (qty > 0):
            closed = self.qty if abs(qty) >= abs(self.qty) else -qty
            cost = self.cost * closed // self.qty
            self.realised += closed * price - cost
            self.cost -= cost
            self.qty -= closed
            qty += closed
        self.qty += qty
        self.cost += qty * price


def _beyond(value: int, qty: int, closable: int) -> int:
    if closable <= 0:
        return value
    return 0 if qty <= closable else value // qty * (qty - closable)


class Account:
    def __init__(self, terms: SetAccount) -> None:
        self.name = terms.name
        self.funded = to_nanos(terms.cash, "cash")  # The opening cash and all deposits since.
        self.cash = self.funded
        self.index = 0
        self.killed = False
        self.dead_man_us = 0
        self.seq = 0
        self.positions: dict[str, Position] = {}
        self.orders: dict[str, Order] = {}
        # Two generations, so that forgetting old IDs costs nothing per order.
        self.recent_ids: dict[str, None] = {}
        self.older_ids: dict[str, None] = {}
        self.changed = False
        self.unreviewed = False
        self.set_terms(terms)

    def set_terms(self, terms: SetAccount) -> None:
        self.terms = terms
        self.self_trade = terms.self_trade
        self.unlimited = terms.unlimited
        self.max_position = terms.max_position
        self.max_order_qty = terms.max_order_qty
        self.max_open_orders = terms.max_open_orders
        self.cross = terms.margin_mode == "cross"
        margin = self.margin = to_nanos(terms.margin, "margin")
        self.maintenance = margin // 2
        if terms.maintenance is not None:
            self.maintenance = to_nanos(terms.maintenance, "maintenance")
        # In lowest terms, so that the products stay within machine integers.
        self.margin_above = margin // gcd(margin, NANOS)
        self.margin_below = NANOS // gcd(margin, NANOS)

    def position(self, instrument: Instrument) -> Position:
        position = self.positions.get(instrument.symbol)
        if position is None:
            position = Position(self.name, instrument)
            self.positions[instrument.symbol] = position
        return position

    def has_used(self, order_id: str) -> bool:
        return order_id in self.recent_ids or order_id in self.older_ids or order_id in self.orders

    def use(self, order_id: str) -> None:
        if len(self.recent_ids) >= REMEMBERED_IDS:
            self.older_ids = self.recent_ids
            self.recent_ids = {}
        self.recent_ids[order_id] = None

    def margin_on(self, value: int) -> int:
        """Rounded up, in the exchange's favour."""
        return (value * self.margin_above + self.margin_below - 1) // self.margin_below

    def equity(self) -> int:
        equity = self.cash
        for position in self.positions.values():
            equity += position.value()
        return equity

    def exposure(self) -> int:
        value = 0
        for position in self.positions.values():
            value += abs(position.value())
        return value

    def margin_used(self) -> int:
        return self.margin_on(self.exposure())

    def margin_reserved(self) -> int:
        value = 0
        for position in self.positions.values():
            value += position.ordered_value()
        return self.margin_on(value)

    def free(self) -> int:
        return self.equity() - self.margin_used() - self.margin_reserved()
