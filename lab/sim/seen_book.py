"""A bot's `self.book` where books are shared."""

from copy import deepcopy
from decimal import Decimal
from typing import Any

from clients.book import LocalBook
from lab.sim.books import Viewer
from protocol.api.depth import Ladder


class SeenBook(LocalBook):
    """It holds no levels. Every read is a look, so a bot may keep it as it would any other."""

    def __init__(self, symbol: str, venue: str, viewer: Viewer) -> None:
        self.symbol = symbol
        self.venue = venue
        self.live = True  # The bot starts only when its first snapshot has arrived.
        self._look = viewer.look

    def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
        """A copy or a pickle is a plain book, which stands still."""
        state = vars(LocalBook(self.symbol, self.venue))
        return LocalBook, (self.symbol, self.venue), {k: deepcopy(getattr(self, k)) for k in state}

    @property
    def seq(self) -> int:  # type: ignore[override]
        return self._look().seq

    @property
    def ts_us(self) -> int:  # type: ignore[override]
        return self._look().ts_us

    @property
    def _bids(self) -> Ladder[Decimal]:  # type: ignore[override]
        return self._look().bids

    @property
    def _asks(self) -> Ladder[Decimal]:  # type: ignore[override]
        return self._look().asks
