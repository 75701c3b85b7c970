"""The traders of Sun (2023, 3.4.2). In a turn one buys a share, sells one or passes."""

from math import ceil, floor

from clients.bots.terms import Positive
from clients.bots.turns import talk
from clients.strategy import Strategy
from protocol.api.marketdata import Headline, Published, Value
from protocol.terms import Side

_ALONE_EVERY_S = 0.2


class TurnTrader(Strategy):
    """Takes a seat with a Bayesian maker, which then calls its turns. Override `decide`.

    Until it hears a maker, it goes by the book five times a second.
    """

    role: talk.Role = "uninformed"  # The others know how many there are of each type.

    wants_book = False
    _maker: str | None = None
    _called_us = 0
    _watching = False

    def decide(self, bid: float, ask: float) -> Side | None:
        """What it does at these quotes. In a network it is also asked out of turn."""
        return None

    def choose(self, bid: float, ask: float) -> tuple[int, float]:
        """An action, and the worst price that it would take, or 0 for any."""
        side = self.decide(bid, ask)
        if side not in ("buy", "sell", None):
            raise ValueError(f"decide must return 'buy', 'sell' or None, not {side!r}")
        return talk.ACTIONS.index(side or "pass"), 0.0

    def on_start(self) -> None:
        self._tick = float(self.market.tick)
        self._host.listen(self.market, talk.CALLS, self._hear_call)
        self._stay_seated()
        self.after(_ALONE_EVERY_S, self._play_alone)

    def on_stop(self) -> None:
        self._host.publish(self.market, talk.SEATS, talk.SEAT.write(talk.Seat(None)))

    def _stay_seated(self) -> None:
        self._host.after(talk.GREET_EVERY_US, self._stay_seated)
        self._greet()

    def _greet(self) -> None:
        seat = talk.Seat(self.role, self._watching)
        self._host.publish(self.market, talk.SEATS, talk.SEAT.write(seat))

    def _hear_call(self, message: Published) -> None:
        """Of two makers, it follows the first until that one falls silent."""
        is_free = self._maker is None or message.ts_us - self._called_us > talk.GONE_AFTER_US
        if (is_free or message.sender == self._maker) and (call := talk.CALL.read(message.text)):
            self._maker, self._called_us = message.sender, message.ts_us
            self._on_call(call)

    def _on_call(self, call: talk.Call) -> int | None:
        """Returns its action, if this was its turn."""
        host = self._host
        is_mine = call.trader == host.name
        if not (is_mine or call.show):
            return None
        action, signal = self.choose(call.bid, call.ask)
        if is_mine and action == talk.PASS:
            host.publish(host.market, talk.PASSES, talk.CHOICE.write(talk.Choice(call.turn)))
        elif is_mine:
            self._send(action, signal)
        if call.show:
            choice = talk.CHOICE.write(talk.Choice(call.turn, talk.ACTIONS[action]))
            host.publish(host.market, talk.ACTIONS_OF + host.name, choice)
        return action if is_mine else None

    def _send(self, action: int, signal: float) -> None:
        price = None
        if signal:
            ticks = (floor if action == talk.BUY else ceil)(signal / self._tick)
            price = max(1, ticks) * self.market.tick
        # Two turns in one batch may go opposite ways, and both must trade.
        (self.buy if action == talk.BUY else self.sell)(1, price, tif="ioc", self_trade="allow")

    def _play_alone(self) -> None:
        if self._maker is None:
            self.after(_ALONE_EVERY_S, self._play_alone)
            bid, ask = self.book.bid, self.book.ask
            if bid is not None and ask is not None:
                action, signal = self.choose(float(bid), float(ask))
                if action != talk.PASS:
                    self._send(action, signal)


class RandomTrader(TurnTrader):
    """The thesis's zero-intelligence trader: buys or sells at the market, on the toss of a coin."""

    role: talk.Role = "random"

    def choose(self, bid: float, ask: float) -> tuple[int, float]:
        return talk.BUY if self.random.random() < 0.5 else talk.SELL, 0.0


class _Fundamental(TurnTrader):
    noise: Positive = 0.1

    _value: float | None = None

    def choose(self, bid: float, ask: float) -> tuple[int, float]:
        if self._value is None:
            return talk.PASS, 0.0
        signal = self.random.gauss(self._value, self.noise)
        return talk.BUY if signal > ask else talk.SELL if signal < bid else talk.PASS, signal


class InformedTrader(_Fundamental):
    """Trades on a noisy signal of the true value."""

    role: talk.Role = "informed"

    def on_value(self, value: Value) -> None:
        self._value = float(value.value)


class CredulousTrader(_Fundamental):
    """Trades on a noisy signal of what the headlines say."""

    def on_start(self) -> None:
        super().on_start()
        self.subscribe("headlines")

    def on_headline(self, headline: Headline) -> None:
        self._value = float(headline.value)
