"""One shown side's part of the checksum, written again only where it has changed."""

from feed.display import Levels
from protocol.api.depth import CHECKED_LEVELS, Ladder, level_text
from protocol.money import PriceGrid


class CheckedSide:
    def __init__(self, ladder: Ladder[int], grid: PriceGrid) -> None:
        self._ladder = ladder
        self._grid = grid
        self._levels: dict[int, str] = {}  # The top levels as last written, less those changed.
        self._text: str | None = None
        self._last = 0  # The price of the last level that counts, or 0 if there is room for more.

    def changed(self, levels: Levels) -> None:
        for price, _ in levels:
            if not self._last or (price >= self._last if self._ladder.buy else price <= self._last):
                self._levels.pop(price, None)
                self._text = None

    def text(self) -> str:
        if self._text is None:
            prices, levels = self._ladder.best_prices(CHECKED_LEVELS), {}
            for price in prices:
                text = self._levels.get(price)
                levels[price] = text or level_text(self._grid.price(price), self._ladder.qty[price])
            self._levels, self._text = levels, ",".join(levels.values())
            self._last = prices[-1] if len(prices) == CHECKED_LEVELS else 0
        return self._text
