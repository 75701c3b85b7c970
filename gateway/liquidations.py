"""The latest margin calls, for the operator."""

from collections import deque

from protocol.api.operating import Closure
from protocol.journal.events import MarginCalled, PositionClosed
from protocol.money import amount, without_exponents

_REMEMBERED = 50


class Liquidations:
    def __init__(self) -> None:
        self.latest: deque[Closure] = deque(maxlen=_REMEMBERED)

    def note(self, event: MarginCalled | PositionClosed) -> None:
        if isinstance(event, MarginCalled):
            trigger = amount(event.trigger_nanos)
            self.latest.append(
                Closure(event.ts_us, event.account, event.symbol, event.qty, trigger, None)
            )
            return
        for closure in reversed(self.latest):
            if (closure.account, closure.symbol) == (event.account, event.symbol):
                closure.deficit = without_exponents(event.deficit)
                break
