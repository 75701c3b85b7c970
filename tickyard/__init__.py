"""Tickyard, a local exchange. What this module exports is its whole Python interface."""

from tickyard import _shadowing  # noqa: F401  It must run before any of our packages is imported.

# isort: split
from clients.book import LocalBook
from clients.bots import (
    BackgroundTraders,
    BargainHunter,
    BayesianMaker,
    BlockSeller,
    Contrarian,
    CredulousTrader,
    DepthMaker,
    FundamentalSeller,
    HaltDodger,
    InformedTrader,
    InventoryMaker,
    LatencyArbitrageur,
    LearningTrader,
    LeveragedBuyer,
    MarketMaker,
    MomentumTrader,
    Opportunist,
    RandomTrader,
    RetailTraders,
    Sniper,
    Spoofer,
    TurnTrader,
    ZeroIntelligence,
)
from clients.client import Client
from clients.operator import Operator
from clients.runner import run_strategy
from clients.strategy import Strategy
from engine.core.book import Order
from engine.core.market import Market
from engine.core.mechanisms.auction import AuctionMechanism
from engine.core.mechanisms.mechanism import Mechanism
from lab.replay.participant import RecordedFlow
from lab.results import Results
from protocol.api.marketdata import (
    Auction,
    Candle,
    Headline,
    MarketInfo,
    Nbbo,
    OrdersSnapshot,
    OrdersUpdate,
    Published,
    Quote,
    Snapshot,
    Status,
    Subscribed,
    Trade,
    Unsubscribed,
    Update,
    Value,
)
from protocol.api.trading import (
    Accepted,
    Amend,
    Amended,
    Cancel,
    CancelAll,
    Cancelled,
    CancelledAll,
    Fill,
    MarginCall,
    New,
    OpenOrder,
    Pong,
    PositionClosed,
    Rejected,
    Triggered,
    Welcome,
)
from protocol.api.wire import Error
from protocol.errors import Refused, TickyardError
from tickyard._simulate import compare, simulate
from tickyard._version import __version__ as __version__
from tickyard.dealer import Dealer
from tickyard.server.private import PrivateExchange

__all__ = [
    "Accepted",
    "Amend",
    "Amended",
    "Auction",
    "AuctionMechanism",
    "BackgroundTraders",
    "BargainHunter",
    "BayesianMaker",
    "BlockSeller",
    "Cancel",
    "CancelAll",
    "Cancelled",
    "CancelledAll",
    "Candle",
    "Client",
    "Contrarian",
    "CredulousTrader",
    "Dealer",
    "DepthMaker",
    "Error",
    "Fill",
    "FundamentalSeller",
    "HaltDodger",
    "Headline",
    "InformedTrader",
    "InventoryMaker",
    "LatencyArbitrageur",
    "LearningTrader",
    "LeveragedBuyer",
    "LocalBook",
    "MarginCall",
    "Market",
    "MarketInfo",
    "MarketMaker",
    "Mechanism",
    "MomentumTrader",
    "Nbbo",
    "New",
    "OpenOrder",
    "Operator",
    "Opportunist",
    "Order",
    "OrdersSnapshot",
    "OrdersUpdate",
    "Pong",
    "PositionClosed",
    "PrivateExchange",
    "Published",
    "Quote",
    "RandomTrader",
    "RecordedFlow",
    "Refused",
    "Rejected",
    "Results",
    "RetailTraders",
    "Snapshot",
    "Sniper",
    "Spoofer",
    "Status",
    "Strategy",
    "Subscribed",
    "TickyardError",
    "Trade",
    "Triggered",
    "TurnTrader",
    "Unsubscribed",
    "Update",
    "Value",
    "Welcome",
    "ZeroIntelligence",
    "compare",
    "run_strategy",
    "simulate",
]
