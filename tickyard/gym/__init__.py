"""Gymnasium environments. Importing this module registers them."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    if error.name != "gymnasium":
        raise
    message = "tickyard.gym needs Gymnasium, which the extra `gym` has: pip install gymnasium"
    raise ModuleNotFoundError(message, name=error.name) from None

from tickyard.gym.agent import Agent
from tickyard.gym.env import TradingEnv
from tickyard.gym.execution import Execution
from tickyard.gym.market_making import MarketMaking

__all__ = ["Agent", "Execution", "MarketMaking", "TradingEnv"]

for _agent in (MarketMaking, Execution):
    gymnasium.register(
        f"tickyard/{_agent.__name__}-v0", "tickyard.gym:TradingEnv", kwargs={"agent": _agent}
    )
