"""What the core can be told. Prices here are nanos for a unit, and 0 is no price.

These are stored as arrays: never change a tag or move a field, and add fields last, with defaults.

The core only carries a request's `sent_us` and `age_us`, which a debrief reads. The first is when
it set out on the order link, or -1 if that is not known. The second is how old the sender's news
was by then: of the market for a new order, and of its own fills for any other request.
"""

from decimal import Decimal
from typing import TypeAlias

from msgspec import Struct

from protocol.settings.markets import MarketSettings


class _Stored(Struct, array_like=True, gc=False):
    pass


class Conditions(_Stored):
    """What few orders have. It is one field, so that the others pay next to nothing for it."""

    stop_nanos: int = 0
    take_profit: bool = False
    reduce_only: bool = False
    alias: str = ""  # The ID that its sender gave it, where the account had used that before.
    worth_nanos: int = 0  # The amount from which its quantity was worked out, and its limit.


class Place(_Stored, tag=1):
    account: str
    id: str
    symbol: str
    venue: str
    buy: bool
    price_nanos: int
    qty: int
    tif: str = "gtc"
    post_only: bool = False
    expires_us: int = 0
    ttl_us: int = 0
    self_trade: str = ""
    conditions: Conditions | None = None
    sent_us: int = -1
    age_us: int = 0
    tether: int = 0  # Stands for the session that sent it, as a `Tether`'s `session` does.


class Amend(_Stored, tag=2):
    account: str
    id: str
    price_nanos: int
    qty: int | None
    stop_nanos: int = 0
    sent_us: int = -1
    age_us: int = 0


class Cancel(_Stored, tag=3):
    account: str
    id: str
    sent_us: int = -1
    age_us: int = 0


class CancelAll(_Stored, tag=4):
    account: str
    id: str = ""
    symbol: str = ""
    venue: str = ""
    sent_us: int = -1
    age_us: int = 0
    own: bool = False  # Only the orders that carry the same `tether`.
    tether: int = 0


class Reject(_Stored, tag=5, omit_defaults=True):
    """A request that the gateway has turned down. Its refusal still takes its turn in sequence."""

    account: str
    id: str
    request: str
    code: str
    message: str
    retry_s: int = 0


class Tick(_Stored, tag=6):
    """Time has passed, so timers that are due fire."""

    catch_up: int = 0  # A repeating timer skips to the present after this many periods. 0 is never.


class SetMarket(_Stored, tag=7):
    """A scenario opens a market, or changes its rules."""

    settings: MarketSettings
    seed: int = 0
    currency: str = ""


class SetAccount(_Stored, tag=8):
    """Opens an account, or changes its terms. `cash` and `positions` count only at the opening."""

    name: str
    cash: Decimal = Decimal(0)
    margin: Decimal = Decimal(1)
    margin_mode: str = "isolated"
    self_trade: str = "cancel_resting"
    unlimited: bool = False
    maintenance: Decimal | None = None
    max_position: int = 0
    max_order_qty: int = 0
    positions: list[tuple[str, int, int]] = []  # Symbol, quantity and the price of one lot.
    key_digest: bytes = b""  # Only of an account that the operator adds, which must be new.
    max_open_orders: int = 0
    short: bool = True
    fees: tuple[str | None, str | None, str | None] = (None, None, None)  # Maker, taker, auction.
    masked_secret: bytes = b""  # It goes with `key_digest`, and only the key can unmask it.
    bot: str | None = None  # The name of the scenario's bot that plays it, "" for none, if known.


class Clear(_Stored, tag=9):
    """The operator runs a market's auction now."""

    market: int


class ChangeMarket(_Stored, tag=10):
    """The operator changes a market's rules, until its scenario next does."""

    market: int
    settings: MarketSettings


class Halt(_Stored, tag=11):
    market: int
    duration_us: int = 0  # 0 is until the operator resumes it.


class Resume(_Stored, tag=12):
    market: int


class Deposit(_Stored, tag=13):
    account: str
    amount: Decimal


class Kill(_Stored, tag=14):
    """Sets or lifts an account's kill switch."""

    account: str
    on: bool


class SetDeadMan(_Stored, tag=15):
    """Cancels the account's orders after this long, unless it is set again. 0 turns it off."""

    account: str
    after_us: int


class Tether(_Stored, tag=16):
    """A connection with `cancel_on_disconnect` has begun, or has ended."""

    account: str
    gateway: str
    on: bool
    session: int = 0  # Its end cancels only the orders that carry this. 0 is all of the account's.


class ForgetGateway(_Stored, tag=17):
    """A gateway has died, and its connections with it."""

    gateway: str


class Retire(_Stored, tag=18):
    """These markets' mechanisms are called no more. Their new rules follow in the same batch."""

    markets: list[int]


class Remember(_Stored, tag=19):
    """Keeps a number of the symbol's across restarts, with its first market."""

    symbol: str
    key: str
    value: int
    on_every_venue: bool = False


class SetJoinCode(_Stored, tag=20):
    code: str  # "" lets nobody in.
    seats: int
    declared: str  # What the scenario last said, which the operator may have changed.


class Join(_Stored, tag=21):
    """Opens an account on these terms, under a name of the core's choosing."""

    code: str
    name: str
    terms: SetAccount


class StartRound(_Stored, tag=22):
    number: int
    name: str
    mode: str  # "" gives each market the one that the scenario gives it.
    duration_us: int


class EndRound(_Stored, tag=23):
    number: int


class Note(_Stored, tag=24):
    """A note of the account's FIX session, which the core only carries."""

    account: str
    note: bytes


class Withdraw(_Stored, tag=25):
    """The exchange cancels all of an account's orders."""

    account: str
    reason: str


class RenewReserves(_Stored, tag=26):
    """Every open order sets its fee aside anew, since a release may have changed a default."""


Command: TypeAlias = (
    Place
    | Amend
    | Cancel
    | CancelAll
    | Reject
    | Tick
    | SetMarket
    | SetAccount
    | Clear
    | ChangeMarket
    | Halt
    | Resume
    | Deposit
    | Kill
    | SetDeadMan
    | Tether
    | ForgetGateway
    | Retire
    | Remember
    | SetJoinCode
    | Join
    | StartRound
    | EndRound
    | Note
    | Withdraw
    | RenewReserves
)
