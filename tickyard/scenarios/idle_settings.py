"""Finds the changes to a scenario that could have no effect, so that none is passed over."""

import logging
import re
from collections.abc import Iterable, Sequence

from engine.modes import BUILT_IN
from protocol.errors import TickyardError
from protocol.scenario import Scenario
from protocol.settings.markets import MarketSettings

_READ_BY = {
    "interval": "fba",
    "count": "fba",
    "call": "ama",
    "limit": "ama",
    "restart_on": "ama",
    "transparency": "ama",
    "settings": "a mechanism of your own",
}
_UNREAD_BY = {
    "jumps": ("volatility",),
    "mean_reverting": ("volatility",),
    "geometric": ("jump", "reversion", "deviation"),
    "file": ("start", "every", "volatility", "jump", "reversion", "deviation"),
}
_ONLY_LIVE: tuple[str, ...] = (
    "admin_token",
    "latency.public_feed",
    "limits.connections",
    "limits.login_within",
)
_ONLY_LIVE += ("limits.request_weight", "limits.order_count", "room.", "round.", "fix.")
_OF_FIX = re.compile(r"fix|account\.(.*\.)?fix(\.(comp_id|password|reset_on_logon))?")
_log = logging.getLogger("tickyard")


def check_live(changes: Iterable[str], mode: str | None) -> None:
    for path in changes:
        if path.partition(".")[0] == "sim":
            raise _refusal(path, "it counts only in a simulation; give --duration")
        is_of_round = path.startswith("round.") and path.endswith(".mode")
        if mode and (_market_key(path) == "mode" or is_of_round):
            raise _refusal(path, "--mode sets the mode of every market")


def check_simulated(
    changes: Iterable[str],
    swept: Iterable[str],
    scenarios: Sequence[Scenario],
    has_mode: bool,
    has_guests: bool,
) -> None:
    """`scenarios` has every variant."""
    markets = [market for scenario in scenarios for market in scenario.markets]
    unpaid = [m for m in markets if m.mode in ("fba", "ama") and m.auction_fee is None]
    if any(market.maker_fee or market.taker_fee for market in unpaid):
        _log.warning(
            "notice: auctions have no maker or taker, so they are free without auction_fee"
        )
    if scenarios[0].has_room():
        _log.warning(
            "notice: a room and its rounds are only live, so here every bot plays, with the "
            "market's own mode and its own links"
        )
    for path in [*changes, *swept]:
        key = _market_key(path)
        is_access = path.endswith((".api_key", ".api_secret")) or _OF_FIX.fullmatch(path)
        if path.startswith(_ONLY_LIVE) or is_access or key == "partition":
            raise _refusal(path, "it counts only on a live exchange")
        if key == "mode" and has_mode:
            raise _refusal(path, "the mode that is given holds for every market")
        if path.startswith("account.") and not _is_played(path, scenarios[0], has_guests):
            raise _refusal(path, "no bot plays that account; --bot copies the first one")
        named = [
            m for m in markets if path.startswith((f"market.{m.symbol}.", f"market.{m.venue}."))
        ]
        modes = {market.mode for market in named or markets}
        if key is not None and (why := unread_by(key, modes)):
            if path in swept:
                raise _refusal(path, why)
            # A script may well pass the same settings to each mode in turn.
            _log.warning("notice: %s has no effect: %s", path, why)


def tell_unread_by_values(changes: Iterable[str], scenario: Scenario) -> None:
    for path in changes:
        key = path.rpartition(".")[2]
        named = [v for v in scenario.values if {*v.symbols} & {*path.split(".")}] or scenario.values
        if path.startswith("value.") and all(key in _UNREAD_BY[v.process] for v in named):
            _log.warning("notice: %s has no effect on the process %s", path, named[0].process)


def check_reaches_a_bot(path: str, scenarios: Sequence[Scenario]) -> None:
    """`scenarios` differ in this path alone. A guest's own setting can hide its account's."""
    terms = [
        [each for each in scenario.every_account() if each.name in played]
        for scenario in scenarios
        for played in [{seat.account for seat in scenario.seats()}]
    ]
    if len(terms) > 1 and all(each == terms[0] for each in terms):
        raise _refusal(path, "every bot has the same account under each of these values")


def unread_by(key: str, modes: set[str]) -> str | None:
    """Why none of these modes reads a market's key. A user's mechanism may read any."""
    if key in _READ_BY and _READ_BY[key] not in modes and modes <= BUILT_IN.keys():
        return f"only {_READ_BY[key]} reads it"
    return None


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
