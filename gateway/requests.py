"""A client's request as a command for the engine."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any, Final, TypeAlias

from protocol.api import trading
from protocol.api.codec import Unreadable
from protocol.api.wire import Error, Login
from protocol.directory import Directory
from protocol.errors import Refused
from protocol.journal import commands
from protocol.journal.listing import Listing
from protocol.money import price_nanos
from protocol.reading.durations import positive_us

_REMEMBERED_PRICES: Final = 20_000
_NANOS: Final[dict[str, int]] = {}  # By a price's text, which is quicker to hash than a decimal.
Run: TypeAlias = list[commands.Command] | Error | trading.Ping | trading.Publish


def in_runs(account: str, requests: list[Any], markets: Directory[Listing]) -> list[Run]:
    """Commands that follow each other, and between them whatever is answered apart."""
    runs: list[Run] = []
    run: list[commands.Command] = []
    for request in requests:
        outcome: Any = request
        if type(request) is Login:
            outcome = Error("logged_in", "this connection has logged in")
        elif type(request) is not trading.Ping and type(request) is not trading.Publish:
            outcome = to_command(account, request, markets)
        if outcome is request or type(outcome) is Error:
            runs.append(outcome)
            run = []
        else:
            if not run:
                runs.append(run)
            run.append(outcome)
    return runs


def to_command(
    account: str, request: trading.OrderRequest | Unreadable, markets: Directory[Listing]
) -> commands.Command | Error:
    """A bad request that names an order is refused in sequence. Any other is a plain error."""
    if type(request) is trading.New:
        return _place(account, request)
    if type(request) is trading.Cancel:
        return commands.Cancel(account, request.id)
    if isinstance(request, trading.Amend):
        return _amend(account, request)
    if isinstance(request, trading.CancelAll):
        symbol, venue = request.symbol or "", request.venue or ""
        try:
            markets.matching(symbol, venue)
        except Refused as refusal:
            request = Unreadable(refusal.code, refusal.message, "cancel_all", request.id)
        else:
            return commands.CancelAll(account, request.id or "", symbol, venue, own=request.own)
    assert isinstance(request, Unreadable)
    if request.id is None or request.type is None or request.type in ("login", "ping", "publish"):
        return Error(request.code, request.message)
    return commands.Reject(account, request.id, request.type, request.code, request.message)


def stamp(sent: Sequence[commands.Command], now_us: int, market_us: int, fills_us: int) -> None:
    """Notes when they set out, and how old the sender's news of the market and its fills was."""
    for command in sent:
        if type(command) is commands.Place:
            command.sent_us, command.age_us = now_us, market_us
        elif isinstance(command, (commands.Cancel, commands.CancelAll, commands.Amend)):
            command.sent_us, command.age_us = now_us, fills_us


def _nanos(price: Decimal) -> int:
    text = str(price)
    nanos = _NANOS.get(text)
    if nanos is None:
        nanos = price_nanos(price)
        if len(_NANOS) >= _REMEMBERED_PRICES:
            _NANOS.clear()
        if len(text) <= 20:
            _NANOS[text] = nanos
    return nanos


def _place(account: str, new: trading.New) -> commands.Command:
    code = "bad_price"
    try:
        price = 0 if new.price is None else _nanos(new.price)
        conditions = None
        if new.stop_price is not None or new.take_profit or new.reduce_only:
            stop = 0 if new.stop_price is None else price_nanos(new.stop_price, "stop_price")
            conditions = commands.Conditions(stop, new.take_profit, new.reduce_only)
        code = "bad_request"
        ttl_us = 0 if new.ttl is None else positive_us(new.ttl, "ttl")
        if ttl_us and new.expires_us:
            raise ValueError("give ttl or expires_us, not both")
        if new.id == "." or new.id == "..":
            raise ValueError("an id cannot be . or .., which no URL can carry")
    except ValueError as error:
        return commands.Reject(account, new.id, "new", code, str(error))
    return commands.Place(
        account,
        new.id,
        new.symbol,
        new.venue or "",
        new.side == "buy",
        price,
        new.qty,
        new.tif,
        new.post_only,
        new.expires_us or 0,
        ttl_us,
        new.self_trade or "",
        conditions,
    )


def _amend(account: str, amend: trading.Amend) -> commands.Command:
    if amend.price is None and amend.qty is None and amend.stop_price is None:
        message = "an amend needs a price, a qty or both, or a stop_price"
        return commands.Reject(account, amend.id, "amend", "bad_request", message)
    try:
        price = 0 if amend.price is None else _nanos(amend.price)
        stop = 0 if amend.stop_price is None else price_nanos(amend.stop_price, "stop_price")
    except ValueError as error:
        return commands.Reject(account, amend.id, "amend", "bad_price", str(error))
    return commands.Amend(account, amend.id, price, amend.qty, stop)
