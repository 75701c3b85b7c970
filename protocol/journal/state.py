"""The core's whole state as data: what a snapshot stores and a feed starts from.

Money is in decimals here, because a count of nanos can outgrow MessagePack's integers.
"""

from decimal import Decimal

from msgspec import Struct, field

from protocol.journal.commands import SetAccount
from protocol.journal.events import CallChanged, HaltChanged, MarketSet
from protocol.journal.history import HistoryState
from protocol.journal.room import RoomState


class OrderState(Struct, array_like=True, gc=False):
    number: int
    place: int
    batch: int
    account: str
    id: str
    buy: bool
    price: int
    qty: int
    left: int
    tif: str
    post_only: bool
    expires_us: int
    self_trade: str
    held_nanos: int
    closure: bool
    stop_price: int = 0
    take_profit: bool = False
    reduce_only: bool = False
    fee_held: int = 0
    tether: int = 0


class MarketState(Struct):
    rules: MarketSet
    orders: list[OrderState]
    last_number: int
    batch: int
    first_price: int
    last_price: int
    volume: int
    trades: int
    timer_us: int | None
    memory: dict[str, int]
    call: CallChanged | None
    halt: HaltChanged | None
    closure_volume: int
    # The public knows a sealed market's orders up to this number, and knows these as they were.
    shown_number: int
    shown_as: list[OrderState]
    stops: list[OrderState] = []
    last_stop_number: int = 0
    budgets: dict[int, Decimal] = {}


class PositionState(Struct, array_like=True):
    symbol: str
    qty: int
    cost: Decimal
    realised: Decimal
    age: int
    called_at_nanos: int | None
    fees: Decimal = Decimal(0)


class IdsState(Struct, array_like=True):
    count: int
    newer: list[dict[str, int]]
    older: list[dict[str, int]]


class AccountState(Struct):
    terms: SetAccount
    cash: Decimal
    funded: Decimal
    killed: bool
    dead_man_us: int
    seq: int
    positions: list[PositionState]
    used_ids: IdsState | None = None
    # A snapshot without `used_ids` has each ID written out.
    recent_ids: list[str] = []
    older_ids: list[str] = []


class TetherState(Struct, array_like=True):
    account: str
    gateway: str
    connections: int
    session: int = 0


class State(Struct):
    now_us: int
    marks_nanos: dict[str, int]  # For one lot.
    marked_by: dict[str, int]
    positions_opened: int
    tethers: list[TetherState]
    markets: list[MarketState]
    accounts: list[AccountState]
    history: HistoryState | None = None  # It is kept beside the core, which leaves it out.
    room: RoomState = field(default_factory=RoomState)
