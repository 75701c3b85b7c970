"""Who may log on by FIX, and who is. It hands each of them their mail.

Where the engine is in another process, it listens to the journal and works the mail out itself.
"""

import logging
from collections.abc import Callable
from typing import Protocol

from engine.port import Batch
from gateway.connection import Follower
from gateway.service import Gateway
from gateway.trader import Trader
from protocol.errors import Refused
from protocol.fix.codec import Message
from protocol.fix.logon import bad_terms
from protocol.journal.mailbox import Mail, Mailboxes
from protocol.journal.state import State
from protocol.live.callers import Caller, is_loopback
from protocol.network.throttle import Throttle

_log = logging.getLogger("tickyard")


class Client(Follower, Protocol):
    caller: Caller
    holder: str

    @property
    def is_gone(self) -> bool: ...
    def post(self, mail: Mail) -> None: ...
    def log_out(self, why: str) -> None: ...


class Service:
    def __init__(self, gateway: Gateway) -> None:
        self.gateway = gateway
        self.mailboxes = Mailboxes(None)
        self._admitted: dict[str, Client] = {}
        self._reading: dict[str, Client] = {}
        self._comp_ids = {account.name: account.comp_id() for account in gateway.scenario.accounts}
        self._accounts = {comp_id: name for name, comp_id in self._comp_ids.items()}
        self._warnings = Throttle(5, gateway.clock)

    def start(self, state: State, history: object) -> None:
        self.mailboxes = Mailboxes(state.history)
        self.mailboxes.is_read = True

    def on_batch(self, batch: Batch) -> None:
        self.mailboxes.add(batch.events)
        self.on_mail(self.mailboxes.take_mail())

    def on_mail(self, taken: list[Mail]) -> None:
        for mail in taken:
            client = self._reading.get(mail.account)
            if client is not None and client.holder == mail.holder:
                client.post(mail)
            elif client is not None:  # The session has moved to another gateway.
                client.cut()

    def on_notice(self, notice: object) -> None:
        """None concerns a session."""

    def admit(
        self, logon: Message, client: Client, turn_away: Callable[[str], None]
    ) -> tuple[Trader, bool]:
        """Also gives whether the numbers start again. Raises `Refused`."""
        account = self._account(logon)
        resets = (
            logon.get("141") == "Y" or self.gateway.scenario.fix_session(account).reset_on_logon
        )
        trader = self.gateway.trader(account)
        if why := self._unproven(logon, account, client.caller) or bad_terms(logon):
            # A client counts our Logout, so where numbers carry on it would put it out of step.
            if resets or account not in self.mailboxes.of:
                turn_away(why)
            raise Refused("unauthorized", why)
        if (earlier := self._admitted.get(account)) is not None:
            if not earlier.is_gone:
                raise Refused("logged_in", f"{logon.get('49')} is logged on already")
            earlier.cut()
        most = self.gateway.scenario.limits.connections_per_account
        if len(trader.sessions) >= most or trader.congested:
            raise Refused("too_many_connections", f"the limit is {most} connections for an account")
        client.caller.callers.log_in(client.caller, account)
        self._admitted[account], trader.sessions[client.holder] = client, client.cut
        trader.followers.append(client)
        return trader, resets

    def attach(self, account: str, client: Client) -> None:
        """Once the engine has given it the session."""
        self._reading[account] = client

    def leave(self, trader: Trader, client: Client) -> None:
        del self._admitted[trader.name], trader.sessions[client.holder]
        trader.followers.remove(client)
        self._reading.pop(trader.name, None)

    def log_out_all(self, why: str) -> None:
        for client in list(self._reading.values()):
            client.log_out(why)

    def note_refusal(self, caller: Caller, why: str) -> None:
        """FIX gives most refused connections no answer, so the log is where a user learns why."""
        if self._warnings.admits(1):
            _log.warning("a FIX connection from %s was refused: %s", _address(caller), why[:300])

    def _account(self, logon: Message) -> str:
        sender, ours = logon.get("49"), self.gateway.scenario.fix.comp_id
        if logon.get("56") != ours:
            raise Refused("unauthorized", f"its TargetCompID is {logon.get('56')!r}, not {ours!r}")
        account = self._accounts.get(sender, sender)
        is_known = account in self.gateway.network.accounts
        if not is_known or self._comp_ids.get(account, account) != sender:
            raise Refused("unauthorized", f"no account has the SenderCompID {sender!r}")
        return account

    def _unproven(self, logon: Message, account: str, caller: Caller) -> str:
        """Why this may not be the account's owner, or ""."""
        if not self.gateway.scenario.fix_session(account).password and is_loopback(
            _address(caller)
        ):
            return ""
        try:
            if self.gateway.keys.account(logon.get("554")) == account:
                return ""
        except Refused:
            pass
        return f"Password (554) must be the API key of {account}"


def _address(caller: Caller) -> str:
    return str((caller.transport.get_extra_info("peername") or ["0.0.0.0"])[0])
