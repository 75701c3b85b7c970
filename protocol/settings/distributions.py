"""The distributions that a link's delays are drawn from, in microseconds and never below zero."""

import math
import re
from functools import lru_cache
from random import Random
from typing import Final, TypeAlias

from protocol.reading.durations import MAX_DURATION_US, duration_us, positive_us, range_us

Delay: TypeAlias = str | list[str]

_CALL: Final = re.compile(r"(\w+) ?\((.*)\)")
_TAIL: Final = 5  # Standard deviations. One draw in three million lies further out.


class Distribution:
    def __init__(self, longest_us: int) -> None:
        self.longest_us = longest_us  # Where there is no limit, it leaves out the far tail.
        self.is_constant = False

    def draw(self, random: Random) -> int:
        raise NotImplementedError


class _Uniform(Distribution):
    def __init__(self, low: int, high: int) -> None:
        super().__init__(high)
        self.is_constant = low == high
        self._low = low
        self._choices = high - low + 1
        self._bits = self._choices.bit_length()

    def draw(self, random: Random) -> int:
        """It draws what `randint` would, without that function's layers of calls."""
        if self.is_constant:
            return self._low
        while (drawn := random.getrandbits(self._bits)) >= self._choices:
            pass
        return self._low + drawn


class _Normal(Distribution):
    def __init__(self, mean: int, deviation: int) -> None:
        super().__init__(mean + _TAIL * deviation)
        self._mean = mean
        self._deviation = deviation

    def draw(self, random: Random) -> int:
        return max(0, round(random.gauss(self._mean, self._deviation)))


class _Lognormal(Distribution):
    def __init__(self, median: int, sigma: float) -> None:
        super().__init__(min(MAX_DURATION_US, round(median * math.exp(_TAIL * sigma))))
        self._mu = math.log(median)
        self._sigma = sigma

    def draw(self, random: Random) -> int:
        return min(MAX_DURATION_US, round(random.lognormvariate(self._mu, self._sigma)))


class _Sampled(Distribution):
    def __init__(self, samples: list[int]) -> None:
        super().__init__(max(samples))
        self._samples = samples

    def draw(self, random: Random) -> int:
        return random.choice(self._samples)


def distribution(delay: Delay) -> Distribution:
    if isinstance(delay, str):
        return _written(delay)
    if not delay:
        raise ValueError("a list of sample delays cannot be empty")
    return _Sampled([duration_us(sample) for sample in delay])


@lru_cache(maxsize=1024)
def _written(delay: str) -> Distribution:
    call = _CALL.fullmatch(delay.strip().lower())
    if call is None:
        return _Uniform(*range_us(delay))
    # The comma that parts the two follows a unit, so a decimal comma does not.
    first, second = [
        *re.split(r"(?<=[^\d\s])\s*,|(?<=^0),(?!\d+\s*\D+[,;])|;", call[2], maxsplit=1),
        "",
    ][:2]
    if call[1] == "uniform" and second:
        return distribution(f"{first}..{second}")
    if call[1] == "normal" and second:
        return _Normal(duration_us(first), duration_us(second))
    if call[1] == "lognormal" and re.fullmatch(r"\d(\.\d+)?", second.strip()):
        return _Lognormal(positive_us(first, "a median"), float(second))
    raise ValueError(
        f"{delay[:60]!r} is no delay; write '5ms', '1ms..3ms', 'normal(5ms, 1ms)', "
        "'lognormal(5ms, 0.5)', a list of samples or, in a scenario file, 'samples(FILE)'"
    )
