"""Still markets to ask questions of: the paper's examples, and random ones."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cache
from math import inf, nan
from random import Random

from engine.core.engine import Engine
from engine.modes import find_mechanism
from engine.whatif.threshold import outcome, smallest
from lab.measures.market import Row
from protocol.api import risk
from protocol.journal import commands
from protocol.journal.events import Traded
from protocol.money import NANOS
from protocol.settings.markets import MarketSettings

_CENT = NANOS // 100
Levels = Sequence[tuple[int, int]]  # Cents and shares.
Holders = Sequence[tuple[int, int, str]]  # Cents paid, shares and margin.
BIDS = [(160, 2500), (159, 2000), (158, 2500), (157, 1500), (156, 4000)]
ASKS = [(161, 3000), (162, 2000), (163, 1500)]
FALLS_PCT = (3, 10)
_find_mechanism = cache(find_mechanism)  # A plug-in is slow to look up, and a search builds many.


def order(engine: Engine, name: str, buy: bool, cents: int, qty: int) -> None:
    """From an account of its own. At 0 cents it is a market order."""
    engine.apply(commands.SetAccount(name, unlimited=True), 0)
    engine.apply(commands.Place(name, name, "ACME", "", buy, cents * _CENT, qty), 0)


def still_market(
    bids: Levels, asks: Levels, holders: Holders = (), dealer: dict[str, int] | None = None
) -> Engine:
    """`dealer` has the settings of one that takes the book's place."""
    engine, mode = Engine(_find_mechanism), "cda" if dealer is None else "dealer"
    engine.apply(
        commands.SetMarket(MarketSettings(symbol="ACME", mode=mode, settings=dealer or {})), 0
    )
    for number, (cents, qty, margin) in enumerate(holders, 1):
        held = [("ACME", qty, cents * _CENT)]
        terms = commands.SetAccount(f"P{number}", Decimal(10**6), Decimal(margin), positions=held)
        engine.apply(terms, 0)
    for buy, levels in ((True, bids), (False, asks)):
        for cents, qty in levels:
            order(engine, f"{'bid' if buy else 'ask'} {cents}", buy, cents, qty)
    return engine


def example_2(third_margin: str = "0.05") -> Engine:
    holders = [(165, 4000, "0.04"), (164, 2000, "0.04"), (164, 2000, third_margin)]
    return still_market(BIDS, ASKS, holders)


def dealt(qty: int) -> Levels:
    """The trades of one sale to a dealer with its usual settings."""
    engine = still_market([], [], dealer={})
    order(engine, "seller", False, 0, qty)
    return [(each.price, each.qty) for each in engine.take_events() if type(each) is Traded]


def min_drop(build: Callable[[], Engine], cents: int, closures: bool = True) -> float:
    attempt = cache(lambda qty: outcome(build(), risk.AskCascade(0, False, qty), closures))
    return smallest(attempt, lambda last: 0 < last <= cents, inf if closures else 0)[0] or nan


def _draw(leverage: int, seed: int) -> tuple[Levels, Holders]:
    """About 250 shares are bid in each 1% below 100, and twenty traders hold about 100 each."""
    random, margin = Random(seed), round(Decimal(1) / leverage, 6)
    bids = [(10_000 - 25 * level, random.randint(25, 100)) for level in range(61)]
    # Each paid from 2% under the price to 1% over it, so none is due at the start.
    holders = [
        (random.randint(9_800, 10_100), random.randint(50, 150), str(margin)) for _ in range(20)
    ]
    return bids, holders


def trial(leverage: int, seed: int) -> Row:
    bids, holders = _draw(leverage, seed)
    return _min_drops(lambda: still_market(bids, [], holders))


def dealer_trial(leverage: int, ticks: int, seed: int) -> Row:
    """It bids 100 for as much as one of the book's levels has on average."""
    holders, terms = (
        _draw(leverage, seed)[1],
        {"max_vol": 62, "impact_ticks": ticks, "spread_ticks": 1},
    )
    return _min_drops(lambda: still_market([], [], holders, terms))


def _min_drops(build: Callable[[], Engine]) -> Row:
    return {
        f"{name}_{fall}": min_drop(build, 10_000 - 100 * fall, closures)
        for name, closures in (("min_drop", True), ("without_closures", False))
        for fall in FALLS_PCT
    }
