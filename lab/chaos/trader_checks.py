"""After a chaos run: what the Binance and FIX traders were told, against the journal."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from msgspec import Struct

from engine.core.engine import Engine
from lab.chaos.trader import Fill, Trader
from protocol.journal import events, rows
from protocol.money import PriceGrid

NATIVE = "native"
PROTOCOLS = {NATIVE: "native", "binance": "Binance", "fix": "FIX"}  # As each is printed.


class Activity(Struct):
    orders: int = 0
    fills: int = 0


class Dealings:
    """The traders' orders and fills as the journal has them, and a count for each protocol."""

    def __init__(self, traders: Sequence[Trader] = ()) -> None:
        self.orders: defaultdict[str, list[tuple[str, int]]] = defaultdict(list)
        self.fills: defaultdict[str, Counter[Fill]] = defaultdict(Counter)
        self._protocols = {trader.account: trader.protocol for trader in traders}
        self.protocols = {name: Activity() for name in (NATIVE, *self._protocols.values())}
        self._grids: dict[int, PriceGrid] = {}
        self._serials: dict[tuple[str, str], int] = {}

    def add(self, event: events.Event) -> None:
        if type(event) is events.MarketSet:
            self._grids[event.market] = PriceGrid(event.settings.tick)
        elif type(event) is events.Accepted:
            self._activity(event.account).orders += not event.closure
            if event.account in self._protocols:
                self.orders[event.account].append((rows.client_id(rows.accepted(event)), event.seq))
                self._serials[event.account, event.id] = event.seq
        elif type(event) is events.Traded:
            self._add_fill(event, event.buyer, event.buy_id, buy=True)
            self._add_fill(event, event.seller, event.sell_id, buy=False)

    def _add_fill(self, trade: events.Traded, account: str, id: str, buy: bool) -> None:
        self._activity(account).fills += 1
        if account in self._protocols:
            serial, price = self._serials[account, id], self._grids[trade.market].price(trade.price)
            self.fills[account][Fill(trade.trade_id, serial, buy, trade.qty, price)] += 1

    def _activity(self, account: str) -> Activity:
        return self.protocols[self._protocols.get(account, NATIVE)]


def check_traders(traders: Sequence[Trader], dealings: Dealings, engine: Engine) -> list[str]:
    found = [
        f"{trader.account}: {finding}"
        for trader in traders
        for finding in (
            *filter(None, [trader.failure]),
            *_orders(trader, dealings.orders[trader.account]),
            *_fills(trader, dealings.fills[trader.account]),
            *_position(trader, engine),
        )
    ]
    return found + [
        f"the {PROTOCOLS[name]} protocol never traded, so it was not tested"
        for name, activity in dealings.protocols.items()
        if not activity.fills
    ]


def _orders(trader: Trader, stored: list[tuple[str, int]]) -> list[str]:
    repeated = [id for id, times in Counter(id for id, _ in stored).items() if times > 1]
    missing = [id for id, _ in trader.accepted - set(stored)]
    return [
        *_tell(missing, "orders that it was told were accepted are not in the journal"),
        *_tell(repeated, "orders are in the journal more than once"),
        *_tell(list(trader.unanswered), "orders were never answered"),
        *_tell(trader.refusals, "sound requests were refused"),
    ]


def _fills(trader: Trader, stored: Counter[Fill]) -> list[str]:
    extra = trader.fills - stored
    differences = {
        "fills in the journal never reached it": list(stored - trader.fills),
        "fills reached it more than once": [fill for fill in extra if fill in stored],
        "fills that it was told of are not in the journal": [f for f in extra if f not in stored],
    }
    return [
        finding
        for what, fills in differences.items()
        for finding in _tell([f"trade {fill.trade_id}" for fill in fills], what)
    ]


def _position(trader: Trader, engine: Engine) -> list[str]:
    account = engine.context.accounts.get(trader.account)
    held = account.positions.get(trader.symbol) if account else None
    true = held.qty if held else 0
    summed = sum(fill.qty if fill.buy else -fill.qty for fill in trader.fills.elements())
    if trader.position == summed == true:
        return []
    return [
        f"its position is {true}, but it was told {trader.position} and its fills make {summed}"
    ]


def _tell(cases: list[str], what: str) -> list[str]:
    return [f"{len(cases)} {what}, such as {min(cases)}"] if cases else []
