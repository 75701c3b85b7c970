"""Takes in what a FIX connection has read, if it still holds its session.

The session's new number goes into the same commit as the commands, so each message counts once.
"""

from msgspec import msgpack

from engine.chronicle import Chronicle
from engine.core.accounts import Account
from engine.instructions import Run
from engine.port import Delivery, Errand, Opening, OpenSession
from protocol.journal import ids, letters, rows
from protocol.journal.commands import Amend, Cancel, Command, Note
from protocol.journal.history import OrderRow
from protocol.journal.letters import Request, Ticket
from protocol.journal.mailbox import Mailbox, has_lost


def open_session(query: OpenSession, account: Account, chronicle: Chronicle, run: Run) -> Opening:
    box = chronicle.mailboxes.of.get(account.name)
    if box is None:
        orders = [chronicle.open_order(o.market, o.number) for o in account.orders.values()]
        run([_note(account, letters.Held(query.holder, orders, 0))])
        return Opening(True, 1, 1)
    is_held = query.number is None or query.number >= box.next_in
    numbers = (box.next_in, box.next_out, box.written)
    bare_until = account.seq if box.bare_until is None else box.bare_until
    opening = Opening(is_held, *numbers, has_lost(box.letters, box.written + 1), bare_until)
    held = letters.Held(query.holder, [], bare_until)
    run([_note(account, held if is_held else letters.Skipped())])
    return opening


def deliver(delivery: Delivery, account: Account, chronicle: Chronicle, run: Run) -> None:
    box = chronicle.mailboxes.of.get(account.name)
    if box is None or box.holder != delivery.holder:
        return
    desk = _Desk(delivery, account, box, run)
    for item in delivery.items:
        if isinstance(item, Errand):
            desk.take(item)
        else:
            desk.note(item)
    desk.run()


def _note(account: Account, note: letters.Note) -> Command:
    return Note(account.name, msgpack.encode(note))


class _Desk:
    """Requests run together, until one names an order whose fate an earlier one decides."""

    def __init__(self, delivery: Delivery, account: Account, box: Mailbox, run: Run) -> None:
        self._delivery = delivery
        self._account = account
        self._box = box
        self._run = run
        self._requests: list[Request] = []
        self._commands: list[Command] = []
        self._named: set[str] = set()
        self._has_run = False

    def note(self, note: letters.Note) -> None:
        if self._requests:
            self.run()
        self._commands.append(_note(self._account, note))

    def take(self, errand: Errand) -> None:
        request, command, account = errand.request, errand.command, self._account
        client_id, former_id, named = request.client_id, request.former_id, self._named
        has_notes = len(self._commands) > len(self._requests)
        if has_notes or command is None or client_id in named or former_id in named:
            self.run()
        ticket = self._box.find(client_id)
        is_used = ticket is not None or account.has_used(client_id)
        if errand.is_resent and command is not None and (is_used or self._box.knows(client_id)):
            return
        self._named.add(client_id)
        if former_id:
            self._named.add(former_id)
            ticket = self._box.find(former_id)
        if ticket is not None and request.kind != letters.MASS_CANCEL:
            request.order_id = ticket.order.id
        self._requests.append(request)
        if command is None:
            self.run()
        elif is_used:
            why = f"the ClOrdID {client_id!r} has been used"
            self._commands.append(errand.refusal(self._account.name, "duplicate_id", why))
        elif type(command) is Cancel or type(command) is Amend:
            self._commands.append(self._aimed(command, errand, ticket))
        else:
            self._commands.append(command)

    def run(self) -> None:
        """The numbers are noted first and once, since a reset among the notes overrules them."""
        next_in, written = self._delivery.next_in, self._delivery.written
        if self._has_run:
            next_in = written = 0
        if next_in or written or self._requests:
            heard = letters.Heard(next_in, written, self._requests)
            self._commands.insert(0, _note(self._account, heard))
        self._run(self._commands)
        self._requests, self._commands, self._named, self._has_run = [], [], set(), True

    def _aimed(self, command: Cancel | Amend, errand: Errand, ticket: Ticket | None) -> Command:
        request = errand.request
        if ticket is None:
            why = f"no order has the ClOrdID {request.former_id!r}"
            return errand.refusal(self._account.name, "unknown_order", why)
        order = ticket.order
        command.id = order.id
        if order.key:
            return command  # It is too late, which the core says, and a debrief reads.
        if ticket.client_id != request.former_id:
            why = f"the order has been replaced, and its ClOrdID is now {ticket.client_id!r}"
            return errand.refusal(self._account.name, "unknown_order", why)
        number = ids.shown(self._account.index + 1, order.serial, self._box.bare_until or 0)
        actual = _terms(order, number)
        for name, value in errand.terms.items():
            if actual[name] != value:
                why = f"the order has another {name}, which cannot be changed"
                return errand.refusal(self._account.name, "bad_request", why)
        if type(command) is Amend and command.stop_nanos == rows.conditions(order).stop_nanos:
            command.stop_nanos = 0  # The stop may have fired.
        return command


def _terms(order: OrderRow, number: int) -> dict[str, int | str]:
    return {
        "Symbol or venue": order.market,
        "Side": int(order.buy),
        "OrderID": str(number),
        "OrdType": letters.order_type(order),
        "TimeInForce": order.tif,
        "ExpireTime": order.expires_us // 1000,
        "ExecInst": int(order.post_only),
        "PositionEffect": int(rows.conditions(order).reduce_only),
    }
