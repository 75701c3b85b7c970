"""One connection's tie to one account, and the account's events if it has subscribed to them."""

import secrets
from collections.abc import Callable
from functools import partial

from engine.port import AskOrderRows, AskWallet, Wallet
from gateway.binance.account import Account, Step
from gateway.binance.shapes import OrderView, Shape, status
from gateway.binance.wallet import balances
from protocol.api.codec import JSON
from protocol.binance.errors import BinanceError, translated
from protocol.binance.symbols import money
from protocol.errors import Refused
from protocol.journal import events, rows
from protocol.journal.events import Reportable
from protocol.journal.history import FillRow, OrderRow
from protocol.live.peer import Peer
from protocol.network.links import EVERY_VENUE

_ENDINGS = {"EXPIRED_IN_MATCH": "TRADE_PREVENTION"}


class UserStream:
    def __init__(self, account: Account, peer: Peer) -> None:
        """Raises `BinanceError` if the account has no room for another connection."""
        self._account = account
        self._peer = peer
        self._trader = trader = account.trader
        most = account.gateway.scenario.limits.connections_per_account
        if len(trader.sessions) >= most:
            msg = f"Too many concurrent connections; current limit is '{most}'."
            raise BinanceError(-1034, msg, 429, retry_s=1)
        try:
            peer.caller.callers.log_in(peer.caller, account.name)
        except Refused as refusal:
            raise translated(refusal) from None
        self._name = secrets.token_hex(8)
        trader.sessions[self._name] = peer.cut
        trader.followers.append(self)
        self._send: Callable[[bytes], None] | None = None
        self._open: dict[str, OrderRow] = {}
        self._touched: dict[str, None] = {}  # The assets whose balances have been asked for.
        self._touched_us = 0

    def subscribe(self, send: Callable[[bytes], None]) -> Step:
        """The events follow from the very moment of which the engine's answer is true."""

        def begin(open_rows: list[OrderRow]) -> None:
            self._send, self._open = send, {row.id: row for row in open_rows}

        return Step(AskOrderRows(self._account.name), begin)

    def unsubscribe(self) -> None:
        self._send, self._open = None, {}

    def close(self) -> None:
        self.unsubscribe()
        del self._trader.sessions[self._name]
        self._trader.followers.remove(self)

    def cut(self) -> None:
        self._peer.cut()

    def record(self, first_seq: int, happened: list[Reportable]) -> None:
        if self._send is not None:
            for seq, event in enumerate(happened, first_seq):
                self._follow(seq, event)

    def tell_deposit(self, deposit: events.Deposited) -> None:
        if self._send is not None:
            asset, time = self._account.symbols.quote(), deposit.ts_us // 1000
            change = {"a": asset, "d": money(deposit.amount), "T": time}
            self.tell({"e": "balanceUpdate", "E": time, **change})
            self._touch(deposit.ts_us)

    def tell(self, event: Shape, venue: str = EVERY_VENUE) -> None:
        if self._trader.backed_up:
            self._peer.drop_as_slow()
        elif self._send is not None:
            data = JSON.encode(event)
            self._trader.carry_out(partial(self._send, data), len(data), venue)

    def _follow(self, seq: int, event: Reportable) -> None:
        if type(event) is events.Accepted:
            row = self._open[event.id] = rows.accepted(event)
            self._report(row, "NEW", seq, event.ts_us)
        elif type(event) is events.Traded:
            part = rows.side_of(event, event.buyer == self._account.name and event.buy_seq == seq)
            row = self._open[part.id] if part.left else self._open.pop(part.id)
            rows.fill(row, part)
            self._report(row, "TRADE", seq, event.ts_us, part)
        elif type(event) is events.Cancelled:
            row = self._open.pop(event.id)
            row.key, row.reason = seq, event.reason
            self._report(row, _ENDINGS.get(status(row), status(row)), seq, event.ts_us)
        elif type(event) is events.Amended:
            rows.amend(self._open[event.id], event)
            self._report(self._open[event.id], "REPLACED", seq, event.ts_us)
        elif type(event) is events.Triggered:
            rows.fire(self._open[event.id], event)
            self._report(self._open[event.id], "NEW", seq, event.ts_us)

    def _report(
        self, row: OrderRow, kind: str, seq: int, ts_us: int, fill: FillRow | None = None
    ) -> None:
        """An order in a market that has no base is not shown, but it can still change the cash."""
        if (symbol := self._account.symbols.of_market(row.market)) is None:
            self._touch(ts_us)
            return
        view = OrderView(self._account, symbol, row)
        self.tell(view.reported(kind, seq, ts_us, fill), symbol.listing.venue)
        self._touch(ts_us, symbol.base)

    def _touch(self, ts_us: int, *assets: str) -> None:
        """One question serves for all that happens until it is answered."""
        is_asked, self._touched_us = bool(self._touched), ts_us
        self._touched |= dict.fromkeys([*assets, self._account.symbols.quote()])
        if not is_asked:
            self._account.gateway.port.ask(AskWallet(self._account.name), self._tell_balances)

    def _tell_balances(self, wallet: Wallet | Refused) -> None:
        touched, self._touched = self._touched, {}
        if isinstance(wallet, Refused):
            self.cut()
            return
        changed = [
            {"a": asset, "f": free, "l": locked}
            for asset, (free, locked) in balances(self._account, wallet).items()
            if asset in touched
        ]
        times = {"E": self._account.gateway.clock.now_us() // 1000, "u": self._touched_us // 1000}
        self.tell({"e": "outboundAccountPosition", **times, "B": changed})
