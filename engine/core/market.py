"""What a mechanism may do to its market. Each action changes the ledger and emits its event."""

from decimal import Decimal
from hashlib import blake2b
from operator import index
from typing import Final, SupportsIndex, cast

from engine.core import buying_power
from engine.core.accounts import Account, Position
from engine.core.arithmetic import times
from engine.core.book import Order
from engine.core.fees import AUCTION, HOUSE, MAKER, TAKER
from engine.core.ledger import Ledger
from protocol.journal.commands import Conditions, SetAccount
from protocol.journal.events import (
    Accepted,
    AccountSet,
    Amended,
    AuctionHeld,
    BatchStarted,
    CallChanged,
    Cancelled,
    Remembered,
    TimerSet,
    Traded,
)
from protocol.money import NO_FEE, amount

_SKIPPED: Final = "timer.skipped"


def _whole(number: object) -> int:
    """A plug-in's slip is told at its own line, and not when the journal cannot be read back."""
    whole = index(cast(SupportsIndex, number))
    if whole.bit_length() > 63:
        raise OverflowError("the market takes whole numbers of up to 64 bits")
    return int(whole)


class Market(Ledger):
    @property
    def now_us(self) -> int:
        return self.context.now_us

    @property
    def house(self) -> str:
        """The name of the market's own account, which has no limits."""
        return f"house:{self.settings.symbol}:{self.settings.venue}"

    def quote(self, buy: bool, price: int, qty: int) -> Order:
        """Rests a limit order of the house. No mechanism is told of it."""
        price, qty = _whole(price), _whole(qty)
        if price < 1 or price * self.tick_nanos > self.dearest_nanos or qty < 1:
            raise ValueError(f"the house cannot quote {qty} at {price} ticks")
        house = self.open_house(self.house)
        order = Order(self.last_number + 1, bool(buy), price, qty)
        order.id = str(order.number)
        self.accept(house, order)
        self.rest(order)
        return order

    def quotes(self) -> list[Order]:
        """The open orders of the house, the oldest first."""
        house = self.context.accounts.get(self.house)
        return [] if house is None else sorted(house.orders.values(), key=lambda o: o.number)

    def can_afford(self, order: Order, price: int, qty: int) -> bool:
        return buying_power.can_afford(self, order, price, qty)

    def accept(self, account: Account, order: Order, conditions: Conditions | None = None) -> None:
        """Makes a checked order open, and tells its owner."""
        context = self.context
        order.market = self.index
        order.account = account.name
        self.enter(account, order, conditions)
        context.events.append(
            Accepted(
                context.now_us,
                account.name,
                context.next_seq(account),
                order.id,
                self.index,
                order.number,
                order.buy,
                order.price,
                order.qty,
                order.tif,
                order.post_only,
                order.expires_us,
                order.self_trade,
                order.closure,
                conditions,
                order.tether,
            )
        )

    def trade(
        self, buy: Order, sell: Order, price: int, qty: int, taker: str = "", is_free: bool = False
    ) -> None:
        """`taker` is the side that took liquidity, "buy" or "sell", or "" if neither did."""
        if not (isinstance(price, int) and isinstance(qty, int) and isinstance(taker, str)):
            raise TypeError("a trade takes whole ticks, a whole quantity and the taker as text")
        if buy.reduce_only or sell.reduce_only:
            # A mechanism may have planned this trade before an earlier one cut the order down.
            qty = self._within_position(buy, self._within_position(sell, qty))
            if not qty:
                return
        if self.budgets:
            qty = self._within_budget(buy, price, self._within_budget(sell, price, qty))
            if not qty:
                return
        if not buy.buy or sell.buy or qty < 1 or qty > buy.left or qty > sell.left:
            raise ValueError(f"{buy.id} cannot buy {qty} from {sell.id}")
        if price < 1 or price > buy.rank or -price > sell.rank:
            raise ValueError(f"{price} ticks is beyond the limit of {buy.id} or {sell.id}")
        context = self.context
        buyer, seller = self.account_of(buy), self.account_of(sell)
        self.fill(buyer, buy, price, qty)
        self.fill(seller, sell, price, qty)
        self.print_trade(price, qty, buy.closure or sell.closure)
        buy_fee = sell_fee = NO_FEE
        if (self.fees.any or buyer.fees.any or seller.fees.any) and not is_free:
            buy_fee = self._charge_for(buyer, price, qty, taker, "buy")
            sell_fee = self._charge_for(seller, price, qty, taker, "sell")
        context.events.append(
            Traded(
                context.now_us,
                self.index,
                self.trades,
                price,
                qty,
                taker,
                buy.account,
                context.next_seq(buyer),
                buy.id,
                buy.number,
                buy.left,
                sell.account,
                context.next_seq(seller),
                sell.id,
                sell.number,
                sell.left,
                buy.closure,
                sell.closure,
                buy_fee,
                sell_fee,
            )
        )
        if self.reduce_only_orders:
            self.trim_all(buyer.position(self.instrument))
            self.trim_all(seller.position(self.instrument))

    def amend(
        self, account: Account, order: Order, price: int, qty: int, stop: int, why: str
    ) -> bool:
        """Applies a checked amend, and tells its owner. Returns whether the order left the book."""
        context, moved = self.context, self.revise(account, order, price, qty, stop)
        context.events.append(
            Amended(
                context.now_us,
                account.name,
                context.next_seq(account),
                order.id,
                self.index,
                order.number,
                price,
                qty,
                order.left,
                order.place,
                stop * self.tick_nanos,
                why,
            )
        )
        return moved

    def trim(self, order: Order, most: int, why: str = "reduce_only") -> bool:
        """Cuts an order down to `most`. Returns whether it was larger."""
        if not order.left or order.left <= most:
            return False
        if most <= 0:
            self.cancel(order, why)
        else:
            qty = order.qty - order.left + most
            self.amend(self.account_of(order), order, order.price, qty, 0, why)
        return True

    def trim_to_budget(self, order: Order, price: int) -> bool:
        """Cuts an order for an amount down to the lots that the amount comes to at this price."""
        budget = self.budgets.get(order.number)
        return budget is not None and self.trim(order, budget // self.nanos(price), "amount")

    def trim_all(self, position: Position) -> bool:
        """Leaves none of its reduce-only orders here larger than the position. A stop may be."""
        over = [
            order
            for order in position.reduce_only
            if order.market == self.index and order.number > 0
            if order.left > position.reducible(order.buy)
        ]
        for order in sorted(over, key=lambda order: order.number):
            self.trim(order, position.reducible(order.buy))
        return bool(over)

    def cancel(self, order: Order, reason: str) -> None:
        """Cancels whatever is left of an order."""
        qty = order.left
        if not isinstance(reason, str):
            raise TypeError("the reason for a cancel is text")
        if qty:
            context, account = self.context, self.account_of(order)
            self.shrink(account, order, qty)
            seq = context.next_seq(account)
            context.events.append(
                Cancelled(
                    context.now_us,
                    order.account,
                    seq,
                    order.id,
                    self.index,
                    order.number,
                    qty,
                    reason,
                )
            )

    def cancel_unfilled(self, order: Order) -> None:
        """Ends an order that may not rest."""
        self.cancel(order, order.tif if order.price or order.tif == "fok" else "no_liquidity")

    def prevent_self_trade(self, incoming: Order, resting: Order) -> bool:
        """Applies the incoming order's rule. Returns whether the two must not trade."""
        rule = incoming.self_trade
        if resting.account != incoming.account or rule == "allow":
            return False
        if rule != "cancel_incoming":
            self.cancel(resting, "self_trade")
        if rule != "cancel_resting":
            self.cancel(incoming, "self_trade")
        return True

    def wake_at(self, due_us: int | None) -> None:
        """Sets the market's one timer, or with None stops it."""
        if due_us is not None:
            due_us = _whole(due_us)
            if due_us <= self.now_us:
                # A mechanism that counts its own periods cannot know that some were skipped.
                if not self.recall(_SKIPPED):
                    raise ValueError("a timer must be set for a later time than now")
                due_us = self.now_us + 1
        if due_us != self.timer_us:
            self.set_timer(due_us)
            self.context.events.append(TimerSet(self.now_us, self.index, due_us))

    def skip_periods(self, until_us: int) -> None:
        """Moves a timer that has just been set again on by whole periods, up to `until_us`."""
        due_us = self.timer_us
        if due_us is not None and until_us - due_us >= due_us - self.now_us:
            self.remember(_SKIPPED, 1)
            self.wake_at(until_us - (until_us - due_us) % (due_us - self.now_us))

    def remember(self, key: str, value: int) -> None:
        """Keeps a number across restarts, which a mechanism's own attributes do not survive."""
        if value != self.recall(key):
            value = _whole(value)
            if not isinstance(key, str):
                raise TypeError("a key to remember is text")
            self.memory[key] = value
            self.context.events.append(Remembered(self.now_us, self.index, key, value))

    def recall(self, key: str) -> int:
        return self.memory.get(key, 0)

    def draw(self, label: str, below: int) -> int:
        """A number from 0 up to `below`, fixed by the seed, the market, the batch and `label`."""
        return self._drawn(f"{self.batch}/{label}", below)

    def lottery(self, label: str, below: int) -> int:
        """A draw that goes by the number of trades, since that of batches can be a secret."""
        return self._drawn(f"trade {self.trades}/{label}", below)

    def _drawn(self, label: str, below: int) -> int:
        text = f"{self.rules.seed}/{self.index}/{label}"
        return int.from_bytes(blake2b(text.encode(), digest_size=16).digest(), "big") % below

    def start_batch(self, first: Order | None = None) -> None:
        self.open_batch(first)
        number = 0 if first is None else first.number
        self.context.events.append(BatchStarted(self.now_us, self.index, number))

    def announce_call(self, price: int, volume: int, imbalance: int) -> None:
        numbers = _whole(price), _whole(volume), _whole(imbalance)
        self.call = CallChanged(self.now_us, self.index, True, *numbers)
        self.context.events.append(self.call)

    def announce_no_call(self) -> None:
        if self.call is not None:
            self.call = None
            self.context.events.append(CallChanged(self.now_us, self.index, False, 0, 0, 0))

    def announce_result(self, price: int, volume: int) -> None:
        self.call = None
        self.context.events.append(
            AuctionHeld(self.now_us, self.index, _whole(price), _whole(volume))
        )

    def open_house(self, name: str) -> Account:
        context = self.context
        if name not in context.accounts:
            terms = SetAccount(name, self_trade="allow", unlimited=True)
            context.open_account(terms)
            context.events.append(AccountSet(self.now_us, terms))
        return context.accounts[name]

    def _charge_for(self, account: Account, price: int, qty: int, taker: str, side: str) -> Decimal:
        role = AUCTION if not taker else TAKER if taker == side else MAKER
        nanos = self.fees.due(account.fees, role, self.nanos(price), qty)
        proceeds = times(self.nanos(price), qty)
        if nanos > proceeds and side == "sell" and not account.unlimited:
            # It can always close a position, so it never pays the rest with cash that it lacks.
            nanos = max(proceeds, min(nanos, account.free()))
        if not nanos:
            return NO_FEE
        self.open_house(HOUSE)
        self.charge(account, nanos)
        return amount(nanos)

    def _within_budget(self, order: Order, price: int, qty: int) -> int:
        budget = self.budgets.get(order.number)
        if budget is None or times(self.nanos(price), qty) <= budget:
            return qty
        self.trim_to_budget(order, price)
        return order.left

    def _within_position(self, order: Order, qty: int) -> int:
        if not order.reduce_only:
            return qty
        return max(0, min(qty, order.left, self.position_of(order).reducible(order.buy)))
