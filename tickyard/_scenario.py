"""Reads a scenario file, and checks all of it before anything starts."""

import re
import sys
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import msgspec

from clients.bots import find_strategy
from clients.settings import configure
from clients.strategy import Strategy
from engine.modes import check_market
from protocol.durations import duration_us
from protocol.errors import TickyardError, unknown
from protocol.scenario import BotSettings, Scenario
from protocol.text import read_lines
from protocol.validation import explain
from protocol.values import ValueSettings
from tickyard._overrides import override
from tickyard._shadowing import shadow

BUILT_IN = {
    path.stem: path for path in sorted(Path(__file__).with_name("scenarios").glob("*.toml"))
}


def find_scenario(name: str, built_in: bool = False) -> Path:
    if Path(name).is_file() and not built_in:
        return Path(name)
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name.endswith(".toml") or "/" in name:
        raise TickyardError(f"there is no scenario file {name}")
    known = [*BUILT_IN, *map(str, Path().glob("*.toml"))]
    raise TickyardError(unknown("scenario", name, known, list_all=True))


def load_scenario(
    path: Path,
    mode: str | None = None,
    changes: Mapping[str, object] | None = None,
    guest: str | None = None,
    classes: Mapping[str, type[Strategy]] | None = None,
) -> Scenario:
    """`mode` replaces that of every market. Files that a scenario names lie beside it.

    `guest` is a further bot. `classes` has those strategies that no name could load.
    """
    text, shown = "".join(read_lines(path)), path.stem if path in BUILT_IN.values() else path
    try:
        table = tomllib.loads(text)
        _inline_samples(table, path.parent)
        if guest is not None or changes:
            msgspec.convert(table, Scenario)  # A fault of the file's own is told first.
            if guest is not None:
                _seat_guest(table, guest)
            for setting, value in (changes or {}).items():
                override(table, setting, value)
            _inline_samples(table, Path())
        scenario = msgspec.convert(table, Scenario)
        for market in scenario.markets:
            market.mode = locate(mode, Path()) if mode else locate(market.mode, path.parent)
            check_market(market)
        for bot in scenario.bots:
            bot.name, bot.strategy = bot.kind, locate(bot.strategy, path.parent)
            kind = (classes or {}).get(bot.strategy) or find_strategy(bot.strategy)
            _give_value(scenario, bot, configure(kind, bot.settings))
    except msgspec.ValidationError as error:
        raise TickyardError(f"{shown}: {explain(error, Scenario, 'key')[1]}") from None
    except (tomllib.TOMLDecodeError, TickyardError) as error:
        raise TickyardError(f"{shown}: {error}") from None
    return scenario


def locate(reference: str, folder: Path) -> str:
    """Makes a user's `file.py` or `module:Class`, as seen from `folder`, loadable from anywhere."""
    source, colon, name = reference.partition(":")
    if source.endswith(".py"):
        file = (folder / source).resolve()
        reference, folder = f"{file}{colon}{name}", file.parent
    elif not colon:
        return reference
    if problem := shadow(folder):
        raise TickyardError(problem)
    sys.path += [str(each) for each in (folder.resolve(), Path.cwd()) if str(each) not in sys.path]
    return reference


def _seat_guest(table: dict[str, Any], strategy: str) -> None:
    """It gets the terms and links of the first account, as `tickyard bot` would give it."""
    first: dict[str, Any] = deepcopy(next(iter(table.get("account", [])), {}))
    terms = {key: value for key, value in first.items() if key not in ("name", "api_key")}
    name = re.sub(r"[^A-Za-z0-9_-]", "_", BotSettings(strategy=strategy).kind).lstrip("_-")[:24]
    bots = table.setdefault("bot", [])
    if not name or name in [msgspec.convert(bot, BotSettings).kind for bot in bots]:
        name = f"my_{name}"
    bots.append({"strategy": strategy, "name": name, "account": terms})


def _give_value(scenario: Scenario, bot: BotSettings, strategy: Strategy) -> None:
    if type(strategy).on_value is not Strategy.on_value:
        valued = {symbol for value in scenario.values for symbol in scenario.symbols_of(value)}
        for seat in scenario.seats():
            if seat.bot is bot and seat.market.symbol not in valued:
                # A bot that follows a value gets the default one rather than silence.
                scenario.values.append(ValueSettings(symbols=[seat.market.symbol]))
                valued.add(seat.market.symbol)


def _inline_samples(node: Any, folder: Path) -> None:
    """Replaces each "samples(FILE)" with the delays in that file."""
    for key, value in list(node.items() if isinstance(node, dict) else enumerate(node)):
        if isinstance(value, dict | list):
            _inline_samples(value, folder)
        elif isinstance(value, str) and (found := re.fullmatch(r"samples\((.+)\)", value)):
            node[key] = _read_samples(folder / found[1].strip())


def _read_samples(path: Path) -> list[str]:
    samples = []
    for number, line in enumerate(read_lines(path), 1):
        if text := line.partition("#")[0].strip():
            try:
                duration_us(text)
            except ValueError as error:
                raise TickyardError(f"{path}, line {number}: {error}") from None
            samples.append(text)
    if not samples:
        raise TickyardError(f"{path} holds no delays")
    return samples
