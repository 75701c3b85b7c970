"""Fills a scenario's files of prices into it, and the opening positions that depend on them."""

import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from lab.files.candles import read_candles
from lab.files.sources import Source
from lab.replay.recording import holds_orders
from protocol.errors import TickyardError
from protocol.money import plain, price_nanos
from protocol.reading.durations import spoken
from protocol.reading.numerals import MARKS
from protocol.scenario import Scenario, opening_of
from protocol.settings.accounts import AccountTerms
from protocol.settings.prices import Prices
from protocol.settings.values import ValueSettings
from tickyard.scenarios.recorded import first_mid_nanos, recorded_symbols
from tickyard.scenarios.ticks import fit_tick


def name_frames(table: dict[str, Any]) -> dict[str, Source]:
    """Takes out the data frames that stand for files, and leaves their names."""
    values, frames = table.get("value"), {}
    for value in values if isinstance(values, list) else ():
        if isinstance(value, dict) and isinstance(frame := value.get("file"), Source):
            value["file"] = f"/{frame}"  # No folder is put before it.
            frames[value["file"]] = frame
    return frames


def fill_in_prices(scenario: Scenario, table: dict[str, Any], frames: Mapping[str, Source]) -> None:
    """`table` is the scenario as it was written, which shows the markets that give no tick."""
    firsts: dict[str, int] = {}
    for value in scenario.values:
        if value.file:
            _read(value, Path(value.file), frames.get(value.file))
            for market, written in zip(scenario.markets, table["market"], strict=True):
                if market.symbol in scenario.symbols_of(value):
                    fit_tick(market, value, "tick" in written)
        firsts |= dict.fromkeys(scenario.symbols_of(value), value.first_nanos())
    ticks = {market.symbol: price_nanos(market.tick) for market in reversed(scenario.markets)}
    joined = [scenario.room.account] if scenario.room else []
    for terms in (*scenario.accounts, *(bot.account for bot in scenario.bots), *joined):
        for held in terms.positions if isinstance(terms, AccountTerms) else ():
            if held.price is None and held.symbol in ticks:
                if held.symbol not in firsts and held.symbol in recorded_symbols(scenario):
                    firsts[held.symbol] = first_mid_nanos(scenario, held.symbol)
                if held.symbol not in firsts:
                    raise TickyardError(
                        f"an opening position in {held.symbol} needs a price, or a [[value]]"
                    )
                tick = ticks[held.symbol]
                held.price = plain(max(1, round(firsts[held.symbol] / tick)) * tick)
    lots = scenario.lots_nanos()
    try:
        for account in scenario.all_terms():
            opening_of(account, lots)
    except ValueError as error:
        raise TickyardError(str(error)) from None


def _read(value: ValueSettings, path: Path, frame: Source | None) -> None:
    if frame is None and not os.path.isfile(path):
        raise TickyardError(f"there is no file {path}")
    state = () if frame else (path.stat().st_mtime_ns, path.stat().st_size)
    value.prices = _packed(frame or path, value.encoding, MARKS.get(value.decimal or ""), *state)
    if value.skip_us() > (span_us := Prices(value.prices).span_us) - bool(span_us):
        raise TickyardError(f"{path.name} lasts {spoken(span_us)}, which is less than the skip")


@lru_cache(maxsize=4)
def _packed(file: Path | Source, encoding: str | None, mark: str | None, *state: int) -> bytes:
    """Each variant of a sweep loads the scenario again."""
    if isinstance(file, Source):
        return read_candles(file, mark)
    try:
        return read_candles(Source(file, None, encoding, 'encoding = "cp1252"'), mark)
    except TickyardError:
        if holds_orders(file):
            raise TickyardError(
                f"{file} has recorded orders, and not one price. To trade in them, run "
                f"`tickyard sim {file.name}`"
            ) from None
        raise
