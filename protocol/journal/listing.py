"""A market as the gateway and the feed know it."""

from protocol.api.marketdata import MarketInfo
from protocol.journal.events import MarketSet
from protocol.money import PriceGrid


class Listing:
    def __init__(self, rules: MarketSet) -> None:
        self.rules = rules
        self.symbol = rules.settings.symbol
        self.venue = rules.settings.venue
        self.sealed = rules.sealed
        self.hidden = rules.hides_orders()
        self.transparency = rules.transparency
        self.grid = PriceGrid(rules.settings.tick)

    def info(self) -> MarketInfo:
        rules = self.rules
        return MarketInfo(
            symbol=self.symbol,
            venue=self.venue,
            tick=self.grid.price(1),
            mode=rules.settings.mode,
            band=rules.settings.band,
            sealed=rules.sealed,
            transparency=rules.transparency,
        )
