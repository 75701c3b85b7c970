"""Notices when the machine adds far more delay than the scenario sets.

A probe adds up what no setting asks for on a bot's way from news to order: how late a timer rings
here, how long the store takes, and how long one of the scenario's bots takes to answer a ping.
"""

import logging
from collections import deque
from collections.abc import Collection
from itertools import count
from statistics import median_low

from gateway.trader import Trader
from protocol.api.operating import Lag
from protocol.network.scheduling import Scheduler

_EVERY_US, _PROBES = 100_000, 50
_HARMLESS_US = 10_000  # A machine with time to spare stays below this.
_LOG_EVERY_US = 60_000_000
_log = logging.getLogger("tickyard.lag")


class LagWatch:
    def __init__(self, traders: Collection[Trader], bots: set[str], clock: Scheduler) -> None:
        """Only `bots` are pinged, since another client may answer pings only when it reads."""
        self._traders = traders
        self._bots = bots
        self._clock = clock
        self._extras_us: deque[int] = deque(maxlen=_PROBES)
        self._turns = count()
        self._quiet_until_us = 0

    def start(self) -> None:
        due_us = self._clock.now_us() + _EVERY_US
        self._clock.call_at(due_us, lambda: self._probe(due_us))

    def reading(self) -> Lag:
        set_us = min((each.round_trip_us for each in self._traders if each.sessions), default=0)
        if len(self._extras_us) < _PROBES:
            return Lag(None, set_us, None)
        extra_us = sorted(self._extras_us)[_PROBES * 9 // 10 - 1]
        warning = (
            f"This machine is busy: it often adds {extra_us / 1000:,.0f} ms or more to a round "
            f"trip, where the shortest is set to {set_us / 1000:g} ms. Races may end otherwise "
            "than the latencies say. A simulation is not affected."
        )
        return Lag(extra_us, set_us, warning if extra_us > max(_HARMLESS_US, set_us) else None)

    def _probe(self, due_us: int) -> None:
        self.start()
        connected = [trader for trader in self._traders if trader.sessions]
        bots = [trader for trader in connected if trader.name in self._bots]
        stored_us = [us for trader in connected if (us := trader.take_store_us())]
        since_us = due_us - median_low(stored_us or [0])
        if bots:
            bots[next(self._turns) % len(bots)].echo(lambda: self._note(since_us))
        else:
            self._note(since_us if connected else self._clock.now_us())

    def _note(self, since_us: int) -> None:
        now_us = self._clock.now_us()
        self._extras_us.append(now_us - since_us)
        if now_us >= self._quiet_until_us and (warning := self.reading().warning):
            self._quiet_until_us = now_us + _LOG_EVERY_US
            _log.info(warning)
