"""The one interface behind which every matching rule stands."""

from mypy_extensions import mypyc_attr

from engine.core.book import Order
from engine.core.market import Market


@mypyc_attr(allow_interpreted_subclasses=True)
class Mechanism:
    """Decides who trades, when and at what price, by calling its market's actions.

    It must be deterministic: take the time from `market.now_us`, chance from `market.draw`, and
    keep what must survive a restart with `market.remember`.
    """

    def __init__(self, market: Market) -> None:
        self.market = market
        self.sealed = False  # Whether the book is shown only when a batch starts.
        self.transparency = "orders"
        self.holds_auctions = False  # Whether its trades have no taker, and pay the auction's fee.
        self.may_cross = False  # Whether the book can stay crossed with no auction pending.

    def on_start(self) -> None:
        """These rules have just taken effect, or a halt has ended. A restart does not call it."""

    def takes_closure(self, buy: bool) -> bool:
        """Whether a market order that closes a position would be of any use now."""
        return self.market.book.side(not buy).best() is not None

    def check(self, order: Order) -> None:
        """Raises `Refused` to turn down a new or amended order. It must change nothing."""

    def on_order(self, order: Order) -> None:
        """An order arrived, or an amend cost it its place. What this leaves of it rests."""

    def on_withdrawal(self) -> None:
        """Resting orders were cancelled or reduced by their owner, or one expired."""

    def on_timer(self) -> None:
        """The time given to `market.wake_at` has come."""

    def on_clear(self) -> None:
        """The operator wants any pending auction run now, or the rules are about to change."""
