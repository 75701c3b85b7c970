"""An account as Binance's API shows it, and what a method hands back to be asked of the engine."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from engine.port import Query
from gateway.service import Gateway
from gateway.trader import Trader
from protocol.binance.methods import Method
from protocol.binance.params import Params
from protocol.binance.symbols import Symbols
from protocol.journal import ids


class Account:
    def __init__(self, gateway: Gateway, trader: Trader, symbols: Symbols) -> None:
        self.gateway = gateway
        self.trader = trader
        self.name = trader.name
        self.symbols = symbols
        # The IDs of the cancels that are under way, by the order's serial or else its client ID.
        self.cancel_ids: dict[int | str | None, str] = {}

    @property
    def number(self) -> int:
        return self.gateway.numbers.get(self.name, 0)

    def order_id(self, serial: int) -> int:
        return ids.order_id(self.number, serial)

    def serial(self, order_id: int) -> int:
        return ids.serial(self.number, order_id)


class Step(NamedTuple):
    """`show` gets the engine's answer at the moment when that is true, or None without a query."""

    query: Query | None
    show: Callable[[Any], object]
    begin: Callable[[], None] = lambda: None  # What to do first, once every check has passed.
    reads: bool = True  # Whether the client learns what the engine answers.


Private: TypeAlias = Method[Callable[[Account, Params], Step]]
