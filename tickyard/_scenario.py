"""Reads a scenario file, and checks all of it before anything starts."""

import re
import sys
import tomllib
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
from tickyard._shadowing import shadow

BUILT_IN = {
    path.stem: path for path in sorted(Path(__file__).with_name("scenarios").glob("*.toml"))
}


def find_scenario(name: str) -> Path:
    if Path(name).is_file():
        return Path(name)
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name.endswith(".toml") or "/" in name:
        raise TickyardError(f"there is no scenario file {name}")
    raise TickyardError(unknown("scenario", name, [*BUILT_IN, *map(str, Path().glob("*.toml"))]))


def load_scenario(path: Path, mode: str | None = None) -> Scenario:
    """`mode` replaces that of every market. Files that a scenario names lie beside it."""
    text = "".join(read_lines(path))
    try:
        table = tomllib.loads(text)
        _inline_samples(table, path.parent)
        scenario = msgspec.convert(table, Scenario)
        for market in scenario.markets:
            market.mode = locate(mode, Path()) if mode else locate(market.mode, path.parent)
            check_market(market)
        for bot in scenario.bots:
            bot.name, bot.strategy = bot.kind, locate(bot.strategy, path.parent)
            _give_value(scenario, bot, configure(find_strategy(bot.strategy), bot.settings))
    except msgspec.ValidationError as error:
        raise TickyardError(f"{path}: {explain(error, Scenario, 'key')[1]}") from None
    except (tomllib.TOMLDecodeError, TickyardError) as error:
        raise TickyardError(f"{path}: {error}") from None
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
