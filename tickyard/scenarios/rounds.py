"""Puts the rules of one of a room's rounds in force, since a simulation has no operator to."""

from copy import deepcopy
from typing import Any

from protocol.errors import TickyardError
from protocol.scenario import Scenario
from protocol.settings.room import MAX_ROUNDS


def set_up_round(table: dict[str, Any], scenario: Scenario, number: int) -> None:
    """`scenario` is what `table` reads as."""
    if not scenario.rounds:
        raise TickyardError("there is no [[round]] to choose from")
    if type(number) is not int or not 1 <= number <= MAX_ROUNDS:
        raise TickyardError(f"a round is a number from 1 to {MAX_ROUNDS}")
    plan, written = scenario.round(number), table["round"][:number][-1]
    table.setdefault("sim", {})["duration"] = plan.duration
    for market in table["market"] if plan.mode else ():
        market["mode"] = plan.mode
    accounts = {account["name"]: account for account in table.get("account", [])}
    players = dict(accounts)
    for bot, settings in zip(table.get("bot", []), scenario.bots, strict=True):
        account = bot.setdefault("account", {})
        if isinstance(account, str):
            players.pop(account, None)
            account = accounts.get(account)
        if settings.kind in plan.without:
            bot["count"] = 0
        elif settings.kind in plan.bot_latency:
            if account is None:
                why = "whose account is one of a count; give that an [[account]] of its own"
                raise TickyardError(f"the round sets the links of {settings.kind}, {why}")
            account["latency"] = deepcopy(written["bot_latency"][settings.kind])
    if plan.latency is not None:
        for account in (*players.values(), table.setdefault("room", {}).setdefault("account", {})):
            account["latency"] = deepcopy(written["latency"])
