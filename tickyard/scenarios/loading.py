"""Reads a scenario file, and checks all of it before anything starts."""

import os
import re
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import msgspec

from clients.bots import find_strategy
from clients.settings import as_given, configure
from clients.strategy import Strategy
from engine.modes import check_market
from lab.files.samples import read_samples
from lab.files.sources import Source
from lab.replay.participant import STRATEGY, RecordedFlow
from lab.replay.recording import FORMATS, SUFFIXES, is_recording
from protocol.errors import TickyardError, unknown
from protocol.reading import plugins
from protocol.reading.validation import explain
from protocol.scenario import BotSettings, Scenario
from protocol.settings.accounts import AccountTerms, OpeningPosition
from protocol.settings.values import ValueSettings
from tickyard.scenarios import recorded
from tickyard.scenarios.guests import Guests, seat_guests
from tickyard.scenarios.locate import locate
from tickyard.scenarios.nesting import check_depth
from tickyard.scenarios.overrides import override
from tickyard.scenarios.prices import fill_in_prices, name_frames
from tickyard.scenarios.rounds import set_up_round
from tickyard.scenarios.tidy import parse, tidied

_SAMPLES = re.compile(r"samples ?\((.+?)(?:,\s*(ns|us|ms|s))?\s*\)", re.IGNORECASE)
_MOST_CHARACTERS = 2_000_000
_BAND_OF_A_ROOM = "25%"  # So that one player's wild price cannot liquidate another.
BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("built_in").glob("*.toml"))}


def find_scenario(name: str, built_in: bool = False) -> Path:
    if os.path.isfile(name) and not built_in:  # False in a folder that we may not read.
        return Path(name)
    if name in BUILT_IN:
        return BUILT_IN[name]
    if os.path.isdir(name) and not built_in:
        return Path(name)
    if name.endswith((".toml", *SUFFIXES)) or "/" in name:
        raise TickyardError(f"there is no scenario file {name}")
    known = [*BUILT_IN, *map(str, Path().glob("*.toml"))]
    raise TickyardError(unknown("scenario", name, known, list_all=True))


def load_scenario(
    source: Path | Mapping[str, Any],
    mode: str | None = None,
    changes: Mapping[str, object] | None = None,
    guests: Guests | None = None,
    classes: Mapping[str, type[Strategy]] | None = None,
    *,
    matches: bool = True,
    live: bool = False,
    round: int | None = None,
) -> Scenario:
    """`mode` replaces that of every market and round. Files that a scenario names lie beside it.

    `classes` has those strategies that no name could load. A service that does not match
    loads no mechanism, since the engine may have been given another mode. A simulation plays
    one `round` of a room.
    """
    path = source if isinstance(source, Path) else Path("the scenario")
    shown = path.stem if path in BUILT_IN.values() else path
    if not isinstance(source, Path):
        check_depth(source)
        table, is_record = deepcopy(dict(source)), False
    elif is_record := is_recording(path):
        table = recorded.scenario_of(path, changes or {}, live)
    else:
        table = _read(path, shown)
    try:
        check_depth(table)
        table = table if is_record else tidied(table)
        frames = name_frames(table)
        _inline_samples(table, path.parent)
        written = msgspec.convert(table, Scenario)  # A fault of the file's own is told first.
        changes = dict(changes or {})
        if round is not None:
            for name in [name for name in changes if name.startswith("round.")]:
                override(table, name, changes.pop(name))
                written = msgspec.convert(table, Scenario)
            set_up_round(table, written, round)
        _find_files(table, path.parent)
        _change(table, changes, guests or Guests())
        check_depth(table)
        frames |= name_frames(table)
        _inline_samples(table, Path())
        _find_files(table, Path())
        scenario = msgspec.convert(table, Scenario)
        for market in scenario.markets:
            if scenario.has_room() and path in BUILT_IN.values():
                market.band = market.band or _BAND_OF_A_ROOM
            market.mode = locate(mode, Path()) if mode else locate(market.mode, path.parent)
            if matches:
                check_market(market)
        for plan in scenario.rounds:
            plan.mode = None if mode or not plan.mode else locate(plan.mode, path.parent)
            for market in scenario.markets if matches and plan.mode else ():
                check_market(msgspec.structs.replace(market, mode=plan.mode))
        for bot in scenario.bots:
            bot.name, bot.strategy = bot.kind, locate(bot.strategy, path.parent)
            kind = (classes or {}).get(bot.strategy) or find_strategy(bot.strategy)
            plugins.check_callbacks(kind, Strategy)
            bot.settings |= as_given(kind, _set_by(changes or {}, bot))
            _give_value(scenario, bot, strategy := configure(kind, bot.settings))
            _give_position(scenario, bot, strategy)
            has_duration = "duration" in table.get("sim", {})
            if is_record and not has_duration and isinstance(strategy, RecordedFlow):
                scenario.sim.duration = recorded.duration_of(strategy)
        fill_in_prices(scenario, table, frames)
    except msgspec.ValidationError as error:
        raise TickyardError(f"{shown}: {explain(error, Scenario, 'key')[1]}") from None
    except TickyardError as error:
        raise TickyardError(f"{shown}: {error}") from None
    return scenario


