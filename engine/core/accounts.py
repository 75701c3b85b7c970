"""Cash, positions and buying power. Every amount is in nanos.

    equity = cash + the positions at their last prices
    free   = equity - margin * (the positions' size at those prices + what open orders would add)
                    - the fees of what they would add

A position belongs to a symbol, whichever venues it was traded on. Prices here are those of one lot.
"""

from math import gcd

from engine.core.arithmetic import times
from engine.core.book import Order
from engine.core.fees import Fees
from engine.core.used_ids import UsedIds
from protocol.journal.commands import SetAccount
from protocol.money import NANOS, to_nanos


class Instrument:
    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.lot_nanos = NANOS
        self.base = ""
        self.markets: list[int] = []  # The index of each of its venues.
        self.mark = 0  # The last trade on any venue.
        self.marked_by = -1  # The index of the market that made it.


class Position:
    def __init__(self, account: str, instrument: Instrument) -> None:
        self.account = account
        self.instrument = instrument
        self.qty = 0
        self.cost = 0  # Signed like `qty`.
        self.realised = 0
        self.fees = 0  # Paid, less rebates.
        self.buying_qty = 0
        self.buying_value = 0
        self.selling_qty = 0
        self.selling_value = 0
        self.buying_fees = 0
        self.selling_fees = 0
        # Orders that may only reduce are counted apart, since they can never add risk.
        self.reduce_only: list[Order] = []
        self.reducing_buys = 0
        self.reducing_sells = 0
        self.age = 0  # Lower for a position that was opened earlier.
        self.called_at: int | None = None  # The trigger price, from the margin call to the end.
        self.called_long = False
        self.closure: Order | None = None  # The open order that is closing it.
        self.queued = False
        self.watch_id = 0
        self.watch_key = 0
        self.watch_long = False

    def value(self) -> int:
        """Signed like `qty`. Until its symbol has traded, a position is worth what it cost."""
        return times(self.qty, self.instrument.mark) if self.instrument.mark else self.cost

    def hold(self, order: Order, qty: int) -> None:
        """Counts `qty` more of an open order, or less if it is negative."""
        if order.reduce_only:
            self.reducing_buys += qty if order.buy else 0
            self.reducing_sells += 0 if order.buy else qty
        elif order.buy:
            self.buying_qty += qty
            self.buying_value += times(qty, order.held_nanos)
            if order.fee_held:
                self.buying_fees += times(qty, order.fee_held)
        else:
            self.selling_qty += qty
            self.selling_value += times(qty, order.held_nanos)
            if order.fee_held:
                self.selling_fees += times(qty, order.fee_held)

    def reducible(self, buy: bool) -> int:
        """How much can trade on this side before the position is flat, if above zero."""
        return -self.qty if buy else self.qty

    def reducing_qty(self, buy: bool) -> int:
        return self.reducing_buys if buy else self.reducing_sells

    def closable(self, buy: bool) -> int:
        """How much an ordinary order can trade before it adds risk, if above zero."""
        return self.reducible(buy) - self.reducing_qty(buy)

    def ordered_qty(self, buy: bool) -> int:
        return self.buying_qty if buy else self.selling_qty

    def has_orders(self, buy: bool) -> bool:
        return self.ordered_qty(buy) > 0 or self.reducing_qty(buy) > 0

    def locked_qty(self) -> int:
        """How much of a long position open orders could sell."""
        return self.selling_qty + min(self.reducing_sells, max(0, self.qty))

    def opening_qty(self, buy: bool, qty: int) -> int:
        """How much of a further order would add risk, once the open orders have closed theirs."""
        return max(0, qty - max(0, self.closable(buy) - self.ordered_qty(buy)))

    def opening_value(self, buy: bool) -> int:
        """The value of one side's open orders, less the share of them that would only reduce."""
        value = self.buying_value if buy else self.selling_value
        return _beyond(value, self.ordered_qty(buy), self.closable(buy))

    def opening_fees(self) -> int:
        """The same of both sides' fees. An order that reduces frees more than its fee."""
        buying = _beyond(self.buying_fees, self.buying_qty, self.closable(True))
        return buying + _beyond(self.selling_fees, self.selling_qty, self.closable(False))

    def trade(self, qty: int, price: int) -> None:
        """`qty` is negative for a sale. Closing realises against the average price."""
        if self.qty and (self.qty > 0) != (qty > 0):
            closed = self.qty if abs(qty) >= abs(self.qty) else -qty
            # The same as cost * closed // qty, whose product outgrows a machine integer.
            cost = times(self.cost // self.qty, closed)
            cost += times(self.cost % self.qty, closed) // self.qty
            self.realised += times(closed, price) - cost
            self.cost -= cost
            self.qty -= closed
            qty += closed
        self.qty += qty
        self.cost += times(qty, price)


def _beyond(value: int, qty: int, closable: int) -> int:
    if closable <= 0:
        return value
    return 0 if qty <= closable else times(value // qty, qty - closable)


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
        self.held: list[Position] = []  # The same positions, in a form that is quicker to walk.
        self.orders: dict[str, Order] = {}
        self.used_ids = UsedIds()
        self.may_repeat_ids = True  # Recorded flow cannot, so none is remembered.
        self.changed = False
        self.unreviewed = False
        self.set_terms(terms)

    def set_terms(self, terms: SetAccount) -> None:
        self.terms = terms
        self.self_trade = terms.self_trade
        self.unlimited = terms.unlimited
        self.short = terms.short
        self.fees = Fees(terms.fees)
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

    def find(self, instrument: Instrument) -> Position | None:
        if self.held and self.held[0].instrument is instrument:
            return self.held[0]
        return self.positions.get(instrument.symbol)

    def position(self, instrument: Instrument) -> Position:
        position = self.find(instrument)
        if position is None:
            position = Position(self.name, instrument)
            self.positions[instrument.symbol] = position
            self.held.append(position)
        return position

    def has_used(self, order_id: str) -> bool:
        # An order can outlast the memory of its ID, but only once some have been forgotten.
        used = self.used_ids
        return used.has(order_id) or (used.may_have_forgotten() and order_id in self.orders)

    def unused_id(self, word: str) -> str:
        """For an order that the exchange places in this account's name."""
        order_id = f"{word}-{self.seq + 1}"
        while self.has_used(order_id):
            order_id += "+"
        return order_id

    def use(self, order_id: str) -> None:
        if self.may_repeat_ids:
            self.used_ids.add(order_id)

    def margin_on(self, value: int) -> int:
        """Rounded up, in the exchange's favour."""
        return (times(value, self.margin_above) + self.margin_below - 1) // self.margin_below

    def equity(self) -> int:
        equity = self.cash
        for position in self.held:
            equity += position.value()
        return equity

    def exposure(self) -> int:
        value = 0
        for position in self.held:
            value += abs(position.value())
        return value

    def margin_used(self) -> int:
        return self.margin_on(self.exposure())

    def margin_reserved(self) -> int:
        value = fees = 0
        for position in self.held:
            value += position.opening_value(True) + position.opening_value(False)
            if position.buying_fees or position.selling_fees:
                fees += position.opening_fees()
        return self.margin_on(value) + fees

    def free(self) -> int:
        return self.equity() - self.margin_used() - self.margin_reserved()
