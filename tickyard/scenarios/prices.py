"""Fills a scenario's files of prices into it, and the opening positions that depend on them."""

import logging
import os
from functools import lru_cache
from pathlib import Path

from lab.files.candles import read_candles
from protocol.errors import TickyardError
from protocol.money import plain, price_nanos
from protocol.reading.durations import spoken
from protocol.scenario import Scenario, opening_of
from protocol.settings.accounts import AccountTerms
from protocol.settings.prices import Prices
from protocol.settings.values import ValueSettings
from tickyard.scenarios.recorded import first_mid_nanos, recorded_symbols

_FEWEST_TICKS = 100
_log = logging.getLogger("tickyard")


def fill_in_prices(scenario: Scenario) -> None:
    firsts: dict[str, int] = {}
    for value in scenario.values:
        if value.file:
            _read(scenario, value, Path(value.file))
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


def _read(scenario: Scenario, value: ValueSettings, path: Path) -> None:
    if not os.path.isfile(path):
        raise TickyardError(f"there is no file {path}")
    stat = path.stat()
    value.prices = _packed(path, stat.st_mtime_ns, stat.st_size)
    if value.skip_us() > (span_us := Prices(value.prices).span_us) - bool(span_us):
        raise TickyardError(f"{path.name} lasts {spoken(span_us)}, which is less than the skip")
    first = value.first_nanos()
    for market in scenario.markets:
        if market.symbol in scenario.symbols_of(value) and first < _FEWEST_TICKS * price_nanos(
            market.tick
        ):
            _log.warning(
                "warning: %s begins at %s, for which the tick of %s in %s is too coarse",
                *(path.name, plain(first), f"{market.tick:f}", market.symbol),
            )


@lru_cache(maxsize=4)
def _packed(path: Path, *state: int) -> bytes:
    """Each variant of a sweep loads the scenario again."""
    return read_candles(path)
