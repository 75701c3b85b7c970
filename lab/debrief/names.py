"""Finds an order in the journal by what any protocol calls it."""

from collections.abc import Iterable
from typing import NamedTuple

from msgspec import msgpack

from protocol.journal import ids, letters
from protocol.journal.events import Accepted, AccountSet, Event, Noted, Rejected


class Named(NamedTuple):
    account: str
    id: str
    ts_us: int  # When the name was used.


Found = list[Named]  # The oldest first.
_decode_note = msgpack.Decoder(letters.Note).decode


class Search:
    def __init__(self, name: str, accounts: Iterable[str]) -> None:
        """`accounts` are those from before the journal, in the order in which they were opened."""
        self._name = name
        self._numbers = {account: at for at, account in enumerate(accounts, 1)}
        self._speak_fix: set[str] = set()
        self._by_id: Found = []
        self._by_request: Found = []
        self._by_number: Found = []

    def read(self, happened: list[Event]) -> None:
        for event in happened:
            if type(event) is Accepted:
                self._look_at_order(event)
            elif type(event) is Rejected and (event.id, event.request) == (self._name, "new"):
                self._by_id.append(Named(event.account, event.id, event.ts_us))
            elif type(event) is AccountSet:
                self._numbers.setdefault(event.terms.name, len(self._numbers) + 1)
            elif type(event) is Noted:
                self._look_at_requests(event)

    def found(self, account: str | None, by_number: bool) -> Found:
        """An order's own ID counts first, then that of a replace or a cancel, then our numbers."""
        kinds = (self._by_id, self._by_request, self._by_number if by_number else [])
        own = ([each for each in kind if account in (None, each.account)] for kind in kinds)
        return next(filter(None, own), [])

    def _look_at_order(self, order: Accepted) -> None:
        name, account = self._name, order.account
        in_binance = str(ids.order_id(self._numbers.get(account, 0), order.seq))
        if name in (order.id, order.conditions and order.conditions.alias):
            self._by_id.append(Named(account, order.id, order.ts_us))
        elif name == in_binance or (account in self._speak_fix and name == str(order.seq)):
            self._by_number.append(Named(account, order.id, order.ts_us))

    def _look_at_requests(self, event: Noted) -> None:
        self._speak_fix.add(event.account)
        if type(note := _decode_note(event.note)) is letters.Heard:
            self._by_request += [
                Named(event.account, request.order_id, event.ts_us)
                for request in note.requests
                if request.client_id == self._name and request.order_id
            ]
