"""The built-in bots, by the names that scenarios use."""

from clients.bots.market_maker import MarketMaker
from clients.bots.sniper import Sniper
from clients.bots.zero_intelligence import ZeroIntelligence
from clients.strategy import Strategy

BUILT_IN: dict[str, type[Strategy]] = {
    "market_maker": MarketMaker,
    "sniper": Sniper,
    "zero_intelligence": ZeroIntelligence,
}

__all__ = ["BUILT_IN", "MarketMaker", "Sniper", "ZeroIntelligence"]
