"""When each account heard the latest news, as its link delivered it."""

from collections import deque

from protocol.api.marketdata import Headline, Value
from protocol.api.watching import Hearing
from protocol.network.scheduling import Scheduler

NEWS = (Value, Headline)
_KEPT = 20_000


class Hearings:
    def __init__(self, clock: Scheduler) -> None:
        self._clock = clock
        self._latest: deque[tuple[int, str, int]] = deque(maxlen=_KEPT)

    def note(self, news_us: int, account: str) -> None:
        self._latest.append((news_us, account, self._clock.now_us()))

    def of(self, news_us: int) -> list[Hearing]:
        first = {name: us for ts_us, name, us in reversed(self._latest) if ts_us == news_us}
        return [Hearing(*each) for each in first.items()]
