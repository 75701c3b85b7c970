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
        self.share: int = share
        self.each: int = each

    def on(self, nanos: int, qty: int) -> int:
        """For `qty` lots at `nanos` each. It is rounded up, in the exchange's favour."""
        if not self.share:
            return times(self.each, qty)
        return -(-times(times(nanos, qty), self.share) // NANOS)


_FREE: Final = Fee("0")


@final
class Fees:
    """An auction whose fee nobody has given costs the mean of the maker's and the taker's."""

    def __init__(self, texts: tuple[str | None, str | None, str | None]) -> None:
        self._fees = [None if text is None else Fee(text) for text in texts]
        self.any = any(text is not None for text in texts)
        self.by_lot = any(fee is not None and fee.each > 0 for fee in self._fees)

    def due(self, own: "Fees", role: int, nanos: int, qty: int) -> int:
        fee = own._fees[role] or self._fees[role]
        if fee is not None:
            return fee.on(nanos, qty)
        if role != AUCTION:
            return 0
        maker, taker = self._given(own, MAKER), self._given(own, TAKER)
        both = nanos * (maker.share + taker.share) + NANOS * (maker.each + taker.each)
        return -(-both * qty // (2 * NANOS))

    def rate(self, own: "Fees", role: int, nanos: int) -> int:
        """As a share of a trade's value, in nanos. A fee for each lot needs that lot's price."""
        fee = own._fees[role] or self._fees[role]
        if fee is not None:
            return fee.share + (fee.each * NANOS // nanos if nanos else 0)
        if role != AUCTION:
            return 0
        return (self.rate(own, MAKER, nanos) + self.rate(own, TAKER, nanos)) // 2

    def most(self, own: "Fees", nanos: int, only_makes: bool) -> int:
        """The most that one lot can cost, which is what an open order sets aside."""
        maker, auction = self._given(own, MAKER), self._given(own, AUCTION)
        resting = max(0, maker.on(nanos, 1), auction.on(nanos, 1))
        return resting if only_makes else max(resting, self.due(own, TAKER, nanos, 1))

    def _given(self, own: "Fees", role: int) -> Fee:
        return own._fees[role] or self._fees[role] or _FREE
