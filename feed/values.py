"""A public value: news of what a symbol is worth, which everyone hears over their own feed link."""

import logging
from collections.abc import Callable
from functools import partial
from math import exp, sqrt
from pathlib import Path
from random import Random

from engine.port import Batch
from feed.playback import Playback
from protocol.journal.commands import Command, Remember
from protocol.journal.events import Event, Remembered
from protocol.journal.notices import Notice, ValueSet
from protocol.journal.room import VALUE_KEY, remembering
from protocol.journal.state import State
from protocol.money import MAX_PRICE_NANOS, NANOS, amount, exact_nanos, price_nanos
from protocol.network.scheduling import Scheduler, next_beat
from protocol.reading.durations import duration_us
from protocol.settings.values import YEAR_US, Shock, ValueSettings

_GRAIN_NANOS = NANOS // 10**6
_log = logging.getLogger("tickyard")


class PublicValue:
    """It runs beside the engine, so that every feed publishes the same one to all its symbols.

    `jumps` goes up or down with equal chance, at Poisson times. `mean_reverting` is the fundamental
    of Wah and Wellman (2013, 3.3.1), which takes a step at every multiple of `every`. So does
    `geometric`, whose steps are in proportion to it and have no drift. `file` plays real prices.
    """

    def __init__(
        self,
        settings: ValueSettings,
        symbols: list[str],
        seed: int,
        scheduler: Scheduler,
        broadcast: Callable[[Notice], None],
        submit: Callable[[list[Command]], None] = lambda _: None,
        is_stored: bool = False,
    ) -> None:
        self._is_stored = is_stored
        self._submit = submit
        self._settings = settings
        self._symbols = symbols
        self._scheduler = scheduler
        self._broadcast = broadcast
        self._seed = f"{seed}/value/{symbols[0]}"
        self._random = Random(self._seed)
        self._jump = price_nanos(settings.jump)
        self._deviation = exact_nanos(settings.deviation)
        self._every_us = 0 if settings.every == "never" else duration_us(settings.every)
        self._nanos = self._mean = price_nanos(settings.start)
        self._own: list[Notice] = []
        self._stored: int | None = None

    def start(self, state: State, history: list[Event]) -> None:
        """After a restart it goes on from where it was, if that is stored, or the market was."""
        own = [
            market for market in state.markets if market.rules.settings.symbol == self._symbols[0]
        ]
        if self._settings.process == "file":
            playback = Playback(self._settings, self._seed)
            playback.begin(
                own[0].memory.get(playback.key, playback.at_us) if own else playback.at_us
            )
            self._play(playback, self._scheduler.now_us(), False)
        else:
            mark = state.marks_nanos.get(self._symbols[0], 0) * NANOS
            stored = own[0].memory.get(VALUE_KEY) if own and self._is_stored else None
            traded = mark // own[0].rules.settings.lot_nanos() if own and mark else None
            self._set(stored or traded or self._nanos)
            self._wait()
        for shock in self._settings.shocks:
            self._plan(shock, self._scheduler.now_us() + duration_us(shock.at))

    def on_batch(self, batch: Batch) -> None:
        """Trades do not move it. It is stored for the debrief, unless nothing else happens."""
        if self._nanos != self._stored and any(type(e) is not Remembered for e in batch.events):
            self._stored = self._nanos
            self._submit(remembering(self._symbols, self._nanos))

    def on_notice(self, notice: Notice) -> None:
        if self._own and notice is self._own[0]:
            self._own.pop(0)
        elif isinstance(notice, ValueSet) and notice.symbols == self._symbols and not notice.fake:
            self._nanos = exact_nanos(notice.value)

    def _set(self, nanos: int, fake: bool = False) -> None:
        if not fake:
            self._nanos = nanos
        self._own.append(ValueSet(self._scheduler.now_us(), self._symbols, amount(nanos), fake))
        self._broadcast(self._own[-1])

    def _wait(self) -> None:
        if not self._every_us:
            return
        now_us = self._scheduler.now_us()
        if self._settings.process == "jumps":
            wait_us = 1 + round(self._random.expovariate(1 / self._every_us))
            self._scheduler.call_at(now_us + wait_us, self._leap)
        else:
            step = self._compound if self._settings.process == "geometric" else self._revert
            self._scheduler.call_at((now_us // self._every_us + 1) * self._every_us, step)

    def _leap(self) -> None:
        up = self._random.random() < 0.5 or self._nanos <= self._jump
        self._set(self._nanos + (self._jump if up else -self._jump))
        self._wait()

    def _revert(self) -> None:
        pull = self._settings.reversion * (self._mean - self._nanos)
        nanos = self._nanos + pull + self._random.gauss(0, self._deviation)
        self._set(max(0, round(nanos / _GRAIN_NANOS)) * _GRAIN_NANOS)
        self._wait()

    def _compound(self) -> None:
        deviation = self._settings.yearly_volatility() * sqrt(self._every_us / YEAR_US)
        nanos = self._nanos * exp(self._random.gauss(-(deviation**2) / 2, deviation))
        self._set(max(1, min(MAX_PRICE_NANOS, round(float(f"{nanos:.9g}")))))
        self._wait()

    def _play(self, playback: Playback, began_us: int, has_moved: bool) -> None:
        self._set(playback.nanos)
        if has_moved:
            self._submit([Remember(self._symbols[0], playback.key, playback.at_us)])
        if playback.move_on():
            self._scheduler.call_at(
                began_us + playback.played_us, partial(self._play, playback, began_us, True)
            )
        else:
            name = Path(self._settings.file or "").name
            _log.warning(
                "notice: %s has ended, so the value stays at %s", name, amount(self._nanos)
            )

    def _plan(self, shock: Shock, due_us: int) -> None:
        self._scheduler.call_at(due_us, partial(self._strike, shock, due_us))

    def _strike(self, shock: Shock, due_us: int) -> None:
        self._set(max(0, self._nanos + exact_nanos(shock.size)), shock.fake)
        if shock.repeat is not None:
            self._plan(
                shock, next_beat(due_us, duration_us(shock.repeat), self._scheduler.now_us())
            )
