"""A FIX 4.4 initiator that keeps its sequence numbers from one connection to the next.

It never resets them, and drops a repeat by its number alone. So each fill must come exactly once.
"""

import asyncio
from decimal import Decimal
from typing import NamedTuple

from lab.chaos.trader import PACE_S, Broken, Cancel, Fill, Order, Trader
from protocol.fix.codec import Framer, Garbled, Message, fields_of, frame, time_text
from protocol.journal import ids
from protocol.live.clock import wall_us
from protocol.live.tasks import Crew
from protocol.settings.fix import FixSettings

_HEARTBEAT, _TEST_REQUEST, _RESEND_REQUEST, _GAP_FILL, _LOGOUT, _LOGON = "01245A"
_NEW_ORDER, _CANCEL, _REPORT, _CANCEL_REJECT = "DF89"
_TOO_LATE = "0"
_BEAT_S = 60  # It sends no heartbeats of its own, and is quiet only at the end of a run.


class _Sent(NamedTuple):
    type: str
    body: str
    time: str


class FixTrader(Trader):
    protocol = "fix"

    def __init__(self, account: str, symbol: str, key: str, seed: int) -> None:
        super().__init__(account, symbol, key, seed)
        self._writer: asyncio.StreamWriter
        self._comp_ids = fields_of({49: account, 56: FixSettings().comp_id})
        self._sent: list[_Sent] = []  # The first has the number 1.
        self._next_in = 1
        self._asked_to = 0
        self._is_logged_on = False
        self._filled: dict[int, int] = {}  # Each order's last CumQty, by its serial.

    async def _converse(self, host: str, port: int) -> None:
        reader, self._writer = await asyncio.open_connection(host, port)
        self._is_logged_on, self._asked_to = False, 0
        try:
            self._send(_LOGON, {98: 0, 108: _BEAT_S, 554: self.key})
            async with Crew() as crew:
                crew.start(self._listen(reader))
                crew.start(self._trade())
                await crew.wait()
        finally:
            self._writer.transport.abort()

    async def _trade(self) -> None:
        """It does not wait for answers, so a fault finds several requests on their way."""
        while True:
            if self._is_logged_on and self.is_trading:
                self._request(self._decide())
            if self._is_logged_on and self._pings > self._pongs:
                self._send(_TEST_REQUEST, {112: self._pings})  # A gap fill may pass over one.
            await asyncio.sleep(PACE_S)

    def _request(self, request: Order | Cancel) -> None:
        order = request.order if isinstance(request, Cancel) else request
        terms = {11: request.id, 55: self.symbol, 54: 1 if order.buy else 2, 38: order.qty}
        terms[60] = time_text(wall_us())
        if isinstance(request, Cancel):
            self._send(_CANCEL, {41: order.id, **terms})
        else:
            self._send(_NEW_ORDER, {**terms, 40: 2, 44: order.price, 59: 3 if order.is_ioc else 1})

    async def _listen(self, reader: asyncio.StreamReader) -> None:
        framer = Framer()
        while data := await reader.read(1 << 16):
            for message in framer.feed(data):
                if isinstance(message, Garbled):
                    raise Broken(f"it was sent a garbled message: {message.why}")
                self._receive(message)

    def _receive(self, message: Message) -> None:
        """What comes early is dropped, since a gap is asked for to the end."""
        number = message.count("34")
        if number < self._next_in:
            if message.get("43") != "Y":
                raise Broken(f"it was sent the MsgSeqNum {number} when {self._next_in} was due")
            return
        # These three do not wait for a gap to close.
        if message.type == _LOGOUT:
            raise Broken(f"it was logged out: {message.get('58')}")
        if message.type == _LOGON:
            self._is_logged_on = True
            self.logins += 1
        elif message.type == _RESEND_REQUEST:
            self._resend(message.count("7"), message.count("16") or len(self._sent))
        if number == self._next_in:
            self._next_in += 1
            self._take_in_turn(message)
        elif self._next_in > self._asked_to:
            self._asked_to = number
            self._send(_RESEND_REQUEST, {7: self._next_in, 16: 0})

    def _take_in_turn(self, message: Message) -> None:
        type = message.type
        if type == _GAP_FILL:
            self._next_in = message.count("36")
        elif type == _TEST_REQUEST:
            self._send(_HEARTBEAT, {112: message.get("112")})
        elif type == _HEARTBEAT:
            self._pong(message.count("112"))
        elif type == _REPORT:
            self._hear_report(message)
        elif type == _CANCEL_REJECT:
            if message.get("102") != _TOO_LATE:
                self.refusals.append(message.get("58"))
        elif type not in (_LOGON, _RESEND_REQUEST):
            raise Broken(f"it was sent a message of the type {type}: {message.get('58')}")

    def _hear_report(self, report: Message) -> None:
        if report.get("150") == "8":
            self._hear_refusal(report.get("11"), report.get("58"))
            return
        serial = ids.any_serial(report.count("37"))
        buy, filled = report.get("54") == "1", report.count("14")
        self._hear_of(report.get("41") or report.get("11"), serial, report.count("151") > 0)
        self.position += (filled - self._filled.get(serial, 0)) * (1 if buy else -1)
        self._filled[serial] = filled
        if report.get("150") == "F":
            price = Decimal(report.get("31"))
            self.fills[Fill(report.count("527"), serial, buy, report.count("32"), price)] += 1

    def _resend(self, first: int, last: int) -> None:
        """Orders and cancels go again, and a gap fill stands for each session message."""
        for number in range(first, last + 1):
            type, body, time = self._sent[number - 1]
            if type not in (_NEW_ORDER, _CANCEL):
                type, body = _GAP_FILL, fields_of({123: "Y", 36: number + 1})
            self._write(type, number, fields_of({43: "Y", 122: time}) + body)

    def _send(self, type: str, fields: dict[int, object]) -> None:
        self._sent.append(_Sent(type, body := fields_of(fields), time_text(wall_us())))
        self._write(type, len(self._sent), body)

    def _write(self, type: str, number: int, rest: str) -> None:
        head = fields_of({35: type, 34: number, 52: time_text(wall_us())}) + self._comp_ids
        if not self._writer.is_closing():
            self._writer.write(frame(head + rest))
