"""A market as the gateway and the feed know it."""

from decimal import Decimal

from protocol.api.marketdata import MarketInfo
from protocol.journal.events import MarketSet
from protocol.money import PriceGrid, amount, exact_nanos, per_lot, plain
from protocol.settings.fees import fees_of


class Listing:
    def __init__(self, rules: MarketSet) -> None:
        self.rules = rules
        self.symbol = rules.settings.symbol
        self.venue = rules.settings.venue
        self.sealed = rules.sealed
        self.hidden = rules.hides_orders()
        self.transparency = rules.transparency
        self.grid = PriceGrid(rules.settings.tick)
        self.lot_nanos = rules.settings.lot_nanos()

    def info(self) -> MarketInfo:
        rules, least = self.rules, self.rules.settings.min_notional
        maker, taker, auction = fees_of(rules.settings)
        return MarketInfo(
            symbol=self.symbol,
            venue=self.venue,
            tick=self.grid.price(1),
            mode=rules.settings.mode,
            band=rules.settings.band,
            sealed=rules.sealed,
            transparency=rules.transparency,
            lot=plain(self.lot_nanos),
            base=rules.settings.base,
            currency=rules.currency or None,
            min_notional=None if least is None else plain(exact_nanos(least)),
            maker_fee=maker,
            taker_fee=taker,
            auction_fee=auction,
        )

    def worth(self, turnover: int) -> Decimal:
        """The money that a sum of ticks times quantities stands for."""
        return amount(turnover * per_lot(self.grid.tick_nanos, self.lot_nanos))
