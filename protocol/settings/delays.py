"""Latency settings, and the distributions that their delays are drawn from."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from random import Random
from typing import Annotated, TypeAlias

from msgspec import Meta

from protocol.reading.durations import MAX_DURATION_US, duration_us, positive_us, range_us
from protocol.terms import Settings

Delay: TypeAlias = str | list[str]
Draw: TypeAlias = Callable[[Random], int]

_CALL = re.compile(r"(\w+) ?\((.*)\)")
_BANDWIDTH = re.compile(r"(\d{1,12}(?:\.\d{1,9})?) ?([kMG]?)(B|bit)/s")


def distribution(delay: Delay) -> Draw:
    """A function that draws delays in microseconds, never below zero."""
    if isinstance(delay, list):
        samples = [duration_us(sample) for sample in delay]
        if not samples:
            raise ValueError("a list of sample delays cannot be empty")
        return lambda random: random.choice(samples)
    return _written(delay)


@lru_cache(maxsize=1024)
def _written(delay: str) -> Draw:
    call = _CALL.fullmatch(delay.strip().lower())
    if call is None:
        low, high = range_us(delay)
        return (lambda _: low) if low == high else _uniform(low, high)
    # The comma that parts the two follows a unit, so a decimal comma does not.
    first, second = [
        *re.split(r"(?<=[^\d\s])\s*,|(?<=^0),(?!\d+\s*\D+[,;])|;", call[2], maxsplit=1),
        "",
    ][:2]
    if call[1] == "uniform" and second:
        return distribution(f"{first}..{second}")
    if call[1] == "normal" and second:
        mean, deviation = duration_us(first), duration_us(second)
        return lambda random: max(0, round(random.gauss(mean, deviation)))
    if call[1] == "lognormal" and re.fullmatch(r"\d(\.\d+)?", second.strip()):
        mu, sigma = math.log(positive_us(first, "a median")), float(second)
        return lambda random: min(MAX_DURATION_US, round(random.lognormvariate(mu, sigma)))
    raise ValueError(
        f"{delay[:60]!r} is no delay; write '5ms', '1ms..3ms', 'normal(5ms, 1ms)', "
        "'lognormal(5ms, 0.5)', a list of samples or, in a scenario file, 'samples(FILE)'"
    )


def _uniform(low: int, high: int) -> Draw:
    """It draws what `randint` would, without that function's layers of calls."""
    choices = high - low + 1
    bits = choices.bit_length()

    def draw(random: Random) -> int:
        while (drawn := random.getrandbits(bits)) >= choices:
            pass
        return low + drawn

    return draw


def constant_us(link: "LinkTable") -> int | None:
    """The delay of every message, if it is always the same."""
    if link.spike or link.stall or link.bandwidth or link.schedule:
        return None
    if isinstance(link.delay, list) or _CALL.fullmatch(link.delay.strip().lower()):
        return None
    low, high = range_us(link.delay)
    return low if low == high else None


def bytes_per_second(text: str) -> float:
    found = _BANDWIDTH.fullmatch(text.strip())
    if found is None or not float(found[1]):
        raise ValueError(f"{text[:40]!r} is no bandwidth; write it like '100kB/s' or '10Mbit/s'")
    scale = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9}[found[2]]
    return float(found[1]) * scale / (8 if found[3] == "bit" else 1)


class Spike(Settings, kw_only=True):
    chance: Annotated[float, Meta(ge=0, le=1)]
    delay: Delay

    def __post_init__(self) -> None:
        distribution(self.delay)


class Stall(Settings, kw_only=True):
    every: str
    lasts: str

    def __post_init__(self) -> None:
        if positive_us(self.lasts, "lasts") >= duration_us(self.every):
            raise ValueError("a stall must be shorter than `every`")


class Conditions(Settings, kw_only=True):
    """How a link behaves for a while."""

    delay: Delay = "0"
    spike: Spike | None = None
    stall: Stall | None = None
    bandwidth: str | None = None
    disconnect_every: str | None = None

    def __post_init__(self) -> None:
        distribution(self.delay)
        if self.bandwidth is not None:
            bytes_per_second(self.bandwidth)
        if self.disconnect_every is not None:
            positive_us(self.disconnect_every, "disconnect_every")


class Step(Conditions, kw_only=True):
    at: str


class LinkTable(Conditions, kw_only=True):
    schedule: list[Step] = []

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(a >= b for a, b in pairwise([duration_us(step.at) for step in self.schedule])):
            raise ValueError("each step of a schedule must come later than the one before")


LinkSettings: TypeAlias = str | list[str] | LinkTable


def as_table(link: LinkSettings) -> LinkTable:
    return link if isinstance(link, LinkTable) else LinkTable(delay=link)


def check_links(**links: LinkSettings | None) -> None:
    for name, link in links.items():
        try:
            as_table("0" if link is None else link)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None


class Links(Settings, kw_only=True):
    order: LinkSettings | None = None
    report: LinkSettings | None = None
    feed: LinkSettings | None = None

    def __post_init__(self) -> None:
        check_links(order=self.order, report=self.report, feed=self.feed)


class Latency(Links, kw_only=True):
    """One account's three links, and where they differ by venue."""

    venues: dict[str, Links] = {}


class SharedLatency(Settings, kw_only=True):
    """The links that belong to no account."""

    sip: LinkSettings | None = None
    public_feed: LinkSettings | None = None

    def __post_init__(self) -> None:
        check_links(sip=self.sip, public_feed=self.public_feed)
