"""Finds the mechanism that a market's `mode` names."""

from importlib.metadata import entry_points

from engine.core.ama import AdaptiveMicro
from engine.core.cda import Continuous
from engine.core.engine import Engine
from engine.core.fba import FrequentBatch
from engine.core.mechanism import Mechanism
from protocol.errors import TickyardError, unknown
from protocol.plugins import load_class

ENTRY_POINTS = "tickyard.mechanisms"
BUILT_IN: dict[str, type[Mechanism]] = {
    "cda": Continuous,
    "fba": FrequentBatch,
    "ama": AdaptiveMicro,
}


def find_mechanism(mode: str) -> type[Mechanism]:
    if mode in BUILT_IN:
        return BUILT_IN[mode]
    if ":" in mode:
        return load_class(mode, Mechanism)
    installed = {point.name: point.value for point in entry_points(group=ENTRY_POINTS)}
    if mode not in installed:
        raise TickyardError(unknown("mode", mode, [*BUILT_IN, *installed]))
    return load_class(installed[mode], Mechanism)


def new_engine() -> Engine:
    return Engine(find_mechanism)
