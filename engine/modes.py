"""Finds the mechanism that a market's `mode` names."""

from importlib.metadata import entry_points

from engine.core.ama import AdaptiveMicro
from engine.core.auction import AuctionMechanism
from engine.core.book import Order
from engine.core.cda import Continuous
from engine.core.engine import Engine
from engine.core.fba import FrequentBatch
from engine.core.mechanism import Mechanism
from protocol.commands import SetMarket
from protocol.errors import Refused, TickyardError, unknown
from protocol.markets import MarketSettings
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
    if ":" in mode or mode.endswith(".py"):
        return load_class(mode, Mechanism)
    installed = {point.name: point.value for point in entry_points(group=ENTRY_POINTS)}
    if mode not in installed:
        raise TickyardError(unknown("mode", mode, [*BUILT_IN, *installed]))
    return load_class(installed[mode], Mechanism)


class _Missing(AuctionMechanism):
    """Stands in for a stored market's mechanism that can no longer be loaded."""

    def check(self, order: Order) -> None:
        mode = self.market.settings.mode.rpartition("/")[2]
        raise Refused("no_mechanism", f"this market's mechanism {mode} can no longer be loaded")

    def on_timer(self) -> None:
        self.run_auction()


def _find_or_stand_in(mode: str) -> type[Mechanism]:
    # A store must open even so, for the scenario that opens it may name another mode.
    try:
        return find_mechanism(mode)
    except TickyardError:
        return _Missing


def check_market(settings: MarketSettings) -> None:
    """Opens the market in an engine of its own, where bad rules do no harm."""
    Engine(find_mechanism).apply(SetMarket(settings), 0)


def new_engine() -> Engine:
    return Engine(_find_or_stand_in)
