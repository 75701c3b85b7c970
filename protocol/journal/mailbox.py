"""Numbers what an account's FIX session is told, by following the journal.

The numbers follow from the events alone. So the engine, a standby and every gateway agree on them,
a report needs no commit of its own, and one that nobody is there to read is numbered all the same.
"""

from collections import deque
from typing import Any, Final, Generic, TypeVar

import msgspec
from msgspec import structs

from protocol.journal import events, letters, rows
from protocol.journal.history import KEPT_ROWS, HistoryState, Span
from protocol.journal.letters import KEPT_LETTERS, Letter, MailboxState, Request, Ticket
from protocol.journal.log import Log

T = TypeVar("T")
_decode_note: Final = msgspec.msgpack.Decoder(letters.Note).decode


class Recent(Generic[T]):
    """It forgets the older half of its keys when the newer has grown to `least`."""

    def __init__(self, least: int, halves: tuple[dict[str, T], dict[str, T]]) -> None:
        self.least = least
        self.newer, self.older = halves

    def get(self, key: str) -> T | None:
        found = self.newer.get(key)
        return self.older.get(key) if found is None else found

    def put(self, key: str, value: T) -> None:
        if len(self.newer) >= self.least:
            self.newer, self.older = {}, self.newer
        self.newer[key] = value


class Mail:
    """New letters for the connection that holds a session, and the log that they were added to."""

    def __init__(self, account: str, holder: str, log: Log) -> None:
        self.account = account
        self.holder = holder
        self.log = log
        self.letters: list[Letter] = []
        self.is_taken = False


def has_lost(log: Log, number: int) -> bool:
    """Whether letters from this number on may have been dropped for want of room."""
    return not log.is_whole and bool(log.page(Span(1, after=0))[0].key > number)


class Mailbox:
    def __init__(self, account: str, state: MailboxState, office: "Mailboxes") -> None:
        self.account = account
        self.holder = state.holder
        self.next_in = state.next_in
        self.next_out = state.next_out
        self.written = state.written  # All up to this number are known to have left a gateway.
        self.letters = Log(Letter, KEPT_LETTERS, state.letters)
        # For each ClOrdID of a cancel or a replace, its order's ID. A refused request has "".
        self.names: Recent[str] = Recent(KEPT_LETTERS, state.names)
        self.bare_until = state.bare_until
        self._office = office
        self._mail: Mail | None = None
        self._is_in_doubt = state.is_in_doubt  # Whether any after `written` may have left too.
        self._open = state.open
        self._closed: Recent[Ticket] = Recent(KEPT_ROWS, state.closed)
        self._renamed = {t.client_id: id for id, t in state.open.items() if t.client_id != id}
        self._waiting: deque[Request] = deque()

    def state(self) -> MailboxState:
        closed, names = self._closed, self.names
        return MailboxState(
            self.holder,
            self.next_in,
            self.next_out,
            self.written,
            self._is_in_doubt,
            self.letters.state(),
            self._open,
            (closed.newer, closed.older),
            (names.newer, names.older),
            self.bare_until,
        )

    def find(self, client_id: str) -> Ticket | None:
        """By any ClOrdID of its chain. Another protocol may have used one again."""
        found = self._open.get(client_id)
        if found is not None and found.client_id == client_id and client_id not in self._renamed:
            return found
        return self._ticket(self._renamed.get(client_id) or self.names.get(client_id) or client_id)

    def knows(self, client_id: str) -> bool:
        """Whether a request that opened no order has had this ClOrdID."""
        return self.names.get(client_id) is not None

    def note(self, note: letters.Note, ts_us: int) -> None:
        if type(note) is letters.Heard:
            self.next_in = note.next_in or self.next_in
            self.written = note.written or self.written
            self._waiting.clear()
            for request in note.requests:
                if request.kind == letters.STATUS:
                    self._tell(ts_us, 0, None, self._ticket(request.order_id), request, "")
                else:
                    self._waiting.append(request)
        elif type(note) is letters.Said:
            self._say(note, ts_us)
        elif type(note) is letters.Held:
            self.holder = note.holder
            if self.bare_until is None:
                self.bare_until = note.bare_until
            self._open.update({row.id: Ticket(row, row.id) for row in note.orders})
            self._new_mail()  # Even with no letter, it tells any other holder to go.
        elif type(note) is letters.Left:
            self.holder, self._is_in_doubt = "", self._is_in_doubt and not note.is_sure
        else:
            self.next_out += 1

    def accept(self, event: events.Accepted) -> None:
        request = None if event.closure else self._answered(letters.NEW, event.id)
        ticket = Ticket(rows.accepted(event), event.id, "" if request is None else request.echo)
        self._open[event.id] = ticket
        self._tell(event.ts_us, event.seq, event, ticket, None, "")

    def fill(self, trade: events.Traded, buy: bool) -> None:
        part = rows.side_of(trade, buy)
        if (ticket := self._open.get(part.id)) is not None:
            rows.fill(ticket.order, part)
            if not part.left:
                self._close(ticket, part.key)
            self._tell(trade.ts_us, part.key, trade, ticket, None, "")

    def change(self, event: events.Cancelled | events.Amended | events.Triggered) -> None:
        if (ticket := self._open.get(event.id)) is None:
            return
        request, former_id = None, ""
        if type(event) is events.Cancelled:
            if event.reason == "requested":
                request = self._answered(letters.CANCEL, event.id)
            elif event.reason == "amended":
                request = self._answered(letters.REPLACE, event.id)
            if request is not None and request.kind == letters.REPLACE:
                ticket.order.qty = ticket.order.filled  # FIX counts that as filled.
            else:
                ticket.order.reason = event.reason
        elif type(event) is events.Amended:
            request = None if event.reason else self._answered(letters.REPLACE, event.id)
            rows.amend(ticket.order, event)
        elif type(event) is events.Triggered:
            rows.fire(ticket.order, event)
        if request is not None:
            former_id = ticket.client_id
            self._renamed.pop(former_id, None)
            ticket.client_id, ticket.echo = request.client_id, request.echo or ticket.echo
            self._renamed[request.client_id] = event.id
            self.names.put(request.client_id, event.id)
        if type(event) is events.Cancelled:
            self._close(ticket, event.seq)
        self._tell(event.ts_us, event.seq, event, ticket, None, former_id)

    def answer(self, event: events.Rejected | events.AllCancelled) -> None:
        """One that answers another protocol's request is none of the session's business."""
        if self._waiting:
            request = self._waiting.popleft()
            if not self.knows(request.client_id):
                self.names.put(request.client_id, "")
            self._tell(event.ts_us, event.seq, event, self._ticket(request.order_id), request, "")

    def warn(self, event: events.MarginCalled | events.PositionClosed) -> None:
        self._tell(event.ts_us, event.seq, event, None, None, "")

    def _ticket(self, order_id: str) -> Ticket | None:
        found = self._open.get(order_id)
        return self._closed.get(order_id) if found is None else found

    def _answered(self, kind: str, order_id: str) -> Request | None:
        if self._waiting:
            first = self._waiting[0]
            if first.kind == kind and (first.order_id or first.client_id) == order_id:
                return self._waiting.popleft()
        return None

    def _close(self, ticket: Ticket, seq: int) -> None:
        ticket.order.key = seq
        self._renamed.pop(ticket.client_id, None)
        self._closed.put(ticket.order.id, self._open.pop(ticket.order.id))

    def _say(self, said: letters.Said, ts_us: int) -> None:
        unsent: list[Letter] = []
        if said.resets:
            unsent = self.letters.page(Span(2 * KEPT_LETTERS, after=self.written))
            self.letters, self.next_out, self.written = Log(Letter, KEPT_LETTERS), 1, 0
            names, self._mail = self.names, None
            names.newer = {name: id for name, id in names.newer.items() if id}
            names.older = {name: id for name, id in names.older.items() if id}
        self._post(Letter(0, ts_us, said=said), bool(said.kind))
        for letter in unsent:
            if letter.event is not None:
                doubt = letter.may_be_known or self._is_in_doubt
                self._post(structs.replace(letter, ts_us=ts_us, may_be_known=doubt), True)
        self._is_in_doubt = True

    def _tell(
        self,
        ts_us: int,
        seq: int,
        event: Any,
        ticket: Ticket | None,
        request: Request | None,
        former_id: str,
    ) -> None:
        if ticket is not None and not ticket.order.key:  # It will go on changing.
            ticket = Ticket(structs.replace(ticket.order), ticket.client_id, ticket.echo)
        self._post(Letter(0, ts_us, seq, event, ticket, request, former_id), True)

    def _post(self, letter: Letter, is_kept: bool) -> None:
        letter.key = self.next_out
        self.next_out += 1
        if is_kept:
            self.letters.add(letter)
        if self.holder and self._office.is_read:
            mail = self._mail
            (self._new_mail() if mail is None or mail.is_taken else mail).letters.append(letter)

    def _new_mail(self) -> Mail:
        mail = self._mail = Mail(self.account, self.holder, self.letters)
        if self._office.is_read:
            self._office.fresh.append(mail)
        return mail


