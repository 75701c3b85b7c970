"""A room as a gateway shows it: the scoreboard, and how often a wrong join code may be tried."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from hmac import compare_digest
from ipaddress import ip_address, ip_network

from protocol.api.room import Round, Score, Scoreboard
from protocol.errors import Refused
from protocol.journal.room import RoomState
from protocol.money import without_exponents
from protocol.network.scheduling import Scheduler
from protocol.reading.durations import duration_us
from protocol.scenario import Scenario
from protocol.settings.room import plain_code

TRIES_A_MINUTE = 20  # For an address, which a whole class may share.
_MINUTE_US, _MOST_ADDRESSES = 60_000_000, 256
_SHOWN_ROUNDS = 6
_NOTHING = Decimal("0.00")


class Tries:
    """Once too many addresses have tried, the rest count as one, so the total has a bound too."""

    def __init__(self, clock: Scheduler) -> None:
        self._clock = clock
        self._wrong: dict[str, int] = {}
        self._until_us = 0

    def check(self, address: str, typed: str, code: str) -> None:
        if (now_us := self._clock.now_us()) >= self._until_us:
            self._wrong, self._until_us = {}, now_us + _MINUTE_US
        who = _origin(address)
        who = who if who in self._wrong or len(self._wrong) < _MOST_ADDRESSES else ""
        if self._wrong.get(who, 0) >= TRIES_A_MINUTE:
            wait_s = 1 + (self._until_us - now_us) // 10**6
            raise Refused("rate_limited", f"too many wrong codes; try again in {wait_s} s", wait_s)
        if not compare_digest(plain_code(typed).encode(errors="replace"), code.encode()):
            self._wrong[who] = self._wrong.get(who, 0) + 1
            raise Refused("wrong_code", "that is not the join code")


def _origin(address: str) -> str:
    """One machine can have a whole network of IPv6 addresses."""
    given = ip_address(address.partition("%")[0])
    if given.version == 4 or given.ipv4_mapped:
        return str(given)
    return str(ip_network((given, 64), strict=False))


def rounds_of(room: RoomState) -> list[Round]:
    found = [
        Round(each.number, each.name, each.mode or None, each.ends_us - each.ts_us, each.ts_us)
        for each in room.started
    ]
    for shown, ended in zip(found, room.ended, strict=False):
        shown.ended_us, shown.prices = ended.ts_us, without_exponents(ended.prices)
    return found


def next_round(scenario: Scenario, room: RoomState) -> Round:
    number = len(room.started) + 1
    plan = scenario.round(number)
    name = plan.name if number <= len(scenario.rounds) else ""
    return Round(number, name, plan.mode, duration_us(plan.duration))


def scoreboard(
    scenario: Scenario,
    kinds: Mapping[str, str],
    room: RoomState,
    current: Mapping[str, Decimal],
    hidden: set[str],
) -> Scoreboard:
    """`current` has the profits since the latest round began, or those from before the first."""
    results = [each.profits for each in room.ended] + [dict(current)] * bool(room.running())
    latest = results[-1] if results else current
    members: defaultdict[tuple[str, str | None], list[str]] = defaultdict(list)
    for account in current:
        if account in kinds:
            members[kinds[account], None].append(account)
        elif account not in hidden:
            members[room.names.get(account, account), account].append(account)

    def summed(accounts: list[str], profits: Mapping[str, Decimal]) -> Decimal | None:
        own = [profits[account] for account in accounts if account in profits]
        return sum(own, _NOTHING) if own else None

    scores = []
    for (name, owner), accounts in members.items():
        profits = [summed(accounts, each) for each in results]
        profit, total = summed(accounts, latest) or _NOTHING, sum(filter(None, profits), _NOTHING)
        scores.append(score := Score(name, owner, profit, total, profits[-_SHOWN_ROUNDS:]))
        if room.running() is None:
            score.practice = (summed(accounts, current) or _NOTHING) - (profit if results else 0)
    scores.sort(key=lambda score: (-score.profit, -score.total))
    return Scoreboard(
        joining=bool(room.entry and room.entry.code and len(room.names) < room.entry.seats),
        rounds=rounds_of(room)[-_SHOWN_ROUNDS:],
        next=next_round(scenario, room),
        players=[score for score in scores if score.account is not None],
        bots=[score for score in scores if score.account is None],
    )
