"""The Bayesian market maker (Sun 2023, 3.4.2 and 6.2.2), after Das (2005)."""

from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta

from clients.bots.terms import Count, Positive, Seconds
from clients.bots.turns import talk
from clients.bots.turns.roster import Roster
from clients.strategy import Strategy
from protocol.api.marketdata import Auction, Published
from protocol.api.trading import Cancelled, Fill, Rejected

if TYPE_CHECKING:
    from clients.bots.turns.belief import Drifting, Posterior

_SHARE_UNSEEN = 0.8  # Of fundamental traders, while none has taken a seat.
_CHANCES = 3  # After so many batches without an answer, a trader is no longer waited for.


class BayesianMaker(Strategy):
    """Quotes the expected price given a buy, and given a sale. It learns from order flow alone.

    It requotes after every `batch` turns. Under `fba` the interval should be as long as a batch.
    """

    start: Positive = 20.0
    noise: Positive = 0.1  # Of the fundamental traders' signals.
    rule: Literal["reset", "literal"] = "reset"
    width: Positive | None = None  # Of its belief. By default the noise.
    batch: Annotated[int, Meta(ge=1, le=talk.LARGEST_BATCH)] = 1
    turn: Seconds = 0.02
    size: Count = 10
    patience: Seconds = 0.25  # How long it holds the next batch back for a trader's answer.

    wants_book = False
    _unasked = ("auction",)

    def __init__(self) -> None:
        self._belief: Drifting | Posterior | None = None
        self._census: list[int] = []
        self._quotes: dict[str, str] = {}  # Order IDs, by side.
        self._ticks = {"buy": 0, "sell": 0}
        self._filled = {"buy": 0, "sell": 0}
        self._hit = {"buy": 0, "sell": 0}
        self._auctioned = self._passed = 0
        self._roster = Roster()
        self._turns = self._opened = self._asked_us = 0
        self._asked: list[str] = []  # In this batch.
        self._silences: dict[str, int] = {}
        self._tally = (0, 0, 0)

    def on_start(self) -> None:
        market = self.market
        self._tick, self._turn_us = float(market.tick), max(1, round(self.turn * 1e6))
        self._ring = self.random.getrandbits(32)
        self._host.listen(market, talk.SEATS, self._roster.hear)
        self._host.listen(market, talk.PASSES, self._on_pass)
        if market.mode != "cda":
            self.subscribe("auction")
        # It requotes a quarter of a turn after a clear.
        period_us = self._turn_us * self.batch
        late_us = (self.now_us - self._turn_us // 4) % period_us
        self._due_us = self.now_us + period_us - late_us
        self._host.after(period_us - late_us, self._call)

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

    def _on_pass(self, message: Published) -> None:
        choice = talk.CHOICE.read(message.text)
        if choice is not None and message.sender in self._asked:
            self._passed += self._opened <= choice.turn < self._turns

    def _call(self) -> None:
        host, turn_us = self._host, self._turn_us
        # Whole batches are skipped after a stall, so that they stay in step with the clears.
        now_us, period_us = host.now_us(), turn_us * self.batch
        self._due_us += max(0, now_us - self._due_us) // period_us * period_us
        is_ready = self._turns % self.batch or self._open_batch(now_us)
        self._due_us += turn_us if is_ready else period_us
        host.after(max(0, self._due_us - now_us), self._call)
        if not is_ready:
            return
        names, drawn = self._roster.names, self.random.random()
        trader, self._asked_us = names[int(drawn * len(names))] if names else None, now_us
        self._asked += [trader] if trader else []
        call = talk.Call(
            self._turns,
            self._opened,
            trader,
            self._ticks["buy"] * self._tick,
            self._ticks["sell"] * self._tick,
            self._tally,
            self._show,
            self._ring,
        )
        host.publish(host.market, talk.CALLS, talk.CALL.write(call))
        self._turns += 1

    def _open_batch(self, now_us: int) -> bool:
        """Not while answers are on their way, or the tally would be of other quotes' turns."""
        hit, most = self._hit, self.batch
        # What traded in an auction without the maker was a buy and a sale each.
        paired = max(0, self._auctioned - hit["buy"] - hit["sell"])
        buys, sells = min(most, hit["sell"] + paired), min(most, hit["buy"] + paired)
        if self._must_wait(buys + sells + self._passed, now_us):
            self._note_call(0, 0)
            return False
        self._tally = (buys, sells, min(most, self._passed))
        hit["buy"] = hit["sell"] = self._auctioned = self._passed = 0
        self._asked = []
        self._opened, self._show = self._turns, bool(self._roster.watching)
        belief = self._belief
        if belief is not None:
            belief.update(self._tally)
        if belief is None or self._roster.census != self._census:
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
        self._note_call(buys, sells)
        return True

    def _must_wait(self, answers: int, now_us: int) -> bool:
        silences = self._silences
        if answers >= len(self._asked):
            for name in self._asked if silences else ():
                silences.pop(name, None)
            return False
        expected = sum(silences.get(name, 0) < _CHANCES for name in self._asked)
        if answers < expected and now_us - self._asked_us < self.patience * 1e6:
            return True
        if answers < expected:
            silences |= {name: silences.get(name, 0) + 1 for name in self._asked}
        return False

    def _note_call(self, buys: int, sells: int) -> None:
        bid, ask = self._ticks["buy"] * self._tick, self._ticks["sell"] * self._tick
        self._host.note("call", (bid, ask, buys, sells))

    def _believe(self, mean: float) -> "Drifting | Posterior":
        from clients.bots.turns.belief import Drifting, Posterior  # NumPy is slow to import.

        self._census = census = self._roster.census
        share = 1 - census[talk.RANDOM] / sum(census) if any(census) else _SHARE_UNSEEN
        kind = Drifting if self.rule == "reset" else Posterior
        self._belief = kind(mean, self.width or self.noise, self.noise, share)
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
