"""A flow played through the whole core: IDs, checks, buying power, positions and events."""

from collections.abc import Sequence
from decimal import Decimal
from time import perf_counter

from benchmarks.flows import Step, Trades
from engine.core.engine import Engine
from engine.modes import new_engine
from protocol.journal.commands import Cancel, Command, Place, SetAccount, SetMarket
from protocol.journal.events import Traded
from protocol.settings.markets import MarketSettings

CENT = 10**7
TRADERS = 10
_BATCH = 100


def opened(mode: str = "cda", traders: int = TRADERS) -> Engine:
    engine = new_engine()
    engine.apply(SetMarket(MarketSettings(symbol="X", mode=mode)), 0)
    for number in range(traders):
        engine.apply(SetAccount(str(number), Decimal(10**9), Decimal("0.1"), self_trade="allow"), 0)
    return engine


def commands(steps: list[Step], traders: int = TRADERS) -> list[Command]:
    names = list(map(str, range(traders)))
    return [
        Place(names[number % traders], str(number), "X", "", buy, price * CENT, qty)
        if qty
        else Cancel(names[number % traders], str(number))
        for number, buy, price, qty in steps
    ]


def timed(engine: Engine, todo: Sequence[Command], apart_us: int = 0) -> float:
    """Seconds. Events are taken after every 100 commands, as the sequencer would take them."""
    batches = [todo[first : first + _BATCH] for first in range(0, len(todo), _BATCH)]
    apply, now_us = engine.apply, engine.context.now_us
    engine.take_events()
    started = perf_counter()
    for batch in batches:
        for command in batch:
            apply(command, now_us)
            now_us += apart_us
        engine.take_events()
    return perf_counter() - started


def trades_of(steps: list[Step]) -> Trades:
    engine = opened()
    for command in commands(steps):
        engine.apply(command, 0)
    return [
        (event.price, event.qty, max(ids), min(ids))
        for event in engine.take_events()
        if type(event) is Traded
        for ids in [(int(event.buy_id), int(event.sell_id))]
    ]
