"""Recorded order flow in a scenario, and the scenario that a recorded file makes by itself."""

import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lab.replay.cache import open_stream
from lab.replay.participant import CAVEAT, STRATEGY, RecordedFlow
from lab.replay.recording import find_recording
from protocol.money import plain
from protocol.reading.durations import spoken
from protocol.scenario import Scenario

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


def recorded_symbols(scenario: Scenario) -> set[str]:
    return {seat.market.symbol for seat in scenario.seats() if seat.bot.strategy == STRATEGY}
