"""The latest margin calls, for the operator."""

from collections import deque

from protocol.api.operating import Closure
from protocol.journal.events import MarginCalled, PositionClosed
from protocol.money import per_unit, without_exponents

_REMEMBERED = 50


class Liquidations:
    def __init__(self) -> None:
        self.latest: deque[Closure] = deque(maxlen=_REMEMBERED)

    def note(self, event: MarginCalled | PositionClosed, lot_nanos: int) -> None:
        if isinstance(event, MarginCalled):
            trigger = per_unit(event.trigger_nanos, lot_nanos)
            self.latest.append(
                Closure(event.ts_us, event.account, event.symbol, event.qty, trigger, None)
            )
            return
        for closure in reversed(self.latest):
            if (closure.account, closure.symbol) == (event.account, event.symbol):
                closure.deficit = without_exponents(event.deficit)
                break
