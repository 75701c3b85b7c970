"""A public value: news of what a symbol is worth, which everyone hears over their own feed link."""

from collections.abc import Callable
from random import Random

from engine.port import Batch
from protocol.durations import duration_us
from protocol.events import Event
from protocol.money import amount, exact_nanos, price_nanos
from protocol.notices import Notice, ValueSet
from protocol.scenario import ValueSettings
from protocol.scheduling import Scheduler
from protocol.state import State


class PublicValue:
    """Jumps up or down with equal chance, at Poisson times. Its symbols all share it.

    It runs beside the engine, so that every feed publishes the same one.
    """

    def __init__(
        self,
        settings: ValueSettings,
        symbols: list[str],
        seed: int,
        scheduler: Scheduler,
        broadcast: Callable[[Notice], None],
    ) -> None:
        self._symbols = symbols
        self._scheduler = scheduler
        self._broadcast = broadcast
        self._random = Random(f"{seed}/value/{symbols[0]}")
        self._jump = price_nanos(settings.jump)
        self._every_us = 0 if settings.every == "never" else duration_us(settings.every)
        self._nanos = price_nanos(settings.start)
        self._own: list[Notice] = []

    def start(self, state: State, history: list[Event]) -> None:
        """After a restart it goes on from where the market left off."""
        self._set(state.marks_nanos.get(self._symbols[0]) or self._nanos)

    def on_batch(self, batch: Batch) -> None:
        """Trades do not move it."""

    def on_notice(self, notice: Notice) -> None:
        if self._own and notice is self._own[0]:
            self._own.pop(0)
        elif isinstance(notice, ValueSet) and notice.symbols == self._symbols:
            self._nanos = exact_nanos(notice.value)

    def _set(self, nanos: int) -> None:
        self._nanos, now_us = nanos, self._scheduler.now_us()
        self._own.append(ValueSet(now_us, self._symbols, amount(nanos)))
        self._broadcast(self._own[-1])
        if self._every_us:
            wait_us = 1 + round(self._random.expovariate(1 / self._every_us))
            self._scheduler.call_at(now_us + wait_us, self._move)

    def _move(self) -> None:
        up = self._random.random() < 0.5 or self._nanos <= self._jump
        self._set(self._nanos + (self._jump if up else -self._jump))
