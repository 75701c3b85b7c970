"""A scenario: the markets, accounts, bots and public values of one exchange."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from copy import deepcopy
from decimal import Decimal
from typing import Annotated, Any

from msgspec import Meta, field, structs

from protocol.errors import Refused, TickyardError, unknown
from protocol.journal.commands import Command, SetAccount, SetMarket
from protocol.money import amount, per_lot, price_nanos
from protocol.reading.durations import positive_us
from protocol.settings.accounts import AccountSettings, AccountTerms, Secret
from protocol.settings.delays import SharedLatency
from protocol.settings.faults import FaultSettings
from protocol.settings.fees import fees_of
from protocol.settings.fix import FixSession, FixSettings
from protocol.settings.limits import Limits
from protocol.settings.markets import MarketSettings
from protocol.settings.room import MAX_ROUNDS, RoomSettings, RoundSettings
from protocol.settings.values import ValueSettings
from protocol.terms import Name, Settings, short_name

MAX_MARKETS, MAX_TRADERS = 1_000, 50_000


class BotSettings(Settings, kw_only=True):
    strategy: str
    name: Name | None = None
    count: Annotated[int, Meta(ge=0, le=1_000)] = 1
    symbol: str | None = None
    venue: str | None = None
    settings: dict[str, Any] = {}
    account: str | AccountTerms = field(default_factory=AccountTerms)

    @property
    def kind(self) -> str:
        """What the table of profits calls these bots."""
        return self.name or short_name(self.strategy)


class SimSettings(Settings, kw_only=True):
    duration: str = "30s"

    def __post_init__(self) -> None:
        positive_us(self.duration, "duration")


class Seat(Settings, kw_only=True):
    """One bot in one market."""

    bot: BotSettings
    number: int
    market: MarketSettings
    account: str

    def limit(self, defaults: object) -> int | None:
        """The largest position that it means to hold. `defaults` is its strategy's class."""
        for name in ("limit", "max_position"):
            value = self.bot.settings.get(name, getattr(defaults, name, None))
            if str(value).isdecimal():
                return int(str(value))
        return getattr(self.bot.account, "max_position", None)

    def seed(self, scenario_seed: int) -> str:
        """The market is left out, so that a bot draws the same numbers in each."""
        return f"{scenario_seed}/{self.bot.kind}/{self.number}"


