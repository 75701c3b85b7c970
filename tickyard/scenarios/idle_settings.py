"""Finds the changes to a scenario that could have no effect, so that none is passed over."""

import re
from collections.abc import Iterable, Sequence

from msgspec import structs

from engine.modes import BUILT_IN
from protocol.errors import TickyardError
from protocol.scenario import Scenario
from protocol.settings.markets import MarketSettings

_OUR_MODES = (*BUILT_IN, "dealer")  # A user's mechanism may read any key.
_OF_AUCTIONS = ("pricing", "allocation", "auction_fee")
_MODES_THAT_READ = {
    **dict.fromkeys(("interval", "count"), ("fba",)),
    **dict.fromkeys(("call", "limit", "restart_on", "transparency"), ("ama",)),
    **dict.fromkeys(_OF_AUCTIONS, ("fba", "ama")),
    "settings": ("dealer",),
}
_BREAKER_THAT_READS = {
    "duration": "halt",
    **dict.fromkeys(("extra", "per", "growth", "max_extra", "turnover"), "stretch"),
}
_PROCESSES_THAT_READ = {
    **dict.fromkeys(("start", "every"), ("jumps", "mean_reverting", "geometric")),
    **dict.fromkeys(("reversion", "deviation"), ("mean_reverting",)),
    "jump": ("jumps",),
    "volatility": ("geometric",),
}
_ONLY_LIVE: tuple[str, ...] = (
    "admin_token",
    "latency.public_feed",
    "limits.connections",
    "limits.login_within",
)
_ONLY_LIVE += ("limits.request_weight", "limits.order_count", "room.", "fix.")
_OF_FIX = re.compile(r"fix|account\.(.*\.)?fix(\.(comp_id|password|reset_on_logon))?")


def check_live(changes: Iterable[str], scenario: Scenario, mode: str | None) -> None:
    markets = list(scenario.markets)
    if scenario.has_room():  # The operator chooses each round's mode.
        modes = {*BUILT_IN, *(plan.mode for plan in scenario.rounds if plan.mode)}
        markets += [structs.replace(m, mode=each) for m in scenario.markets for each in modes]
    for path in changes:
        if path.partition(".")[0] == "sim":
            raise _refusal(path, "it counts only in a simulation; give --duration")
        is_of_round = path.startswith("round.") and path.endswith(".mode")
        if mode and (_market_key(path) == "mode" or is_of_round):
            raise _refusal(path, "--mode sets the mode of every market")
        _check_is_read(path, markets, [scenario])


def check_simulated(
    changes: Iterable[str],
    swept: Iterable[str],
    scenarios: Sequence[Scenario],
    has_mode: bool,
    has_guests: bool,
) -> None:
    """`scenarios` has every variant."""
    markets = [market for scenario in scenarios for market in scenario.markets]
    for path in [*changes, *swept]:
        key = _market_key(path)
        is_access = path.endswith((".api_key", ".api_secret")) or _OF_FIX.fullmatch(path)
        is_live = path.startswith(_ONLY_LIVE) and path != "room.hide_value"
        if path.startswith("room.account.") and has_guests and not scenarios[0].accounts:
            is_live = False  # A --bot gets a player's account.
        if is_live or is_access or key == "partition":
            raise _refusal(path, "it counts only on a live exchange")
        if key == "mode" and has_mode:
            raise _refusal(path, "the mode that is given holds for every market")
        if path.startswith("account.") and not _is_played(path, scenarios[0], has_guests):
            raise _refusal(path, "no bot plays that account; --bot copies the first one")
        seated = {seat.bot.kind for scenario in scenarios for seat in scenario.seats()}
        for kind in {bot.kind for bot in scenarios[0].bots} - seated:
            if path.startswith(f"bot.{kind}.") and not path.endswith(".count"):
                raise _refusal(path, f"no {kind} plays")
        _check_is_read(path, markets, scenarios)


def check_reaches_a_bot(path: str, scenarios: Sequence[Scenario]) -> None:
    """`scenarios` differ in this path alone. A guest's own setting can hide its account's."""
    terms = [
        [each for each in scenario.every_account() if each.name in played]
        for scenario in scenarios
        for played in [{seat.account for seat in scenario.seats()}]
    ]
    if len(terms) > 1 and all(each == terms[0] for each in terms):
        raise _refusal(path, "every bot has the same account under each of these values")


def unread_by(key: str, markets: Sequence[MarketSettings]) -> str | None:
    """Why none of these markets reads one of its keys."""
    readers = _MODES_THAT_READ.get(key, _OUR_MODES)
    for market in markets:
        reopens = key in _OF_AUCTIONS and market.breaker is not None  # A halt ends in an auction.
        if market.mode in readers or market.mode not in _OUR_MODES or reopens:
            return None
    return f"{_only(readers)}; leave it out, or choose that mode"


def _check_is_read(
    path: str, markets: Sequence[MarketSettings], scenarios: Sequence[Scenario]
) -> None:
    last = path.rpartition(".")[2]
    if (key := _market_key(path)) is not None:
        named = [
            m for m in markets if path.startswith((f"market.{m.symbol}.", f"market.{m.venue}."))
        ] or markets
        if why := unread_by(key, named):
            raise _refusal(path, why)
        kinds = {market.breaker.kind for market in named if market.breaker}
        if key == "breaker" and (kind := _BREAKER_THAT_READS.get(last)) and kind not in kinds:
            raise _refusal(path, f"only a breaker of the kind {kind} reads it")
    elif path.startswith("value.") and (readers := _PROCESSES_THAT_READ.get(last)):
        values = [value for scenario in scenarios for value in scenario.values]
        meant = [v for v in values if any(path == f"value.{s}.{last}" for s in v.symbols)]
        makes_up = last == "volatility" and any(v.file and v.history for v in meant or values)
        if not makes_up and not any(value.process in readers for value in meant or values):
            raise _refusal(path, f"{_only(readers)}; leave it out, or set value.process too")


def _only(readers: Sequence[str]) -> str:
    *others, last = readers
    return f"only {', '.join(others)} and {last} read it" if others else f"only {last} reads it"


def _market_key(path: str) -> str | None:
    steps, keys = path.split("."), MarketSettings.__struct_fields__
    if steps[0] != "market":
        steps = steps[:1]
    return next((step for step in steps if step in keys), None)


def _is_played(path: str, scenario: Scenario, has_guests: bool) -> bool:
    names = [account.name for account in scenario.accounts]
    played = {bot.account for bot in scenario.bots if isinstance(bot.account, str)}
    played |= set(names[:1] if has_guests else ())
    meant = [name for name in names if path.startswith(f"account.{name}.")] or names
    return not played.isdisjoint(meant)


def _refusal(path: str, why: str) -> TickyardError:
    return TickyardError(f"{path} would have no effect: {why}")
