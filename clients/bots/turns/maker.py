"""The Bayesian market maker (Sun 2023, 3.4.2 and 6.2.2), after Das (2005)."""

from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta

from clients.bots.terms import Count, Positive, Seconds
from clients.bots.turns.table import RANDOM, Table
from clients.strategy import Strategy
from protocol.api.marketdata import Auction
from protocol.api.trading import Cancelled, Fill, Rejected

if TYPE_CHECKING:
    from clients.bots.turns.belief import Drifting, Posterior

_SHARE_UNSEEN = 0.8  # Of fundamental traders, where none sits at its table.


class BayesianMaker(Strategy):
    """Quotes the expected price given a buy, and given a sale. It learns from order flow alone.

    It requotes after every `batch` turns. Under `fba` the interval should be as long as a batch.
    """

    start: Positive = 20.0
    noise: Positive = 0.1  # Of the fundamental traders' signals.
    rule: Literal["reset", "literal"] = "reset"
    width: Positive | None = None  # Of its belief. By default the noise.
    batch: Annotated[int, Meta(ge=1, le=100)] = 1
    turn: Seconds = 0.02
    size: Count = 10

    wants_book = False
    _unasked = ("auction",)

    def __init__(self) -> None:
        self._belief: Drifting | Posterior | None = None
        self._census: list[int] = []
        self._quotes: dict[str, str] = {}  # Order IDs, by side.
        self._ticks = {"buy": 0, "sell": 0}
        self._filled = {"buy": 0, "sell": 0}
        self._hit = {"buy": 0, "sell": 0}
        self._auctioned = 0

    def on_start(self) -> None:
        market, turn_us = self.market, round(self.turn * 1e6)
        self._table = self._host.shared.find(Table, market.symbol, market.venue)
        self._tick = float(market.tick)
        # It requotes a quarter of a turn after a clear, and each trader acts a quarter later.
        self._period_us, self._offset_us = turn_us * self.batch, turn_us // 4
        self._delays_us = [turn * turn_us + turn_us // 4 for turn in range(self.batch)]
        if market.mode != "cda":
            self.subscribe("auction")
        self._wait()

    def on_fill(self, fill: Fill) -> None:
        self._hit[fill.side] += fill.qty
        self._filled[fill.side] += fill.qty
        if not fill.left:
            self._forget(fill.id)

    def on_cancelled(self, report: Cancelled) -> None:
        self._forget(report.id)

    def on_rejected(self, report: Rejected) -> None:
        if report.request == "new":
            self._forget(report.id)

    def on_auction(self, auction: Auction) -> None:
        if auction.state == "cleared":
            self._auctioned += auction.volume or 0

    def _forget(self, id: str) -> None:
        self._quotes = {side: own for side, own in self._quotes.items() if own != id}

    def _wait(self) -> None:
        late_us = (self.now_us - self._offset_us) % self._period_us
        self._host.after(self._period_us - late_us, self._call)

    def _call(self) -> None:
        self._wait()
        table, hit = self._table, self._hit
        table.maker = table.maker or self._host.name
        # What traded in an auction without the maker was a buy and a sale each.
        paired = max(0, self._auctioned - hit["buy"] - hit["sell"])
        buys, sells = min(self.batch, hit["sell"] + paired), min(self.batch, hit["buy"] + paired)
        hit["buy"] = hit["sell"] = self._auctioned = 0
        belief = self._belief
        if belief is not None:
            belief.update(buys, sells)
        if belief is None or table.census != self._census:
            belief = self._believe(self.start if belief is None else belief.mean)
        bid = max(1, round(belief.bid / self._tick))
        ask = max(bid + 1, round(belief.ask / self._tick))
        # The quote that moves away goes first, so that the two never cross.
        if bid > self._ticks["buy"]:
            self._quote("sell", ask)
            self._quote("buy", bid)
        else:
            self._quote("buy", bid)
            self._quote("sell", ask)
        self._host.note("call", (bid * self._tick, ask * self._tick, buys, sells))
        if table.maker == self._host.name:
            table.close()
            table.open(bid * self._tick, ask * self._tick, self._delays_us)

    def _believe(self, mean: float) -> "Drifting | Posterior":
        from clients.bots.turns.belief import Drifting, Posterior  # NumPy is slow to import.

        self._census = census = self._table.census
        share = 1 - census[RANDOM] / sum(census) if any(census) else _SHARE_UNSEEN
        kind = Drifting if self.rule == "reset" else Posterior
        self._belief = kind(mean, self.width or self.noise, self.noise, share, self.batch)
        return self._belief

    def _quote(self, side: str, ticks: int) -> None:
        id, size = self._quotes.get(side), max(self.size, self.batch + 1)
        price: Decimal = ticks * self.market.tick
        if id is None:
            self._filled[side] = 0
            self._quotes[side] = (self.buy if side == "buy" else self.sell)(size, price)
        elif ticks != self._ticks[side]:
            self.amend(id, price=price, qty=self._filled[side] + size)
        self._ticks[side] = ticks
