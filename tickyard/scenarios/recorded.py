"""Recorded order flow in a scenario, and the scenario that a recorded file makes by itself."""

import logging
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from lab.replay.cache import open_stream
from lab.replay.participant import CAVEAT, STRATEGY, RecordedFlow
from lab.replay.recording import find_recording
from lab.sim.record import Record
from lab.sim.run import run
from protocol.errors import TickyardError
from protocol.money import plain, price_nanos
from protocol.reading.durations import spoken
from protocol.scenario import Scenario
from protocol.settings.accounts import AccountTerms

_LONG_WAIT_US, _LEAD_S = 300 * 10**6, 2
_log = logging.getLogger("tickyard")


def scenario_of(path: Path, changes: Mapping[str, object], live: bool) -> dict[str, Any]:
    given = {
        key.rpartition(".")[2]: str(value)
        for key, value in changes.items()
        if re.fullmatch(r"bot\.(record\.)?(settings\.)?\w+", key) and value not in (None, "")
    }
    book = Path(given["book_file"]) if "book_file" in given else None
    recording = find_recording(path, book, None, given.get("instrument"), checks=False)
    facts = open_stream(recording).facts
    symbol = re.sub(r"[^A-Za-z0-9._-]", "", recording.ticker()).lstrip("._-")[:24] or "RECORD"
    settings = {"file": str(path.resolve())}
    if live and "skip" not in given and (wait_us := facts.first_trade_us or 0) > _LONG_WAIT_US:
        settings["skip"] = f"{wait_us // 10**6 - _LEAD_S}s"
        _log.warning(
            "notice: nothing trades in the first %s of %s, so it starts just before the first "
            "trade. For all of it, give --set bot.record.skip=0",
            *(spoken(wait_us), path.name),
        )
    return {
        "description": f"The orders of {path.name}, at their recorded times. {CAVEAT}",
        "market": [{"symbol": symbol, "tick": f"{plain(facts.tick_nanos):f}"}],
        "account": [{"name": "alice"}],
        "bot": [
            {
                "strategy": STRATEGY,
                "name": "record",
                "settings": settings,
                "account": {"unlimited": True},
            }
        ],
    }


def duration_of(flow: RecordedFlow) -> str:
    """A simulation goes on for a second after the record's end."""
    return f"{flow._length_us() + 10**6}us"


def first_mid_nanos(scenario: Scenario, symbol: str) -> int:
    """It plays the record alone until both sides are quoted."""
    alone, at = deepcopy(scenario), [market.symbol for market in scenario.markets].index(symbol)
    alone.accounts, alone.bots = [], [bot for bot in alone.bots if bot.strategy == STRATEGY]
    for bot in alone.bots:
        bot.account = AccountTerms(unlimited=True)

    def mids(record: Record) -> Iterator[int]:
        tick_nanos = price_nanos(scenario.markets[at].tick)
        return ((bid + ask) * tick_nanos // 2 for _, bid, ask in record.quotes[at] if bid and ask)

    if nanos := next(mids(run(alone, 0, events=False, until=lambda record: any(mids(record)))), 0):
        return nanos
    raise TickyardError(f"an opening position in {symbol} needs a price, and the record has no mid")


def recorded_symbols(scenario: Scenario) -> set[str]:
    return {seat.market.symbol for seat in scenario.seats() if seat.bot.strategy == STRATEGY}
