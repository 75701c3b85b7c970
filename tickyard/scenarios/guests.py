"""A user's own bots, as `--bot` names them, and their seats in a scenario."""

import ast
import re
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from clients.bots import BUILT_IN
from clients.strategy import Strategy
from protocol.errors import TickyardError
from protocol.reading.plugins import load_file, own_classes
from protocol.scenario import BotSettings
from protocol.settings.markets import MarketSettings
from tickyard.scenarios.locate import locate


class Guests(NamedTuple):
    strategies: Sequence[str] = ()
    symbol: str | None = None
    venue: str | None = None
    takes_one_seat: bool = False


def find_bots(name: str) -> list[str]:
    """The one bot that is named, or each of those in a folder."""
    if not Path(name).is_dir() or name in BUILT_IN:
        return [locate(name, Path())]
    found = []
    for file in sorted(Path(name).glob("[!_.]*.py")):
        # A script without a class is not run just to learn that it is no bot.
        tree = ast.parse(file.read_bytes(), file)
        if any(isinstance(node, ast.ClassDef) and node.bases for node in ast.walk(tree)):
            path = locate(str(file), Path())
            names = own_classes(load_file(file), Strategy)
            found += [path] if len(names) == 1 else [f"{path}:{each}" for each in names]
    if not found:
        raise TickyardError(f"no file in {name} defines a subclass of tickyard.Strategy")
    return found


def seat_guests(table: dict[str, Any], guests: Guests) -> None:
    """Each gets the terms and links of the first account, or else of a player in the room."""
    player = table.get("room", {}).get("account", {})
    first: dict[str, Any] = next(iter(table.get("account", [])), player)
    own = ("name", "api_key", "api_secret", "count")
    terms = {key: value for key, value in first.items() if key not in own}
    bots = table.setdefault("bot", [])
    where: dict[str, Any] = {"symbol": guests.symbol, "venue": guests.venue}
    if guests.takes_one_seat:
        markets = (msgspec.convert(each, MarketSettings) for each in table["market"])
        places = ({"symbol": market.symbol, "venue": market.venue} for market in markets)
        where = next((at for at in places if all(where[k] in (None, at[k]) for k in at)), where)
    for strategy in guests.strategies:
        taken = [BotSettings(strategy=bot["strategy"], name=bot.get("name")).kind for bot in bots]
        name = re.sub(r"[^A-Za-z0-9_-]", "_", BotSettings(strategy=strategy).kind).lstrip("_-")[:24]
        choices = [name, f"my_{name}", *(f"{name or 'bot'}_{n + 2}" for n in range(len(taken)))]
        name = next(each for each in choices if each and each not in taken)
        bots.append({"strategy": strategy, "name": name, "account": deepcopy(terms), **where})
