"""A core with one market, and words short enough that a test reads like its orders."""

from decimal import Decimal

from engine.invariants import violations
from engine.modes import new_engine
from engine.statements import statement
from protocol.journal import commands, events
from protocol.money import price_nanos
from protocol.settings.markets import MarketSettings


class Core:
    """Unless an order names an account, it has one of its own, without limits.

    With `mirrored`, buys and sells change places and prices are reflected about 100, on the way in
    and again on the way out. So one test covers both sides of the book.
    """

    def __init__(self, mode="cda", *, mirrored=False, tick="1", seed=0, **settings):
        self.engine = new_engine()
        self.mirrored = mirrored
        self.tick = Decimal(tick)
        self.now_us = 0
        self.journal = []
        self.owners = {}
        self.apply(
            commands.SetMarket(
                MarketSettings(symbol="ACME", tick=self.tick, mode=mode, **settings), seed
            )
        )

    @property
    def market(self):
        return self.engine.markets[0]

    def apply(self, command):
        self.engine.apply(command, self.now_us)
        self.events = self.engine.take_events()
        self.journal += self.events
        assert violations(self.engine) == []
        return [told for event in self.events if (told := self._tell(event))]

    def add_market(self, symbol, **settings):
        self.apply(commands.SetMarket(MarketSettings(symbol=symbol, tick=self.tick, **settings)))

    def account(self, name, cash=None, margin="1", **terms):
        limits = {"unlimited": True} if cash is None else {"cash": Decimal(cash)}
        self.apply(commands.SetAccount(name, margin=Decimal(margin), **limits, **terms))

    def holder(self, name, qty, at, margin, cash=10**6, symbol="ACME", **terms):
        """An account that starts long `qty`, or mirrored, short."""
        held = [(symbol, -qty if self.mirrored else qty, self._nanos(at))]
        self.account(name, cash, margin, positions=held, **terms)

    def statement(self, name):
        return statement(self.engine.context.accounts[name])

    def buy(self, id, qty, at=None, **options):
        return self.place("buy", id, qty, at, **options)

    def sell(self, id, qty, at=None, **options):
        return self.place("sell", id, qty, at, **options)

    def place(self, side, id, qty, at=None, by=None, symbol="ACME", venue="", **options):
        owner = self.owners[id] = by or id
        if owner not in self.engine.context.accounts:
            self.account(owner)
        buy = (side == "buy") != self.mirrored
        nanos, stop = self._nanos(at), self._nanos(options.pop("stop", None))
        given = (stop, options.pop("take_profit", False), options.pop("reduce_only", False))
        options["conditions"] = commands.Conditions(*given) if any(given) else None
        return self.apply(commands.Place(owner, id, symbol, venue, buy, nanos, qty, **options))

    def amend(self, id, qty=None, at=None, stop=None):
        prices = self._nanos(at), self._nanos(stop)
        return self.apply(commands.Amend(self.owners[id], id, prices[0], qty, prices[1]))

    def cancel(self, id):
        return self.apply(commands.Cancel(self.owners[id], id))

    def clear(self):
        return self.apply(commands.Clear(0))

    def at(self, ms):
        self.now_us = round(ms * 1000)
        return self.apply(commands.Tick())

    def trade_at(self, price, **where):
        """Sets the last price, by a trade between two strangers."""
        name = f"print{len(self.journal)}"
        self.sell(f"{name}s", 1, price, **where)
        self.buy(f"{name}b", 1, price, **where)
        self.clear()

    @property
    def bids(self):
        return self._side(not self.mirrored)

    @property
    def asks(self):
        return self._side(self.mirrored)

    def _side(self, buy):
        levels = self.market.book.side(buy).levels()
        return [(o.id, o.left, self._price(o.price)) for level in levels for o in level.orders()]

    def _nanos(self, price):
        if price is None:
            return 0
        return price_nanos(200 - Decimal(price) if self.mirrored else Decimal(price))

    def _price(self, ticks):
        if not ticks:
            return None
        price = 200 - ticks * self.tick if self.mirrored else ticks * self.tick
        return int(price) if self.tick == 1 else str(price)

    def _tell(self, event):
        if isinstance(event, events.Traded):
            # A closure goes by the name of its owner.
            ids = [event.buyer if event.buy_closure else event.buy_id]
            ids.insert(not self.mirrored, event.seller if event.sell_closure else event.sell_id)
            return ("trade", *ids, event.qty, self._price(event.price))
        if isinstance(event, events.Cancelled):
            return ("cancelled", event.id, event.qty, event.reason)
        if isinstance(event, events.Rejected):
            return ("rejected", event.id, event.code)
        if isinstance(event, events.MarginCalled):
            return ("called", event.account)
        if isinstance(event, events.PositionClosed):
            return ("closed", event.account)
        if isinstance(event, events.HaltChanged):
            return ("halted" if event.halted else "resumed",)
        if isinstance(event, events.Triggered):
            return ("fired", event.id)
        if isinstance(event, events.Amended):
            return ("amended", event.id, event.left, self._price(event.price))
        return None
