"""When a message sent over a link arrives. There is no clock here: the caller gives the time.

A link has a path for each venue with settings of its own, and one for the rest. Messages in a
path keep their order. One that concerns every venue keeps its order with all of them.
"""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable
from math import ceil
from random import Random
from typing import Final, Literal, TypeAlias
from weakref import WeakSet

from mypy_extensions import mypyc_attr

from protocol.api.operating import LinkReading
from protocol.journal.notices import LatencySet, Notice, SharedLatencySet
from protocol.reading.durations import duration_us
from protocol.settings.delays import (
    Conditions,
    Latency,
    LinkSettings,
    SharedLatency,
    as_table,
    bytes_per_second,
)
from protocol.settings.distributions import distribution

LinkName: TypeAlias = Literal["order", "report", "feed", "sip", "public_feed"]
EVERY_VENUE: Final = "*"
_OTHER_VENUES: Final = ""
_GAUGED = 9


class _Phase:
    """One set of conditions, in force from `start_us`."""

    def __init__(self, conditions: Conditions, start_us: int) -> None:
        spike, stall, bandwidth = conditions.spike, conditions.stall, conditions.bandwidth
        self.start_us = start_us
        self.delay = distribution(conditions.delay)
        self.spike_chance = spike.chance if spike else 0.0
        self.spike = distribution(spike.delay if spike else "0")
        self.stall_every_us = duration_us(stall.every) if stall else 0
        self.stall_us = duration_us(stall.lasts) if stall else 0
        self.us_per_byte = 1e6 / bytes_per_second(bandwidth) if bandwidth else 0.0
        self.cut_every_us = duration_us(conditions.disconnect_every or "0")


class _Path:
    def __init__(self, settings: LinkSettings | None, start_us: int, behind_us: int) -> None:
        table = as_table("0" if settings is None else settings)
        self.first = _Phase(table, start_us)
        self.scheduled = bool(table.schedule)
        self.phases = [self.first]
        self.phases += [_Phase(step, start_us + duration_us(step.at)) for step in table.schedule]
        self.changes_us = [phase.start_us for phase in self.phases[1:]]
        is_plain = not (table.spike or table.stall or table.bandwidth or table.schedule)
        delay = self.first.delay
        self.constant_us = delay.longest_us if is_plain and delay.is_constant else None
        self.last_due_us = behind_us
        self.busy_until_us = 0

    def due_us(self, now_us: int, size: int, random: Random) -> int:
        phase = self.first
        if self.scheduled:
            phase = self.phases[bisect_right(self.changes_us, now_us)]
        due_us = now_us
        if phase.us_per_byte:
            due_us = max(now_us, self.busy_until_us) + ceil(size * phase.us_per_byte)
            self.busy_until_us = due_us
        due_us += phase.delay.draw(random)
        if phase.spike_chance and random.random() < phase.spike_chance:
            due_us += phase.spike.draw(random)
        if phase.stall_every_us:
            # A stall fills the end of each period, so a link starts out working.
            left_us = -(due_us - phase.start_us) % phase.stall_every_us
            if left_us <= phase.stall_us:
                due_us += left_us
        self.last_due_us = max(due_us, self.last_due_us)
        return self.last_due_us

    def next_cut_us(self, now_us: int) -> int | None:
        for phase, end_us in zip(self.phases, [*self.changes_us, None], strict=True):
            if phase.cut_every_us:
                periods = max(0, now_us - phase.start_us) // phase.cut_every_us + 1
                cut_us = phase.start_us + periods * phase.cut_every_us
                if end_us is None or cut_us <= end_us:
                    return cut_us
        return None


