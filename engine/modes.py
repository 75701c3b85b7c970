"""Finds the mechanism that a market's `mode` names."""

import logging
from collections.abc import Callable
from functools import cache
from importlib.metadata import entry_points
from typing import get_args

from engine.core.book import Order
from engine.core.engine import Engine
from engine.core.market import Market
from engine.core.mechanisms.ama import AdaptiveMicro
from engine.core.mechanisms.auction import AuctionMechanism
from engine.core.mechanisms.cda import Continuous
from engine.core.mechanisms.fba import FrequentBatch
from engine.core.mechanisms.mechanism import Mechanism
from engine.supervision import blame, load_mechanism
from protocol.errors import Refused, TickyardError, unknown
from protocol.journal.commands import SetMarket
from protocol.reading.plugins import Stuck
from protocol.settings.markets import MarketSettings
from protocol.terms import Transparency

_log = logging.getLogger("tickyard")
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
        return load_mechanism(mode)
    installed = {point.name: point.value for point in entry_points(group=ENTRY_POINTS)}
    if mode not in installed:
        raise TickyardError(unknown("mode", mode, [*BUILT_IN, *installed]))
    return load_mechanism(installed[mode])


class _Missing(AuctionMechanism):
    """Stands in for a stored market's mechanism that can no longer be loaded."""

    def check(self, order: Order) -> None:
        mode = self.market.settings.mode.rpartition("/")[2]
        raise Refused("no_mechanism", f"this market's mechanism {mode} can no longer be loaded")

    def on_timer(self) -> None:
        self.run_auction()


def _find_or_stand_in(mode: str) -> Callable[[Market], Mechanism]:
    """A store must open even so, for the scenario that opens it may name another mode."""
    kind: type[Mechanism] | None = None

    def make(market: Market) -> Mechanism:
        nonlocal kind
        try:
            kind = kind or find_mechanism(mode)
            return kind(market)
        except (Exception, Stuck, SystemExit) as error:
            why = str(blame(error) or error).partition("\n")[0]
            _log.warning("%s: its stored mode cannot run: %s", market.settings.symbol, why)
            kind = _Missing
            return kind(market)

    return make


def is_missing(mechanism: Mechanism) -> bool:
    return isinstance(mechanism, _Missing)


def check_market(settings: MarketSettings) -> None:
    """Opens the market in an engine of its own, where bad rules do no harm."""
    kinds: list[type[Mechanism]] = []
    try:
        kinds.append(find_mechanism(settings.mode))
        (engine := Engine(lambda _: kinds[0])).apply(SetMarket(settings), 0)
    except TickyardError:
        raise  # This is how a mechanism refuses its settings.
    except (Exception, Stuck, SystemExit) as error:
        raise blame(error, kinds) or error from None
    if (shown := engine.markets[0].transparency) not in get_args(Transparency):
        raise TickyardError(
            f"{settings.mode}: {unknown('transparency', shown, get_args(Transparency))}"
        )


def new_engine() -> Engine:
    return Engine(cache(_find_or_stand_in))
