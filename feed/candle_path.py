"""A path through a candle: a fair random walk, given that it made just that candle.

The walk steps up or down between evenly spaced levels. A backward pass finds how likely it is,
from each level, to touch both extremes, pass neither and end at the close. Each step is then drawn
in proportion. So if the candles are those of a random walk, the path is a random walk too.

The walk lasts a number of stages, each of which ends by chance. The fewer they are, the more its
length, and with that the candle's volatility, is left to the candle itself.
"""

from math import exp, gcd, log
from random import Random
from typing import Final

from protocol.settings.prices import Bar

LOOK_BACK: Final = 100  # Candles.
_LOW: Final = 1  # The extremes that are still to be touched, as bits.
_HIGH: Final = 2
# Shares of a candle's standard deviation: a step's bounds, and the least move that is shown.
_FINEST: Final = 1 / 32
_COARSEST: Final = 0.4
_STRIDE: Final = 0.15
_LONGEST_STEP: Final = 0.001  # Of the price, unless that is finer than the finest.
_MOST_STAGES: Final = 48
# Of the logarithm of Garman and Klass's (1980) estimate of a Brownian motion's deviation.
_BIAS: Final = -0.06
_VARIANCE: Final = 0.06
_ENOUGH_PRICES: Final = 20


def candle_path(bars: list[Bar], random: Random) -> list[tuple[float, int]]:
    """Prices through the last of these bars, each after a share of its length.

    The earlier bars tell how lively and how smooth the market is.
    """
    bar = bars[-1]
    if bar.high == bar.low:
        return [(0.0, bar.open)]
    span, grid = bar.high - bar.low, _grid(bars)
    deviation, stages, share = _liveliness(bars)
    deviation = max(span / 4, min(4.0 * span, deviation))
    step = max(_FINEST * deviation, min(share * deviation, _LONGEST_STEP * bar.open))
    top = max(1, round(span / step))
    top = span // grid if 1.5 * top > span // grid else top
    # The part steps from the open and to the close take a third of a step's variance.
    ending = stages / (stages + max(0.1, (deviation * top / span) ** 2 - 1 / 3))
    starts, ends = (_nearness((at - bar.low) * top / span, top) for at in (bar.open, bar.close))
    walk = _walk(starts, _odds(ends, stages, ending), ending, random)
    count, stride = len(walk) + 2, max(1, round(_STRIDE * deviation * top / span))
    path = [(0.0, bar.open)]
    for at in _shown(walk, stride):
        path.append(
            ((at + 1) / count, bar.low + (2 * walk[at] * span // grid + top) // (2 * top) * grid)
        )
    return [*path, (1 - 1 / count, bar.close)]


def _shown(walk: list[int], stride: int) -> list[int]:
    """The steps at which it has gone a stride, or less if that could make a new extreme.

    To show the candle's extremes alone would give them away. The distance is the same up and down,
    or the wait for the next price would tell its direction.
    """
    shown, distance = [0], 1
    last = lowest = highest = walk[0]
    for at, level in enumerate(walk):
        if abs(level - last) >= distance:
            shown.append(at)
            last, lowest, highest = level, min(lowest, level), max(highest, level)
            distance = min(stride, highest - level + 1, level - lowest + 1)
    return shown


def _walk(
    starts: list[float], odds: list[list[list[float]]], ending: float, random: Random
) -> list[int]:
    top, stage, needs, moving = len(starts) - 2, len(odds) - 1, _LOW | _HIGH, (1 - ending) / 2
    weights = [start * odd for start, odd in zip(starts, odds[stage][needs], strict=True)]
    at, walk = random.choices(range(top + 2), weights)[0], []
    while stage:
        walk.append(at - 1)
        needs &= ~((_LOW if at == 1 else 0) | (_HIGH if at == top else 0))
        row = odds[stage][needs]
        down, up = moving * row[at - 1], moving * row[at + 1]
        draw = random.random() * (down + up + ending * odds[stage - 1][needs][at])
        if draw < down + up:
            at += 1 if draw >= down else -1
        else:
            stage -= 1
    return walk


def _odds(ends: list[float], stages: int, ending: float) -> list[list[list[float]]]:
    """Of making the candle, by the stages that are left, the extremes needed, and the level."""
    top, moving = len(ends) - 2, (1 - ending) / 2
    factors = [moving]
    for _ in range(top):
        factors.append(moving / (1 - moving * factors[-1]))
    nothing = [0.0] * len(ends)
    odds = [[ends, nothing, nothing, nothing]]
    for _ in range(stages):
        rows: list[list[float]] = []
        for needs in range(4):
            row, later = nothing.copy(), odds[-1][needs]
            first, last = 2 if needs & _LOW else 1, top - 1 if needs & _HIGH else top
            if needs & _LOW:
                row[1] = rows[needs - _LOW][1]
            if needs & _HIGH:
                row[top] = rows[needs - _HIGH][top]
            # Each level's odds depend on its neighbours', which one sweep each way solves.
            for at in range(first, last + 1):
                row[at] = (ending * later[at] / moving + row[at - 1]) * factors[at - first]
            for at in range(last, first - 1, -1):
                row[at] += factors[at - first] * row[at + 1]
            rows.append(row)
        odds.append(rows)
    return odds


def _nearness(place: float, top: int) -> list[float]:
    """Shares a price out between the levels around it. Beyond each extreme is one with nothing."""
    return [0.0, *[max(0.0, 1 - abs(level - place)) for level in range(top + 1)], 0.0]


def _liveliness(bars: list[Bar]) -> tuple[float, int, float]:
    """A candle's usual deviation, the stages that suit its spread, and a step's share of it."""
    moved = [bar for bar in bars if bar.high > bar.low]
    logs = [
        log(0.5 * float(bar.high - bar.low) ** 2 - 0.386 * float(bar.close - bar.open) ** 2) / 2
        for bar in moved
    ]
    mean = sum(logs) / len(logs)
    # How far the logarithm of the variance lies from its mean, and how unsure that mean is.
    spread = 4 * max(0.0, sum([(each - mean) ** 2 for each in logs]) / len(logs) - _VARIANCE)
    stages = max(1, min(_MOST_STAGES, round(1 / (spread + 1 / len(logs)))))
    # A walk of fewer and larger steps more often opens or closes at an extreme, and falls short of
    # a Brownian motion's range by about one step.
    ends = sum([(b.open in (b.high, b.low)) + (b.close in (b.high, b.low)) for b in moved])
    share = min(_COARSEST, 2 * ends / (4 * len(moved)))
    return exp(mean - _BIAS + 0.25 / stages) / (1 - 0.8 * share), stages, share


def _grid(bars: list[Bar]) -> int:
    """The file's tick, since among finer prices a round one would be known for an extreme.

    A few round prices are no proof of a tick.
    """
    prices = {price for bar in bars for price in (bar.open, bar.high, bar.low, bar.close)}
    fine = int(10 ** max(0, len(str(bars[-1].low)) - 5))
    return gcd(*prices, 0 if len(prices) >= _ENOUGH_PRICES else fine)
