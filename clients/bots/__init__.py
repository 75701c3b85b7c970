"""The built-in bots, by the names that scenarios use."""

from clients.bots.arbitrageur import LatencyArbitrageur
from clients.bots.background import BackgroundTraders
from clients.bots.bargain_hunter import BargainHunter
from clients.bots.block_seller import BlockSeller
from clients.bots.depth_maker import DepthMaker
from clients.bots.halt_dodger import HaltDodger
from clients.bots.leveraged_buyer import LeveragedBuyer
from clients.bots.market_maker import MarketMaker
from clients.bots.momentum import MomentumTrader
from clients.bots.retail import RetailTraders
from clients.bots.rounds.maker import InventoryMaker
from clients.bots.rounds.traders import Contrarian, FundamentalSeller, Opportunist
from clients.bots.sniper import Sniper
from clients.bots.spoofer import Spoofer
from clients.bots.turns.learner import LearningTrader
from clients.bots.turns.maker import BayesianMaker
from clients.bots.turns.traders import CredulousTrader, InformedTrader, RandomTrader, TurnTrader
from clients.bots.zero_intelligence import ZeroIntelligence
from clients.strategy import Strategy
from protocol.errors import TickyardError, unknown
from protocol.reading.plugins import load_class

BUILT_IN: dict[str, type[Strategy]] = {
    "background_traders": BackgroundTraders,
    "bargain_hunter": BargainHunter,
    "bayesian_maker": BayesianMaker,
    "block_seller": BlockSeller,
    "contrarian": Contrarian,
    "credulous_trader": CredulousTrader,
    "depth_maker": DepthMaker,
    "fundamental_seller": FundamentalSeller,
    "halt_dodger": HaltDodger,
    "informed_trader": InformedTrader,
    "inventory_maker": InventoryMaker,
    "latency_arbitrageur": LatencyArbitrageur,
    "learning_trader": LearningTrader,
    "leveraged_buyer": LeveragedBuyer,
    "market_maker": MarketMaker,
    "momentum_trader": MomentumTrader,
    "opportunist": Opportunist,
    "random_trader": RandomTrader,
    "retail_traders": RetailTraders,
    "sniper": Sniper,
    "spoofer": Spoofer,
    "zero_intelligence": ZeroIntelligence,
}
# These do I/O, so they live above this package and are loaded as a user's would be.
_READ_FILES = {"recorded_flow": "tickyard:RecordedFlow"}


def find_strategy(name: str) -> type[Strategy]:
    if name in BUILT_IN:
        return BUILT_IN[name]
    name = _READ_FILES.get(name, name)
    if ":" not in name and not name.endswith(".py"):
        raise TickyardError(unknown("strategy", name, [*BUILT_IN, *_READ_FILES]))
    return load_class(name, Strategy)


__all__ = [
    "BUILT_IN",
    "BackgroundTraders",
    "BargainHunter",
    "BayesianMaker",
    "BlockSeller",
    "Contrarian",
    "CredulousTrader",
    "DepthMaker",
    "FundamentalSeller",
    "HaltDodger",
    "InformedTrader",
    "InventoryMaker",
    "LatencyArbitrageur",
    "LearningTrader",
    "LeveragedBuyer",
    "MarketMaker",
    "MomentumTrader",
    "Opportunist",
    "RandomTrader",
    "RetailTraders",
    "Sniper",
    "Spoofer",
    "TurnTrader",
    "ZeroIntelligence",
    "find_strategy",
]
