"""Circuit breakers: the classic fixed halt, and Sellberg's (2010) calls that stretch.

Both measure a price's move from a reference, which is the setting's or else the first price. It
starts over from the last price after a halt, and at the end of each `window`.
"""

from engine.core.market import Market
from protocol.money import NANOS, price_nanos, share_nanos
from protocol.reading.durations import duration_us


class Breaker:
    def __init__(self, market: Market) -> None:
        self._market = market
        settings = market.settings.breaker
        self._kind = "" if settings is None else str(settings.kind)
        if settings is not None:
            self._threshold = share_nanos(settings.threshold, "threshold")
            self._reference = 0 if settings.reference is None else price_nanos(settings.reference)
            self._window_us = duration_us(settings.window or "0")
            self._duration_us = duration_us(settings.duration)
            self._extra_us = duration_us(settings.extra)
            self._max_extra_us = duration_us(settings.max_extra)
            self._per = share_nanos(settings.per, "per")
            self._in_steps = settings.growth == "steps"
            self._turnover = settings.turnover or 0

    def halt_us(self) -> int:
        """How long to halt for after the trades just made, or 0."""
        if not self._kind:
            return 0
        beyond = self._beyond(self._market.last_price)
        return self._duration_us if self._kind == "halt" and beyond >= 0 else 0

    def extra_us(self, price: int, volume: int) -> int:
        """What X and Y gain in a call that would trade `volume` at `price`."""
        if self._kind != "stretch" or not price:
            return 0
        beyond = self._beyond(price)
        if beyond <= 0:
            return 0
        extra_us = self._extra_us * beyond // self._per
        if self._in_steps:
            extra_us = self._extra_us * (beyond // self._per)
        if self._turnover:
            traded = self._market.volume - self._market.recall("breaker.volume") + volume
            extra_us = extra_us * traded // self._turnover
        return min(extra_us, self._max_extra_us)

    def start_over(self) -> None:
        if self._kind and self._market.last_price:
            self._anchor(self._market.last_price * self._market.tick_nanos)

    def reset(self) -> None:
        """Its settings have changed, so it counts from their reference or else from now."""
        last = self._market.last_price * self._market.tick_nanos
        if self._kind:
            self._anchor(self._reference or last)
            self._market.remember("breaker.last", last)

    def _anchor(self, nanos: int) -> None:
        market = self._market
        market.remember("breaker.reference", nanos)
        market.remember("breaker.since_us", market.now_us)
        market.remember("breaker.volume", market.volume)

    def _beyond(self, price: int) -> int:
        """By how much the move to `price` exceeds the threshold, in nanos of the reference."""
        market = self._market
        last = market.last_price * market.tick_nanos
        if not market.recall("breaker.reference"):
            self._anchor(self._reference or market.first_price * market.tick_nanos)
        elif (
            self._window_us and market.now_us - market.recall("breaker.since_us") >= self._window_us
        ):
            # The price before this one, or a crash that opens a window would be its own reference.
            self._anchor(market.recall("breaker.last") or last or self._reference)
        if self._window_us:
            market.remember("breaker.last", last)
        reference = market.recall("breaker.reference")
        if not reference:
            return -1
        return abs(price * market.tick_nanos - reference) * NANOS // reference - self._threshold
