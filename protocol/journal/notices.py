"""News for every gateway and feed that is no concern of the core."""

from decimal import Decimal
from typing import TypeAlias

from msgspec import Struct

from protocol.api.marketdata import Published
from protocol.settings.delays import Latency, SharedLatency
from protocol.settings.faults import FaultSettings


class LatencySet(Struct, tag="latency"):
    ts_us: int
    account: str
    latency: Latency


class SharedLatencySet(Struct, tag="shared_latency"):
    ts_us: int
    latency: SharedLatency


class ValueSet(Struct, tag="value"):
    ts_us: int
    symbols: list[str]
    value: Decimal
    fake: bool = False  # A rumour: it makes the headlines, and the value stays as it was.


class BotSet(Struct, tag="bot"):
    ts_us: int
    account: str
    on: bool


class FaultSet(Struct, tag="fault"):
    account: str
    fault: FaultSettings | None  # None ends them all.


class FaultStruck(Struct, tag="fault_struck"):
    account: str
    fault: FaultSettings
    origin: str = ""  # The gateway at which an order set it off, and which has acted on it.


Standing: TypeAlias = LatencySet | SharedLatencySet | ValueSet | BotSet
Notice: TypeAlias = Standing | Published | FaultSet | FaultStruck


def topic(notice: Standing) -> str:
    """The latest notice on a topic is kept, and holds."""
    if isinstance(notice, LatencySet):
        return f"latency:{notice.account}"
    if isinstance(notice, BotSet):
        return f"bot:{notice.account}"
    if isinstance(notice, ValueSet):
        return f"{'rumour' if notice.fake else 'value'}:{notice.symbols[0]}"
    return "shared_latency"