class Gauge:
    """How long the latest messages took to cross a link, by the clock."""

    def __init__(self) -> None:
        self.taken_us: deque[int] = deque(maxlen=_GAUGED)

    def median_us(self) -> int | None:
        return sorted(self.taken_us)[len(self.taken_us) // 2] if self.taken_us else None


@mypyc_attr(weakrefs=True)
class Link:
    def __init__(self, seed: str, *, one_queue: bool = False, gauge: Gauge | None = None) -> None:
        """With `one_queue`, paths set the delays but nothing overtakes across them either."""
        self.on_change: Callable[[], None] = lambda: None
        self.gauge = gauge
        self._random = Random(seed)
        self._one_queue = one_queue
        self._paths: dict[str, _Path] = {}
        self._other: _Path | None = None
        self._latest_us = 0
        self._extra_us = 0
        self.by_venue = False
        self.by_size = False  # Whether a message's size can matter.
        self.constant_us: int | None = None  # The delay of every message, if it is always the same.

    def configure(self, paths: dict[str, LinkSettings | None], start_us: int) -> None:
        """New settings hold for later messages, which still arrive behind those under way."""
        self._paths = {
            venue: _Path(settings, start_us, self._latest_us) for venue, settings in paths.items()
        }
        self._other = self._paths[_OTHER_VENUES]
        self.by_venue = len(paths) > 1
        self.by_size = any(
            each.us_per_byte for path in self._paths.values() for each in path.phases
        )
        self.slow_down(self._extra_us)
        self.on_change()

    def slow_down(self, extra_us: int) -> None:
        """Holds each later message for so long before it sets out."""
        assert self._other is not None
        self._extra_us = extra_us
        usual_us = None if self.by_venue else self._other.constant_us
        self.constant_us = None if usual_us is None else usual_us + extra_us

    def due_us(self, now_us: int, size: int = 0, venue: str = _OTHER_VENUES) -> int:
        now_us += self._extra_us
        if venue == EVERY_VENUE:
            due_us = max(path.due_us(now_us, size, self._random) for path in self._paths.values())
            for path in self._paths.values():
                path.last_due_us = due_us
        else:
            own = self._paths.get(venue, self._other) if self.by_venue else self._other
            assert own is not None
            due_us = own.due_us(now_us, size, self._random)
        self._latest_us = max(due_us, self._latest_us)
        return self._latest_us if self._one_queue else due_us

    def next_cut_us(self, now_us: int) -> int | None:
        cuts = [path.next_cut_us(now_us) for path in self._paths.values()]
        return min((cut for cut in cuts if cut is not None), default=None)

    def longest_us(self) -> int | None:
        """How long a message can take, or None if the link has a bandwidth or is ever cut."""
        phases = [phase for path in self._paths.values() for phase in path.phases]
        if self.by_size or any(phase.cut_every_us for phase in phases):
            return None
        delays = [each.delay.longest_us + each.spike.longest_us + each.stall_us for each in phases]
        return max(delays) + self._extra_us


class Network:
    """Everyone's latency settings, and the open links that follow them as they change."""

    def __init__(
        self,
        seed: int,
        accounts: dict[str, Latency],
        shared: SharedLatency,
        now_us: int,
        gauged: bool = True,
    ) -> None:
        self._gauged = gauged
        self.accounts = accounts
        self.shared = shared
        self.gauges: defaultdict[tuple[str, LinkName], Gauge] = defaultdict(Gauge)
        self._seed = seed
        self._started_us = now_us
        self._changed_us: dict[tuple[str, LinkName], int] = {}
        self._extra_us: dict[str, int] = {}
        self._opened: dict[tuple[str, LinkName], int] = {}
        self._links: dict[tuple[str, LinkName], WeakSet[Link]] = {}
        self._usual_us: dict[tuple[str, str, str], int] = {}

    def open(self, name: LinkName, account: str = "") -> Link:
        """A link with a random stream of its own, so that other traffic never shifts its draws."""
        key = (account, name)
        self._opened[key] = self._opened.get(key, 0) + 1
        # Reports share one sequence, so they cannot overtake each other across venues.
        seed = f"{self._seed}/{account}/{name}/{self._opened[key]}"
        link = Link(
            seed, one_queue=name == "report", gauge=self.gauges[key] if self._gauged else None
        )
        link.configure(self._paths(account, name), self._changed_us.get(key, self._started_us))
        if name != "sip":
            link.slow_down(self._extra_us.get(account, 0))
        self._links.setdefault(key, WeakSet()).add(link)
        return link

    def usual_us(self, account: str, name: LinkName, venue: str) -> int:
        """The median delay that a link is set to have, where its messages cannot be timed."""
        key = (account, name, venue)
        if key not in self._usual_us:
            paths, random = self._paths(account, name), Random(0)
            delay = distribution(as_table(paths.get(venue, paths[_OTHER_VENUES]) or "0").delay)
            self._usual_us[key] = sorted([delay.draw(random) for _ in range(_GAUGED)])[_GAUGED // 2]
        return self._usual_us[key]

    def slow_down(self, account: str, extra_us: int) -> None:
        """Adds to the delay of an account's links, or with "" to that of the public feed."""
        self._extra_us[account] = extra_us
        for (owner, name), links in self._links.items():
            if owner == account and name != "sip":
                for link in links:
                    link.slow_down(extra_us)

    def readings(self, *names: LinkName) -> list[LinkReading]:
        """Of the links of these names that have been opened in this process."""
        return [
            LinkReading(account or None, name, self._paths(account, name)[""], gauge.median_us())
            for (account, name), gauge in self.gauges.items()
            if name in names
        ]

    def on_notice(self, notice: Notice) -> None:
        if isinstance(notice, SharedLatencySet):
            self.change_shared(notice.latency, notice.ts_us)
        elif isinstance(notice, LatencySet) and notice.account in self.accounts:
            self.change_account(notice.account, notice.latency, notice.ts_us)

    def change_account(self, account: str, latency: Latency, now_us: int) -> None:
        names: list[LinkName] = ["order", "report", "feed"]
        before = {name: self._paths(account, name) for name in names}
        self.accounts[account] = latency
        self._usual_us.clear()
        self._follow(account, before, now_us)

    def change_shared(self, shared: SharedLatency, now_us: int) -> None:
        names: list[LinkName] = ["sip", "public_feed"]
        before = {name: self._paths("", name) for name in names}
        self.shared = shared
        self._follow("", before, now_us)

    def _follow(
        self, account: str, before: dict[LinkName, dict[str, LinkSettings | None]], now_us: int
    ) -> None:
        for name, old in before.items():
            paths = self._paths(account, name)
            if paths != old:
                self._changed_us[account, name] = now_us
                for link in self._links.get((account, name), ()):
                    link.configure(paths, now_us)

    def _paths(self, account: str, name: LinkName) -> dict[str, LinkSettings | None]:
        if not account:
            return {_OTHER_VENUES: getattr(self.shared, name)}
        latency = self.accounts[account]
        paths = {venue: getattr(links, name) for venue, links in latency.venues.items()}
        paths = {venue: settings for venue, settings in paths.items() if settings is not None}
        return {**paths, _OTHER_VENUES: getattr(latency, name)}