class Scenario(Settings, kw_only=True):
    description: str = ""
    currency: Name | None = None
    admin_token: Secret | None = None
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] | None = None
    latency: SharedLatency = field(default_factory=SharedLatency)
    limits: Limits = field(default_factory=Limits)
    fix: FixSettings = field(default_factory=FixSettings)
    sim: SimSettings = field(default_factory=SimSettings)
    markets: list[MarketSettings] = field(name="market", default_factory=list)
    accounts: list[AccountSettings] = field(name="account", default_factory=list)
    bots: list[BotSettings] = field(name="bot", default_factory=list)
    values: list[ValueSettings] = field(name="value", default_factory=list)
    room: RoomSettings | None = None
    rounds: Annotated[list[RoundSettings], Meta(max_length=MAX_ROUNDS)] = field(
        name="round", default_factory=list
    )

    def __post_init__(self) -> None:
        if not self.markets:
            raise ValueError("a scenario needs at least one [[market]]")
        self._check_size()
        self._multiply_accounts()
        symbols, venues = [m.symbol for m in self.markets], [m.venue for m in self.markets]
        _once("market", (f"{m.symbol} on {m.venue}" for m in self.markets))
        for symbol, count in Counter(
            s for s, _ in {(m.symbol, m.partition) for m in self.markets}
        ).items():
            if count > 1:
                raise ValueError(f"all venues of {symbol} must be in one partition")
        for symbol, count in Counter(symbol for symbol, _, _ in self._instruments()).items():
            if count > 1:
                raise ValueError(f"all venues of {symbol} must have the same lot and base")
        _once("asset", filter(None, [self.currency, *(base for _, _, base in self._instruments())]))
        for bot in self.bots:
            _known("symbol", [bot.symbol] if bot.symbol else [], symbols)
            offered = [m.venue for m in self.markets if bot.symbol in (None, m.symbol)]
            _known("venue", [bot.venue] if bot.venue else [], offered)
            if isinstance(bot.account, str):
                _known("account", [bot.account], [account.name for account in self.accounts])
        _once("account of a bot", (seat.account for seat in self.seats()))
        _once("account", (account.name for account in self.every_account()))
        _once("FIX comp_id", (account.comp_id() for account in self.every_account()))
        for account in self.all_terms():
            _known("venue", account.latency.venues, venues)
            _known("symbol", [position.symbol for position in account.positions], symbols)
            for fault in account.faults:
                self.check_fault(fault)
        valued = [symbol for value in self.values for symbol in self.symbols_of(value)]
        _known("symbol", valued, symbols)
        _once("public value of", valued)
        names = [*(account.name for account in self.every_account()), *(b.kind for b in self.bots)]
        _known("account or bot", [n for value in self.values for n in value.hidden_from], names)
        keys = [key for key in (self.admin_token, *(a.api_key for a in self.accounts)) if key]
        if len(set(keys)) < len(keys):
            raise ValueError("every api_key, and the admin_token, must differ from the others")
        self._check_rounds(venues)
        if self.hides_value():
            self._check_secrecy()

    def _check_size(self) -> None:
        if len(self.markets) > MAX_MARKETS:
            raise ValueError(f"a scenario may have at most {MAX_MARKETS:,} markets")
        counts = [account.count or 1 for account in self.accounts]
        counts += [bot.count * len(self._markets_of(bot)) for bot in self.bots]
        if (total := sum(counts)) > MAX_TRADERS:
            raise ValueError(f"there are {total:,} accounts and bots, of at most {MAX_TRADERS:,}")

    def _markets_of(self, bot: BotSettings) -> list[MarketSettings]:
        """A [[bot]] that names no symbol or venue sits in every market that it could mean."""
        return [
            market
            for market in self.markets
            if bot.symbol in (None, market.symbol) and bot.venue in (None, market.venue)
        ]

    def _multiply_accounts(self) -> None:
        """A table with a `count` becomes so many, and its name then stands for all of them."""
        groups = {account.name: account.names() for account in self.accounts}
        self.accounts = [
            account if account.count is None else structs.replace(account, name=name, count=None)
            for account in self.accounts
            for name in account.names()
        ]
        for value in self.values:
            value.hidden_from = [
                one for name in value.hidden_from for one in groups.get(name, [name])
            ]

    def _check_rounds(self, venues: list[str]) -> None:
        if self.has_room() and len({market.partition for market in self.markets}) > 1:
            raise ValueError("a room and its rounds need every market in one partition")
        for plan in self.rounds:
            _known("bot", [*plan.without, *plan.bot_latency], [bot.kind for bot in self.bots])
            for links in filter(None, [plan.latency, *plan.bot_latency.values()]):
                _known("venue", links.venues, venues)

    def _check_secrecy(self) -> None:
        """Neither of these can be had without showing players the first value."""
        for value in self.values:
            if value.file and value.history_us():
                raise ValueError(
                    "a file's history leads up to the first value, which hide_value is to hide; "
                    "leave one of the two out"
                )
        valued = {symbol for value in self.values for symbol in self.symbols_of(value)}
        bots = self.bot_kinds()
        for account in self.all_terms():
            for held in account.positions if account.name not in bots else ():
                if held.price is None and held.symbol in valued:
                    raise ValueError(
                        f"the position of {account.name} in {held.symbol} would open at the first "
                        "value, which hide_value is to hide; give it a price"
                    )

    def hides_value(self) -> bool:
        return self.room is not None and self.room.hide_value

    def fix_session(self, account: str) -> FixSession:
        return next((a.fix for a in self.accounts if a.name == account and a.fix), FixSession())

    def has_room(self) -> bool:
        return self.room is not None or bool(self.rounds)

    def round(self, number: int) -> RoundSettings:
        """Any round after the last [[round]] is like that one."""
        return self.rounds[min(number, len(self.rounds)) - 1] if self.rounds else RoundSettings()

    def bot_kinds(self) -> dict[str, str]:
        """By account."""
        return {seat.account: seat.bot.kind for seat in self.seats()}

    def check_fault(self, fault: FaultSettings) -> None:
        """Raises `ValueError` if it could do nothing here."""
        _known("symbol", filter(None, [fault.symbol]), [market.symbol for market in self.markets])
        valued = [symbol for value in self.values for symbol in self.symbols_of(value)]
        if fault.kind == "price_gap" and not (valued and fault.symbol in (None, *valued)):
            whom = fault.symbol or "the scenario"
            raise ValueError(f"price_gap moves the public value, and {whom} has no [[value]]")

    def partition(self, name: str) -> "Scenario":
        """The markets of one partition, with their bots and values, and every account."""
        markets = [market for market in self.markets if market.partition == name]
        if not markets:
            raise TickyardError(unknown("partition", name, [m.partition for m in self.markets]))
        if len(markets) == len(self.markets):
            return self
        # A copy, since what is left need not pass the checks of a whole scenario.
        own, symbols = deepcopy(self), {market.symbol for market in markets}
        own.markets = markets
        for value in own.values:
            value.symbols = [symbol for symbol in self.symbols_of(value) if symbol in symbols]
        own.values = [value for value in own.values if value.symbols]
        for terms in (*own.accounts, *(bot.account for bot in own.bots)):
            if not isinstance(terms, str):
                terms.positions = [held for held in terms.positions if held.symbol in symbols]
        return own

    def lots_nanos(self) -> dict[str, int]:
        return {market.symbol: market.lot_nanos() for market in self.markets}

    def has_fees(self) -> bool:
        return any(any(fees_of(each)) for each in (*self.markets, *self.every_account()))

    def _instruments(self) -> list[tuple[str, Decimal, str | None]]:
        return list(dict.fromkeys((m.symbol, m.lot, m.base) for m in self.markets))

    def symbols_of(self, value: ValueSettings) -> list[str]:
        return value.symbols or list(dict.fromkeys(market.symbol for market in self.markets))

    def sharing_value(self, symbol: str) -> list[str]:
        for symbols in map(self.symbols_of, self.values):
            if symbol in symbols:
                return symbols
        raise Refused("no_value", f"the scenario gives {symbol} no [[value]]")

    def kept_in_the_dark(self) -> dict[str, set[str]]:
        """For each symbol whose value is hidden, from whom. "" stands for those without a key."""
        return {
            symbol: {"", *value.hidden_from}
            | {seat.account for seat in self.seats() if seat.bot.kind in value.hidden_from}
            for value in self.values
            if value.hidden_from
            for symbol in self.symbols_of(value)
        }

    def seats(self) -> list[Seat]:
        seats = []
        taken: Counter[tuple[str, str, str]] = Counter()
        for bot in self.bots:
            for market in self._markets_of(bot):
                for _ in range(bot.count):
                    key = (bot.kind, market.symbol, market.venue)
                    taken[key] += 1
                    own = ".".join([*key, str(taken[key])])
                    account = bot.account if isinstance(bot.account, str) else own
                    seats.append(Seat(bot=bot, number=taken[key], market=market, account=account))
        return seats

    def opening_commands(self, seed: int) -> list[Command]:
        """These change nothing in a store that already fits the scenario."""
        markets: list[Command] = [SetMarket(m, seed, self.currency or "") for m in self.markets]
        return [*markets, *self.openings()]

    def openings(self) -> list[SetAccount]:
        lots, kinds = self.lots_nanos(), self.bot_kinds()
        return [
            structs.replace(opening_of(account, lots), bot=kinds.get(account.name, ""))
            for account in self.every_account()
        ]

    def all_terms(self) -> list[AccountSettings]:
        """Every account, and one as people get it when they join."""
        return self.every_account() + ([self.room.account.named("player")] if self.room else [])

    def every_account(self) -> list[AccountSettings]:
        """The [[account]] tables, then the accounts that bots open for themselves."""
        return self.accounts + [
            seat.bot.account.named(seat.account)
            for seat in self.seats()
            if isinstance(seat.bot.account, AccountTerms)
        ]


