"""What a trade costs each side. An account's own fee goes before the market's."""

from typing import Final, final

from engine.core.arithmetic import times
from protocol.money import NANOS
from protocol.settings.fees import fee_nanos

HOUSE: Final = "house:fees"  # No trader's account can have a colon in its name.
MAKER: Final = 0
TAKER: Final = 1
AUCTION: Final = 2


@final
class Fee:
    def __init__(self, text: str) -> None:
        share, each = fee_nanos(text)
        self._share: int = share
        self._each: int = each

    def on(self, nanos: int, qty: int) -> int:
        """For `qty` lots at `nanos` each. It is rounded up, in the exchange's favour."""
        if not self._share:
            return times(self._each, qty)
        return -(-times(times(nanos, qty), self._share) // NANOS)


@final
class Fees:
    def __init__(self, texts: tuple[str | None, str | None, str | None]) -> None:
        self._fees = [None if text is None else Fee(text) for text in texts]
        self.any = any(text is not None for text in texts)

    def due(self, own: "Fees", role: int, nanos: int, qty: int) -> int:
        fee = own._fees[role] or self._fees[role]
        return 0 if fee is None else fee.on(nanos, qty)

    def most(self, own: "Fees", nanos: int, may_take: bool) -> int:
        """The most that one lot can cost, which is what an open order sets aside."""
        resting = max(0, self.due(own, MAKER, nanos, 1), self.due(own, AUCTION, nanos, 1))
        return max(resting, self.due(own, TAKER, nanos, 1)) if may_take else resting