class Mailboxes:
    """Only an account that has logged on has one."""

    def __init__(self, history: HistoryState | None) -> None:
        saved = {} if history is None else history.mailboxes
        self.is_read = False  # Whether anybody calls `take_mail`.
        self.fresh: list[Mail] = []
        self.of = {
            account: Mailbox(account, msgspec.msgpack.decode(data, type=MailboxState), self)
            for account, data in saved.items()
        }

    def state(self) -> dict[str, bytes]:
        return {account: msgspec.msgpack.encode(box.state()) for account, box in self.of.items()}

    def take_mail(self) -> list[Mail]:
        taken, self.fresh = self.fresh, []
        for mail in taken:
            mail.is_taken = True
        return taken

    def add(self, happened: list[events.Event]) -> None:
        boxes = self.of
        for event in happened:
            if type(event) is events.Noted:
                if event.account not in boxes:
                    empty = Log(Letter, 0).state()
                    new = MailboxState("", 1, 1, 0, False, empty, {}, ({}, {}), ({}, {}))
                    boxes[event.account] = Mailbox(event.account, new, self)
                boxes[event.account].note(_decode_note(event.note), event.ts_us)
            elif not boxes:
                continue
            elif type(event) is events.Traded:
                if event.buyer in boxes:
                    boxes[event.buyer].fill(event, True)
                if event.seller in boxes:
                    boxes[event.seller].fill(event, False)
            elif (box := boxes.get(getattr(event, "account", ""))) is None:
                continue
            elif type(event) is events.Accepted:
                box.accept(event)
            elif type(event) is events.Cancelled or isinstance(
                event, (events.Amended, events.Triggered)
            ):
                box.change(event)
            elif isinstance(event, (events.Rejected, events.AllCancelled)):
                box.answer(event)
            elif isinstance(event, (events.MarginCalled, events.PositionClosed)):
                box.warn(event)