def bot_of(terms: SetAccount) -> str:
    """The bot that an account was opened for, or "". Where none is stored, its name tells."""
    if terms.bot is not None or terms.key_digest:
        return terms.bot or ""
    seat = re.fullmatch(r"(.+?)\..+\..+\.\d+", terms.name)
    return seat[1] if seat else ""


def opening_of(
    account: AccountSettings, lots_nanos: Mapping[str, int], key_digest: bytes = b""
) -> SetAccount:
    """Raises `ValueError` if a position has no price, or one that is inexact or unaffordable."""
    positions = []
    for held in account.positions:
        if held.price is None:
            raise ValueError(f"the position of {account.name} in {held.symbol} needs a price")
        nanos = per_lot(price_nanos(held.price), lots_nanos[held.symbol])
        positions.append((held.symbol, held.qty, nanos))
    cost = amount(sum(qty * nanos for _, qty, nanos in positions))
    if cost > account.cash and not (account.short or account.unlimited or account.margin < 1):
        raise ValueError(
            f"the positions of {account.name} cost {cost}, which is paid out of its cash of "
            f"{account.cash}; a spot account cannot borrow"
        )
    return SetAccount(
        account.name,
        account.cash,
        account.margin,
        account.margin_mode,
        account.self_trade,
        account.unlimited,
        account.maintenance,
        account.max_position or 0,
        account.max_order_qty or 0,
        positions,
        key_digest,
        account.max_open_orders,
        account.short,
        fees_of(account),
    )


def _once(kind: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"the {kind} {name} appears {count} times, and may only once")


def _known(kind: str, names: Iterable[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(unknown(kind, name, known))
