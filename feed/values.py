"""A public value: news of what a symbol is worth, which everyone hears over their own feed link."""

from random import Random

from feed.topics import Topic
from protocol.durations import duration_us
from protocol.marketdata import Value
from protocol.money import amount, price_nanos
from protocol.scenario import ValueSettings
from protocol.scheduling import Scheduler


class PublicValue:
    """Jumps up or down with equal chance, at Poisson times. Its symbols all share it."""

    def __init__(
        self, settings: ValueSettings, symbols: list[str], seed: int, scheduler: Scheduler
    ) -> None:
        self.topics = {symbol: Topic() for symbol in symbols}
        self._scheduler = scheduler
        self._random = Random(f"{seed}/value/{symbols[0]}")
        self._jump = price_nanos(settings.jump)
        self._every_us = 0 if settings.every == "never" else duration_us(settings.every)
        self._nanos = price_nanos(settings.start)
        self._set_us = scheduler.now_us()

    def start(self) -> None:
        if self._every_us:
            wait_us = 1 + round(self._random.expovariate(1 / self._every_us))
            self._scheduler.call_at(self._scheduler.now_us() + wait_us, self._move)

    def current(self, symbol: str) -> Value:
        return Value(symbol, self._set_us, amount(self._nanos))

    def set(self, nanos: int) -> None:
        self._nanos, self._set_us = nanos, self._scheduler.now_us()
        for symbol, topic in self.topics.items():
            topic.publish(self.current(symbol))

    def _move(self) -> None:
        up = self._random.random() < 0.5 or self._nanos <= self._jump
        self.set(self._nanos + (self._jump if up else -self._jump))
        self.start()
