"""An engine of its own, in which one account holds every recorded order."""

from decimal import Decimal
from itertools import count

from engine.core.book import Level, Order
from engine.modes import new_engine
from lab.replay.messages import Levels
from protocol.journal import commands, events
from protocol.money import amount, plain
from protocol.settings.markets import MarketSettings

_ACCOUNT, _UNSEEN = "record", "unseen"


class Shadow:
    def __init__(self, nanos_per_tick: int, id_prefix: str) -> None:
        self.settings = MarketSettings(symbol="X", tick=plain(nanos_per_tick))
        self.now_us = 0
        self._engine = new_engine()
        self._engine.apply(commands.SetMarket(self.settings), 0)
        self._engine.apply(commands.SetAccount(_ACCOUNT, self_trade="allow", unlimited=True), 0)
        self._engine.take_events()
        self.market = self._engine.markets[0]
        self.book = self.market.book
        self._account = self._engine.context.accounts[_ACCOUNT]
        self.orders = self._account.orders
        self._nanos_per_tick = nanos_per_tick
        self._prefix = id_prefix
        self._serials = count(1)
        self._renamed: dict[int, str] = {}  # Orders whose recorded ID may have been used before.
        self._highest = -1
        self._sent: list[commands.Command] = []

    def take(self) -> tuple[list[commands.Command], list[events.Event]]:
        sent, self._sent = self._sent, []
        self._account.remember_ids([], [])  # No name is given twice, so none need be kept.
        return sent, self._engine.take_events()

    def find(self, order: int) -> Order | None:
        return self.orders.get(self._renamed.get(order) or f"{self._prefix}{order}")

    def levels(self, buy: bool, depth: int) -> Levels:
        side, found = self.book.side(buy), []
        for at in range(depth):
            if (level := side.at(at)) is None:
                break
            found.append((level.price, level.qty))
        return found

    def priced(self) -> list[list[tuple[Decimal, int]]]:
        """All the bids, and all the asks."""
        return [
            [(amount(level.price * self._nanos_per_tick), level.qty) for level in side.levels()]
            for side in (self.book.bids, self.book.asks)
        ]

    def level(self, buy: bool, price: int) -> Level | None:
        reached = self.book.side(buy).crossing(-price if buy else price)
        return reached[-1] if reached and reached[-1].price == price else None

    def add(self, order: int, buy: bool, price: int, qty: int) -> None:
        name = f"{self._prefix}{order}"
        if order <= self._highest:
            if len(self._renamed) > 2 * len(self.orders) + 1000:
                self._renamed = {n: own for n, own in self._renamed.items() if own in self.orders}
            name = self._renamed[order] = f"{name}-{next(self._serials)}"
        self._highest = max(self._highest, order)
        self._place(name, buy, price, qty, "gtc")

    def add_unseen(self, buy: bool, price: int, qty: int) -> None:
        """One order that stands for shares which the record shows, and never added."""
        self._place(f"{self._prefix}{_UNSEEN}{next(self._serials)}", buy, price, qty, "gtc")

    def is_unseen(self, order: Order) -> bool:
        return order.id.startswith(_UNSEEN, len(self._prefix))

    def hit(self, buy: bool, price: int, qty: int) -> None:
        """Sends an incoming order against the side `buy`."""
        self._place(f"{self._prefix}take{next(self._serials)}", not buy, price, qty, "ioc")

    def reduce(self, order: Order, qty: int) -> None:
        if qty >= order.left:
            self.apply(commands.Cancel(_ACCOUNT, order.id))
        elif qty:
            self.apply(commands.Amend(_ACCOUNT, order.id, 0, order.qty - qty))

    def revise(self, order: Order, price: int, left: int) -> None:
        nanos, total = price * self._nanos_per_tick, order.qty - order.left + left
        self.apply(commands.Amend(_ACCOUNT, order.id, nanos, total))

    def suspend(self) -> None:
        """Halts the market, so that orders can rest crossed as they do in the record."""
        if self.market.halt is None:
            self.apply(commands.Halt(0))

    def apply(self, command: commands.Command) -> None:
        self._sent.append(command)
        self._engine.apply(command, self.now_us)

    def _place(self, name: str, buy: bool, price: int, qty: int, tif: str) -> None:
        self.apply(
            commands.Place(_ACCOUNT, name, "X", "", buy, price * self._nanos_per_tick, qty, tif)
        )
