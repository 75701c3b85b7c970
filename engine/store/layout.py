"""What the store is made of: its keys, and the fields of a journal entry."""

from collections.abc import Sequence
from typing import TypeAlias

import msgspec

from protocol.api import trading
from protocol.journal.commands import Command
from protocol.journal.events import Event
from protocol.journal.notices import Notice
from protocol.terms import DEFAULT_PARTITION

FORMAT = 1
# Raised when a release corrects a rule, so that the same commands may give other events.
RULES = 3
RULES_SINCE = f"rules_{RULES}_since"  # In `meta`: the first entry that was made under them.
Steps: TypeAlias = list[tuple[int, Sequence[Command]]]

decode_events = msgspec.msgpack.Decoder(list[Event]).decode
decode_steps = msgspec.msgpack.Decoder(list[tuple[int, list[Command]]]).decode


class Keys:
    """The braces are a hash tag, which keeps a partition on one node of a Redis Cluster."""

    def __init__(self, partition: str = DEFAULT_PARTITION) -> None:
        self.prefix = f"tickyard:v{FORMAT}:{{{partition}}}:"
        self.meta = self.prefix + "meta"
        self.journal = self.prefix + "journal"
        self.snapshot = self.prefix + "snapshot"
        self.lease = self.prefix + "lease"
        self.requests = self.prefix + "requests"
        self.notices = self.prefix + "notices"
        self.accounts = self.prefix + "accounts"

    def account(self, name: str) -> str:
        return f"{self.prefix}account:{name}"

    def presence(self, origin: str) -> str:
        return f"{self.prefix}present:{origin}"

    def sent(self, origin: str) -> str:
        return f"{self.prefix}sent:{origin}"


class Entry(msgspec.Struct, array_like=True):
    seq: int
    commands: bytes
    events: bytes
    told: bytes = b""


class Reply(msgspec.Struct, array_like=True, tag=1):
    """For one gateway. It answers with `body`, or else with the events of the last few commands."""

    after: int
    origin: str
    token: int
    commands: int = 0
    body: bytes = b""
    refusal: tuple[str, str] | None = None


class Broadcast(msgspec.Struct, array_like=True, tag=2):
    after: int
    notice: Notice


class Told(msgspec.Struct, array_like=True):
    """What gateways and feeds in other processes need besides the events."""

    ends: list[int]
    notes: list[Reply | Broadcast]


def account_fields(account: trading.Account) -> dict[str, str]:
    """An account as a flat hash that reads well in redis-cli."""
    names = ("seq", "cash", "equity", "margin", "margin_mode", "margin_used", "margin_reserved")
    fields = {name: str(getattr(account, name)) for name in (*names, "free", "deficit")}
    fields["killed"] = str(int(account.killed))
    for position in account.positions:
        fields[f"position:{position.symbol}"] = str(position.qty)
        for name in ("realised", "average_price", "trigger_price"):
            if getattr(position, name) is not None:
                fields[f"{name}:{position.symbol}"] = str(getattr(position, name))
        if position.fees:
            fields[f"fees:{position.symbol}"] = str(position.fees)
        if position.lot != 1:
            fields[f"lot:{position.symbol}"] = str(position.lot)
        if position.closing:
            fields[f"closing:{position.symbol}"] = "1"
    if account.fees:
        fields["fees"] = str(account.fees)
    if account.balances is not None:
        fields["short"] = "0"
        fields |= {f"locked:{b.symbol}": str(b.locked) for b in account.balances if b.symbol}
    return fields
