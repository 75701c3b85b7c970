"""The round that these traders keep by the clock.

    0.10         decide, on what the last round left in the book and on the reports so far
    0.25         the last round's limit orders expire
    0.30 - 0.45  limit orders arrive, each trader's at a random time
    0.65 - 0.80  market orders arrive likewise

So a report link as slow as one round makes a trader learn of its fills one round late.
"""

from collections.abc import Callable
from decimal import Decimal

from clients.bots.terms import Seconds
from clients.strategy import Strategy
from protocol.terms import Side

DECIDE, EXPIRE, LIMITS, MARKETS, SHUFFLE = 0.10, 0.25, 0.30, 0.65, 0.15


class RoundTrader(Strategy):
    round: Seconds = 0.1

    def on_start(self) -> None:
        self._round_us = round(self.round * 1e6)
        self._wait()

    def _play(self) -> None:
        raise NotImplementedError

    def _limits(self, orders: list[tuple[Side, int, Decimal]]) -> None:
        """Sends limit orders that live for this round."""
        expires_us = self._began_us + round((1 + EXPIRE) * self._round_us)

        def send() -> None:
            for side, qty, price in orders:
                if qty > 0:
                    (self.buy if side == "buy" else self.sell)(qty, price, expires_us=expires_us)

        self._during(LIMITS, send)

    def _at_market(self, side: Side, qty: int) -> None:
        self._during(MARKETS, lambda: (self.buy if side == "buy" else self.sell)(qty))

    def _during(self, phase: float, action: Callable[[], object]) -> None:
        due_us = self._began_us + round((phase + self._place_in_line * SHUFFLE) * self._round_us)
        self._host.after(max(0, due_us - self.now_us), action)

    def _wait(self) -> None:
        late_us = (self.now_us - round(DECIDE * self._round_us)) % self._round_us
        self._host.after(self._round_us - late_us, self._begin)

    def _begin(self) -> None:
        self._wait()
        self._began_us = self.now_us - self.now_us % self._round_us
        self._place_in_line = self.random.random()
        self._play()
