"""Recorded order flow in a scenario, and the scenario that a recorded file makes by itself."""

import re
from functools import cache
from math import gcd
from pathlib import Path
from typing import Any

from lab.replay import messages as m
from lab.replay.participant import CAVEAT
from lab.replay.recording import find_recording
from protocol.errors import TickyardError
from protocol.money import NANOS, plain
from protocol.scenario import Scenario

STRATEGY = "recorded_flow"


def scenario_of(path: Path, changes: dict[str, object]) -> dict[str, Any]:
    given = {
        key.rpartition(".")[2]: str(value)
        for key, value in changes.items()
        if key.startswith("bot.")
    }
    symbol, tick, span_us = _survey(path.resolve(), given.get("instrument"))
    return {
        "description": f"The orders of {path.name}, at their recorded times. {CAVEAT}",
        "sim": {"duration": f"{span_us + 10**6}us"},
        "market": [{"symbol": symbol, "tick": tick}],
        "account": [{"name": "alice"}],
        "bot": [
            {
                "strategy": STRATEGY,
                "name": "record",
                "settings": {"file": str(path.resolve())},
                "account": {"unlimited": True},
            }
        ],
    }


@cache
def _survey(path: Path, instrument: str | None) -> tuple[str, str, int]:
    """The symbol, the largest tick up to a cent that fits every order, and the length."""
    recording = find_recording(path, instrument=instrument)
    nanos, first_us, last_us = NANOS // 100, None, 0
    for message in recording.messages():
        if message.kind in (m.ADD, m.MODIFY):
            nanos = gcd(nanos, message.price * recording.nanos_per_tick)
        if message.kind <= m.EXECUTE:
            first_us = message.time_us if first_us is None else first_us
            last_us = message.time_us
    if first_us is None:
        raise TickyardError(f"{path} holds no orders")
    symbol = re.sub(r"[^A-Za-z0-9._-]", "", recording.ticker()).lstrip("._-")[:24] or "RECORD"
    return symbol, f"{plain(nanos):f}", last_us - first_us


def recorded_symbols(scenario: Scenario) -> set[str]:
    return {seat.market.symbol for seat in scenario.seats() if seat.bot.strategy == STRATEGY}