def _read(path: Path, shown: object) -> dict[str, Any]:
    """A file of another name may have been meant as a recording."""
    hint = "" if path.suffix.lower() == ".toml" else f". Besides scenarios in TOML, {FORMATS}"
    try:
        lines, size = [], 0
        for block in Source(path).blocks(_MOST_CHARACTERS):
            if (size := size + len(block) + sum(map(len, block))) > _MOST_CHARACTERS:
                raise ValueError(f"a scenario may have at most {_MOST_CHARACTERS:,} characters")
            lines += block
        return parse("\n".join(lines))
    except ValueError as error:
        raise TickyardError(f"{shown}: {error}{hint}") from None
    except TickyardError as error:
        raise TickyardError(f"{error}{hint}") from None


def _change(table: dict[str, Any], changes: Mapping[str, object], guests: Guests) -> None:
    """Guests copy an account, so it is changed first. Every other change can then reach them."""
    early = [path for path in changes if path.startswith(("account", "room.account"))]
    places = {path: override(table, path, changes[path]) for path in early}
    seat_guests(table, guests)
    places |= {path: override(table, path, changes[path]) for path in changes if path not in early}
    last = {(id(inner), key): path for path in places for inner, key in places[path]}
    for path, written in places.items():
        winners = [last[id(inner), key] for inner, key in written]
        if all(winner != path and changes[winner] != changes[path] for winner in winners):
            raise TickyardError(f"{path} would have no effect: {winners[0]} overrides it")


def _set_by(changes: Mapping[str, object], bot: BotSettings) -> dict[str, object]:
    given = {path.rpartition(".")[2]: changes[path] for path in changes if path.startswith("bot.")}
    return {
        name: value for name, value in given.items() if value and bot.settings.get(name) is value
    }


def _give_value(scenario: Scenario, bot: BotSettings, strategy: Strategy) -> None:
    if type(strategy).on_value is not Strategy.on_value:
        valued = {symbol for value in scenario.values for symbol in scenario.symbols_of(value)}
        played = recorded.recorded_symbols(scenario)
        for seat in scenario.seats():
            if seat.bot is bot and seat.market.symbol not in valued:
                if seat.market.symbol in played:
                    raise TickyardError(
                        f"{bot.kind} follows the public value, and recorded flow has none. "
                        "Let it follow the book with on_quote, or give the scenario a [[value]]"
                    )
                # A bot that follows a value gets the default one rather than silence.
                scenario.values.append(ValueSettings(symbols=[seat.market.symbol]))
                valued.add(seat.market.symbol)


def _give_position(scenario: Scenario, bot: BotSettings, strategy: Strategy) -> None:
    """A bot that is to work a position off starts with it, unless its account says otherwise."""
    qty = strategy._opening_qty()
    if qty and isinstance(bot.account, AccountTerms) and not bot.account.positions:
        symbols = {seat.market.symbol for seat in scenario.seats() if seat.bot is bot}
        if len(symbols) > 1:
            raise TickyardError(f"{bot.kind} works off a position in one symbol, so give it one")
        bot.account.positions = [OpeningPosition(symbol=symbol, qty=qty) for symbol in symbols]


def _inline_samples(node: Any, folder: Path) -> None:
    """Replaces each "samples(FILE)" or "samples(FILE, UNIT)" with the delays in that file."""
    for key, value in list(node.items() if isinstance(node, dict) else enumerate(node)):
        if isinstance(value, dict | list):
            _inline_samples(value, folder)
        elif isinstance(value, str) and (found := _SAMPLES.fullmatch(value.strip())):
            node[key] = read_samples(folder / found[1].strip(), found[2] and found[2].lower())


def _find_files(table: dict[str, Any], folder: Path) -> None:
    for value in table.get("value", []):
        if isinstance(value.get("file"), str):
            value["file"] = str((folder / value["file"]).resolve())
    for bot in table.get("bot", []):
        if bot.get("strategy") == STRATEGY:
            files = {
                key: name
                for key, name in bot.get("settings", {}).items()
                if key in ("file", "book_file")
            }
            bot.get("settings", {}).update(
                {k: str((folder / str(name)).resolve()) for k, name in files.items()}
            )
