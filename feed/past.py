"""Candles from before a market opened: a file's, and before those, ones made up from the seed."""

from bisect import bisect_left
from decimal import Decimal
from functools import cached_property
from itertools import pairwise
from math import exp, log, sqrt
from random import Random
from statistics import fmean

from protocol.journal.history import CandleRow
from protocol.journal.listing import Listing
from protocol.journal.prints import merged
from protocol.money import MAX_PRICE_NANOS, NANOS, price_nanos
from protocol.reading.durations import duration_us
from protocol.settings.prices import Bar, Prices
from protocol.settings.values import YEAR_US, ValueSettings

_MINUTE_US = 60 * 10**6
HOUR_US = 60 * _MINUTE_US
_MOST_ROWS = 45_000
_COARSER_US = (10**6, _MINUTE_US, 15 * _MINUTE_US, HOUR_US)
_TURNOVER_A_MINUTE = 100_000 * NANOS  # Of a made-up candle, on average.


class Past:
    """It follows from the settings, the seed and the time of the opening, so none is stored."""

    def __init__(self, value: ValueSettings, seed: str, listing: Listing, opened_us: int) -> None:
        self._listing, history_us = listing, value.history_us()
        prices = Prices(value.prices) if value.prices else None
        own_us = _MINUTE_US if prices is None else prices.step_us or 10**6
        lengths = [own_us, *(us for us in _COARSER_US if us > own_us and us % own_us == 0)]
        self.step_us = next((us for us in lengths if history_us <= _MOST_ROWS * us), lengths[-1])
        end_us = opened_us - opened_us % self.step_us
        real = [] if prices is None else _of_file(prices, value.skip_us(), history_us, end_us)
        self.made_up_until_us = real[0].start_us if real else end_us
        self.made_up_until_us -= self.made_up_until_us % self.step_us
        count = min(_MOST_ROWS, (self.made_up_until_us - end_us + history_us) // self.step_us)
        last = real[0].open if real else value.first_nanos()
        made_up = self._made_up(value, Random(f"{seed}/history"), last, count)
        self._rows = merged([self._row(bar) for bar in (*made_up, *real)], self.step_us)
        self._has_made_up = bool(made_up)
        self.first_us = self._rows[0].key if self._rows else None

    def between(self, since_us: int, until_us: int, length_us: int) -> list[CandleRow]:
        """The parts of candles of this length, after the last one before, whose close holds on."""
        rows = self._hours if length_us % HOUR_US == HOUR_US % self.step_us == 0 else self._rows
        first, end = (bisect_left(rows, us, key=_start) for us in (since_us, until_us))
        return rows[max(0, first - 1) : end]

    @cached_property
    def _hours(self) -> list[CandleRow]:
        return merged(self._rows, HOUR_US)

    def is_made_up(self, row: CandleRow, length_us: int) -> bool:
        """Whether any of the candle is."""
        is_served = length_us % self.step_us == 0 and self._has_made_up
        return is_served and row.key < self.made_up_until_us

    def _made_up(self, value: ValueSettings, random: Random, last: int, count: int) -> list[Bar]:
        """A walk backwards from `last`, with three steps to a candle."""
        kept, deviation = _walk(value, self.step_us / 3)
        usual = _TURNOVER_A_MINUTE * self.step_us / _MINUTE_US
        bars, away = [], 0.0
        for number in range(1, count + 1):
            path = [away]
            for _ in range(3):
                path.append(max(-20, min(20, kept * path[-1] + random.gauss(0, deviation))))
            away = path[-1]
            nanos = [max(1, min(MAX_PRICE_NANOS, round(last * exp(each)))) for each in path]
            volume = round(10**6 * usual * random.lognormvariate(-0.125, 0.5) / nanos[0])
            start_us = self.made_up_until_us - number * self.step_us
            bars.append(Bar(start_us, nanos[-1], max(nanos), min(nanos), nanos[0], volume))
        return bars[::-1]

    def _row(self, bar: Bar) -> CandleRow:
        tick = self._listing.grid.tick_nanos
        first, high, low, close = (max(1, (nanos + tick // 2) // tick) for nanos in bar[1:5])
        lots = min(2**50, bar.volume * 1000 // self._listing.lot_nanos)
        turnover = Decimal(lots * (high + low + close) // 3)
        return CandleRow(bar.start_us, bar.start_us, first, high, low, close, lots, turnover, 0)


def _start(row: CandleRow) -> int:
    return row.key


def _of_file(prices: Prices, skip_us: int, history_us: int, end_us: int) -> list[Bar]:
    """What precedes the part that is played, moved in time to end at the opening."""
    places = range(prices.index_at(skip_us - history_us - 1) + 1, prices.index_at(skip_us - 1) + 1)
    bars = map(prices.__getitem__, places)
    # A candle that is off the beat, as after a change of clocks, takes the nearest place.
    step_us = prices.step_us or 1
    return [
        bar._replace(start_us=end_us - max(1, round((skip_us - bar.start_us) / step_us)) * step_us)
        for bar in bars
    ]


def _walk(value: ValueSettings, step_us: float) -> tuple[float, float]:
    """How much of its distance the price's logarithm keeps in one step, and the noise it gains."""
    if value.prices:
        prices = Prices(value.prices)
        past = range(min(prices.index_at(value.skip_us() - 1) + 1, 10_000))
        bars = [prices[at] for at in past]  # The rest would tell how wild the future is.
        rates = [log(b.close / a.close) ** 2 / (b.start_us - a.start_us) for a, b in pairwise(bars)]
        if rates:
            return 1, sqrt(fmean(rates) * step_us)
    if value.process in ("geometric", "file"):
        return 1, value.yearly_volatility() * sqrt(step_us / YEAR_US)
    moves = 0 if value.every == "never" else step_us / duration_us(value.every)
    if value.process == "jumps":
        return 1, price_nanos(value.jump) / price_nanos(value.start) * sqrt(moves)
    kept, noise = 1 - value.reversion, float(value.deviation / value.start)
    spread = moves if kept == 1 else (1 - kept ** (2 * moves)) / (1 - kept**2)
    return kept**moves, noise * sqrt(spread)
