"""The built-in bots, by the names that scenarios use."""

from clients.bots.block_seller import BlockSeller
from clients.bots.leveraged_buyer import LeveragedBuyer
from clients.bots.market_maker import MarketMaker
from clients.bots.sniper import Sniper
from clients.bots.zero_intelligence import ZeroIntelligence
from clients.strategy import Strategy

BUILT_IN: dict[str, type[Strategy]] = {
    "block_seller": BlockSeller,
    "leveraged_buyer": LeveragedBuyer,
    "market_maker": MarketMaker,
    "sniper": Sniper,
    "zero_intelligence": ZeroIntelligence,
}

__all__ = ["BUILT_IN", "BlockSeller", "LeveragedBuyer", "MarketMaker", "Sniper", "ZeroIntelligence"]
