"""Latency settings."""

import re
from itertools import pairwise
from typing import Annotated, TypeAlias

from msgspec import Meta

from protocol.reading.durations import duration_us, positive_us
from protocol.settings.distributions import Delay, distribution
from protocol.terms import Settings

_BANDWIDTH = re.compile(r"(\d{1,12}(?:\.\d{1,9})?) ?([kMG]?)(B|bit)/s")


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
