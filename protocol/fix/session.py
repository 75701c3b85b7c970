"""The acceptor's side of one connection. Messages and time go in, and steps come out.

It counts what it receives. What it sends is numbered where that is stored.
"""

from typing import Final

from protocol.fix import checks
from protocol.fix.checks import Flaw, business_reject, flaw_in, session_reject
from protocol.fix.codec import VERSION, Garbled, Message, fields_of, read_time
from protocol.fix.dictionary import LAYOUTS
from protocol.fix.logon import bad_terms, is_timely, too_low
from protocol.fix.steps import Close, Deliver, Drop, Resend, Say, Step

_LOGOUT_US: Final = 2_000_000  # How long a Logout of ours waits for its answer.
_CLOSING_US: Final = 30_000_000
_MOST_EARLY_BYTES: Final = 1 << 20  # Any more come again, since a gap is asked for to the end.
_UNSUPPORTED: Final = 3
_ADMIN: Final = {"0", "1", "2", "3", "4", "5", "A"}


class Session:
    def __init__(
        self, logon: Message, next_in: int, next_out: int, resets: bool, now_us: int
    ) -> None:
        """The Logon has been admitted, and its number is not too low."""
        self.next_in = self._stepped_to = next_in
        self.is_ending = False
        self.heard_us = self.sent_us = self._now_us = now_us
        self._ids = (logon.get("49"), logon.get("56"))
        self._steps: list[Step] = []
        self._early: dict[int, Message | None] = {}  # None for one that has been acted on.
        self._early_bytes = 0
        self._asked_to = self._asked_us = self._resent_to = 0
        self._beat_us = self._ends_us = 0
        self._is_testing = self._is_closed = False
        wanted = logon.count("789")
        if wanted > (1 if resets else next_out):
            self.log_out(f"NextExpectedMsgSeqNum (789) is {wanted}, which has not been sent", False)
            return
        self._log_on(logon, resets)
        if 0 < wanted < next_out and not resets:
            self._add(Resend(logon, wanted, 0))

    def take_steps(self) -> list[Step]:
        if self.next_in != self._stepped_to:
            self._add(Step())
        steps, self._steps = self._steps, []
        return steps

    def receive(self, arrived: list[Message | Garbled], now_us: int, wall_us: int) -> None:
        self._now_us = now_us
        for message in arrived:
            if self._is_closed:
                return
            if isinstance(message, Message):
                self.heard_us, self._is_testing = now_us, False
                self._receive(message, wall_us)
                while self._early and self.next_in in self._early and not self.is_ending:
                    self._catch_up()
            elif message.is_too_large:
                self.log_out(message.why, False)

    def due_us(self) -> int | None:
        """When `tick` next has something to do, if nothing happens before."""
        if self.is_ending:
            return self._ends_us
        if not self._beat_us:
            return None
        if self._is_testing:
            return self.heard_us + self._beat_us * 12 // 5
        return min(self.sent_us + self._beat_us, self.heard_us + self._beat_us * 6 // 5)

    def tick(self, now_us: int) -> None:
        self._now_us, due_us = now_us, self.due_us()
        if due_us is None or now_us < due_us:
            return
        if self._is_closed or (self._is_testing and not self.is_ending):
            self._end(Drop())
        elif self.is_ending:
            self._end(Close())
        elif now_us >= self.heard_us + self._beat_us * 6 // 5:
            self._is_testing = True
            self._say("1", {112: "TEST"})
        else:
            self._say("0", {})

    def log_out(self, why: str, waits: bool = True) -> None:
        if not self.is_ending:
            self._say("5", {58: why})
            self.is_ending, self._ends_us = True, self._now_us + _LOGOUT_US
        if not (waits or self._is_closed):
            self._end(Close())

    def _receive(self, message: Message, wall_us: int) -> None:
        type, number = message.type, message.count("34")
        sender, target = message.get("49"), message.get("56")
        if self.is_ending:
            if type == "5":
                self._count(number)
                self._end(Close())
            elif type == "2" and flaw_in(message) is None:
                self._resend(message)
        elif message.version != VERSION:
            self._count(number)
            self.log_out("Incorrect BeginString")
        elif number < 0:
            self.log_out("MsgSeqNum (34) is missing, or is no number", False)
        elif (sender and sender != self._ids[0]) or (target and target != self._ids[1]):
            self._reject_and_leave(message, Flaw(checks.COMP_ID))
        elif not is_timely(message, wall_us):
            self._reject_and_leave(message, Flaw(checks.SENDING_TIME))
        elif type in _ADMIN and _ignores_number(message) and flaw_in(message) is None:
            self._out_of_turn(message, number)
        elif number == self.next_in:
            self._in_turn(message)
        elif number > self.next_in:
            self._hold(message, number, message)
        elif message.get("43") != "Y":
            self.log_out(too_low(self.next_in, number), False)
        else:
            self._is_fair_repeat(message)

    def _out_of_turn(self, message: Message, number: int) -> None:
        if message.type == "5":
            self._count(number)
            self.log_out("", False)
        elif message.type == "A":
            if why := bad_terms(message):
                self.log_out(why, False)
            else:
                self._log_on(message, True)
        elif message.type == "4":
            self._skip_to(message)
        elif number >= self.next_in or message.get("43") != "Y":
            # If it waited for our own gap to close, two ends with gaps would wait for ever.
            self._resend(message)
            self._count_or_ask(message, number)

    def _in_turn(self, message: Message) -> None:
        self.next_in += 1
        type = message.type
        if (flaw := flaw_in(message)) is not None:
            self._reject(message, flaw)
        elif message.get("43") == "Y" and not self._is_fair_repeat(message):
            return
        elif type not in LAYOUTS:
            self._add(Say("j", business_reject(message, _UNSUPPORTED, "Unsupported Message Type")))
        elif type not in _ADMIN:
            self._add(Deliver(message))
        elif type == "1":
            self._add(Say("0", f"112={message.get('112')}\x01"))
        elif type == "4":
            self._skip_to(message)
        elif type == "A":
            self._reject(message, Flaw(checks.OTHER, "", "the session is logged on already"))

    def _is_fair_repeat(self, message: Message) -> bool:
        """A gap fill stands for other messages, so it need not say when it was first sent."""
        first_us, sent_us = read_time(message.get("122")), read_time(message.get("52"))
        if first_us is None and message.type != "4":
            self._reject(message, Flaw(checks.MISSING, "122"))
        elif first_us is not None and sent_us is not None and first_us > sent_us:
            self._reject_and_leave(message, Flaw(checks.SENDING_TIME))
        else:
            return True
        return False

    def _log_on(self, logon: Message, resets: bool) -> None:
        if resets:
            self.next_in, self._early, self._early_bytes, self._asked_to = 1, {}, 0, 0
        number, beat_s, tells = logon.count("34"), logon.count("108"), "789" in logon.fields
        self._beat_us = beat_s * 1_000_000
        is_early = number > self.next_in
        self._count(number)
        terms = {141: logon.get("141") == "Y" and "Y", 789: tells and self.next_in}
        body = fields_of({98: 0, 108: beat_s, **{tag: each or None for tag, each in terms.items()}})
        self._add(Say("A", body, resets))
        if is_early:
            if tells:  # Our Logon has asked for the gap.
                self._asked_to, self._asked_us = number - 1, self._now_us
            self._hold(logon, number, None)

    def _resend(self, message: Message) -> None:
        first, last = message.count("7"), message.count("16")
        if not first or 0 < last < first:
            self._reject(message, Flaw(checks.BAD_VALUE, "16" if first else "7"))
        else:
            self._add(Resend(message, first, last))

    def _skip_to(self, reset: Message) -> None:
        number = reset.count("36")
        if number < self.next_in:
            self._reject(reset, Flaw(checks.BAD_VALUE))
            return
        self.next_in = number
        for passed in [each for each in self._early if each < number]:
            self._forget(passed)

    def _count(self, number: int) -> None:
        if number == self.next_in:
            self.next_in += 1

    def _count_or_ask(self, message: Message, number: int) -> None:
        if number > self.next_in:
            self._hold(message, number, None)
        else:
            self._count(number)

    def _hold(self, message: Message, number: int, waiting: Message | None) -> None:
        if self._early_bytes < _MOST_EARLY_BYTES and number not in self._early:
            self._early[number] = waiting
            self._early_bytes += 100 if waiting is None else message.size
        # The resend may have been garbled in its turn, if it is late or has gone past the gap.
        is_overdue = self._beat_us > 0 and self._now_us > self._asked_us + 2 * self._beat_us
        if message.get("43") == "Y":
            is_overdue |= not self.next_in < self._resent_to < number
            self._resent_to = number
        if self.next_in > self._asked_to or is_overdue:
            self._asked_to, self._asked_us = number - 1, self._now_us
            self._say("2", {7: self.next_in, 16: 0})

    def _forget(self, number: int) -> Message | None:
        message = self._early.pop(number)
        self._early_bytes -= 100 if message is None else message.size
        return message

    def _catch_up(self) -> None:
        if (message := self._forget(self.next_in)) is None:
            self.next_in += 1
        else:
            self._in_turn(message)

    def _reject(self, message: Message, flaw: Flaw) -> None:
        self._add(Say("3", session_reject(message, flaw)))

    def _reject_and_leave(self, message: Message, flaw: Flaw) -> None:
        self._count(message.count("34"))
        self._reject(message, flaw)
        self.log_out(flaw.text)

    def _say(self, type: str, fields: dict[int, object]) -> None:
        self._add(Say(type, fields_of(fields)))

    def _end(self, step: Step) -> None:
        self.is_ending = self._is_closed = True
        self._ends_us = self._now_us + _CLOSING_US
        self._add(step)

    def _add(self, step: Step) -> None:
        step.next_in = self._stepped_to = self.next_in
        self._steps.append(step)
        if isinstance(step, Say):
            self.sent_us = self._now_us


def _ignores_number(message: Message) -> bool:
    if message.type == "4":
        return message.get("123") != "Y"
    if message.type == "A":
        return message.get("141") == "Y" and message.get("43") != "Y"
    return message.type in ("2", "5")
