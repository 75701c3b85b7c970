"""The session's rules, with no socket and no clock."""

import pytest

from protocol.fix.codec import Framer, read_time
from protocol.fix.logon import bad_terms, no_logon
from protocol.fix.session import Session
from protocol.fix.steps import Deliver, Resend, Say
from tests.fix import wire

TIME, EARLIER, LATER = "20260102-03:04:05", "20260102-03:04:04", "20260102-03:04:06"
ORDER = f"11=x|55=ACME|54=1|40=1|60={TIME}"
AGAIN = f"43=Y|122={EARLIER}"


def message(type, number, body="", sender="A", sent=TIME, **options):
    fields = f"35={type}|34={number}|49={sender}|56=B|52={sent}|{body}".rstrip("|")
    return Framer().feed(wire(fields, **options))[0]


def word(step):
    if isinstance(step, Say):
        return "reset " * step.resets + f"{step.type}|{step.body}".replace("\x01", "|").rstrip("|")
    if isinstance(step, Deliver):
        return f"deliver {step.message.get('34')}"
    if isinstance(step, Resend):
        return f"resend {step.first} to {step.last}"
    return type(step).__name__.lower()


class Talk:
    def __init__(self, number=1, terms="108=10", next_in=1, next_out=1):
        self.session = Session(message("A", number, f"98=0|{terms}"), next_in, next_out, False, 0)
        self.now_us = 0
        self.opening = self.steps()

    def steps(self):
        return [each for each in map(word, self.session.take_steps()) if each != "step"]

    def __call__(self, *words, **options):
        self.session.receive([message(*words, **options)], self.now_us, read_time(TIME))
        return self.steps()

    def wait(self):
        """Until something happens."""
        self.now_us = self.session.due_us()
        self.session.tick(self.now_us)
        return self.now_us / 1e6, *self.steps()


@pytest.fixture
def talk():
    return Talk()


def test_logon_test_request_and_logout(talk):
    assert talk.opening == ["A|98=0|108=10"]
    assert talk("1", 2, "112=hi") == ["0|112=hi"]
    assert talk("3", 3, "45=1") == []
    assert talk("5", 4) == ["5", "close"]
    assert (talk("D", 5, ORDER), talk.session.next_in) == ([], 5)


@pytest.mark.parametrize(
    ("first", "why"),
    [
        (message("0", 1), "not a Logon"),
        (message("A", 1, "98=0|108=30", length=40), "garbled"),
        (message("A", 1, "98=0|108=30", version="FIX.4.2"), "speaks FIX.4.2"),
        (message("A", 1, "98=0|108=30", sent="20010101-00:00:00"), "SendingTime"),
    ],
)
def test_a_connection_must_begin_with_a_sound_logon(first, why):
    assert why in no_logon(first, read_time(TIME))


@pytest.mark.parametrize(
    ("number", "terms", "why"),
    [
        (1, "98=0", "Required tag missing: tag 108"),
        (0, "98=0|108=1", "too low"),
        (1, "98=1|108=1", "EncryptMethod"),
        (2, "98=0|108=1|141=Y", "must be 1"),
    ],
)
def test_a_logon_with_bad_terms_is_told_why(number, terms, why):
    assert why in bad_terms(message("A", number, terms))


def test_silence_brings_heartbeats_then_a_test_request_then_the_end(talk):
    assert [talk.wait(), talk.wait()] == [(10, "0"), (12, "1|112=TEST")]
    talk("0", 2, "112=TEST")
    assert [talk.wait() for _ in range(3)] == [(22, "0"), (24, "1|112=TEST"), (36, "drop")]
    assert Talk(terms="108=0").session.due_us() is None


def test_a_gap_is_asked_for_once_and_what_came_early_waits_its_turn(talk):
    assert talk("D", 4, ORDER) == ["2|7=2|16=0"]
    assert talk("1", 5, "112=hi") == []
    assert talk("D", 2, f"{AGAIN}|{ORDER}") == ["deliver 2"]
    assert talk("4", 3, f"{AGAIN}|36=4|123=Y") == ["deliver 4", "0|112=hi"]
    assert talk("D", 4, f"{AGAIN}|{ORDER}") == []
    assert talk("0", 7) == ["2|7=6|16=0"]


def test_a_gap_that_is_never_filled_is_asked_for_again(talk):
    talk("0", 3)
    talk.now_us = 21_000_000
    assert talk("0", 4) == ["2|7=2|16=0"]


def test_a_resend_that_goes_past_the_gap_is_asked_for_again_once(talk):
    talk("0", 5)
    for _ in range(2):
        assert talk("0", 3, AGAIN) + talk("0", 4, AGAIN) == ["2|7=2|16=0"]
    assert (talk("0", 2, AGAIN), talk.session.next_in) == ([], 6)


def test_a_logon_that_is_too_high_is_answered_before_the_gap_is_asked_for():
    talk = Talk(5)
    assert talk.opening == ["A|98=0|108=10", "2|7=1|16=0"]
    assert (talk("4", 1, f"{AGAIN}|36=5|123=Y"), talk.session.next_in) == ([], 6)


def test_next_expected_number_takes_the_place_of_both_resend_requests():
    assert Talk(9, "108=10|789=3", 7, 5).opening == ["A|98=0|108=10|789=7", "resend 3 to 0"]
    assert Talk(7, "108=10|789=5", 7, 5).opening == ["A|98=0|108=10|789=8"]
    assert Talk(7, "108=10|789=6", 7, 5).opening[1:] == ["close"]


def test_a_resend_request_is_served_during_our_own_gap(talk):
    assert talk("2", 3, "7=1|16=0") == ["resend 1 to 0", "2|7=2|16=0"]
    assert (talk("0", 2, AGAIN), talk.session.next_in) == ([], 4)
    assert "371=16|372=2|373=5" in talk("2", 4, "7=3|16=2")[0]


def test_a_number_that_is_too_low_ends_the_session_unless_it_is_a_marked_repeat(talk):
    assert talk("0", 1, AGAIN) == []
    assert talk("0", 1, "43=Y") == ["3|45=1|58=Required tag missing|371=122|372=0|373=1"]
    assert talk("0", 1) == ["5|58=MsgSeqNum too low, expecting 2 but received 1", "close"]


@pytest.mark.parametrize(
    ("words", "options", "reason"),
    [
        (("0", 2), {"sender": "Z"}, "CompID problem|372=0|373=9"),
        (("0", 2), {"sent": "20260102-03:06:06"}, "SendingTime accuracy problem|372=0|373=10"),
        (("0", 2), {"sent": "20260102-03:02:04"}, "SendingTime accuracy problem|372=0|373=10"),
        (("0", 2, f"43=Y|122={LATER}"), {}, "SendingTime accuracy problem|372=0|373=10"),
    ],
)
def test_a_grave_flaw_is_rejected_and_counted_before_the_logout(talk, words, options, reason):
    assert talk(*words, **options) == [f"3|45=2|58={reason}", f"5|58={reason.split('|')[0]}"]
    assert (talk("5", 3), talk.session.next_in) == (["close"], 4)


def test_a_logout_of_ours_waits_for_its_answer_and_serves_resends_meanwhile(talk):
    assert talk("0", 2, version="FIX.4.1") == ["5|58=Incorrect BeginString"]
    assert talk("2", 3, "7=1|16=0") == ["resend 1 to 0"]
    assert [talk.wait(), talk.wait()] == [(2, "close"), (32, "drop")]


def test_sequence_resets(talk):
    assert talk("4", 0, "36=2") + talk("4", 99, "36=9|123=N") == []
    assert talk("4", 0, "36=8")[0].endswith("|372=4|373=5")
    assert talk("4", 9, "36=9|123=Y")[0].endswith("|372=4|373=5")
    assert (talk("4", 10, "36=20|123=Y"), talk.session.next_in) == ([], 20)
    assert talk("4", 25, "36=30|123=Y") == ["2|7=20|16=0"]
    assert talk("A", 1, "98=0|108=5|141=Y") == ["reset A|98=0|108=5|141=Y"]
    assert talk("A", 1, f"{AGAIN}|98=0|108=5|141=Y") == []
    assert talk("1", 2, "112=hi") == ["0|112=hi"]


def test_rejects_count_the_message_and_turn_its_routing_round(talk):
    (reject,) = talk("D", 2, f"115=firm|116=desk|144=|{ORDER}")
    assert reject.startswith("3|128=firm|129=desk|45=2|")
    assert talk("8", 3, "128=firm|37=x") == [
        "j|115=firm|45=3|58=Unsupported Message Type|372=8|380=3"
    ]
    assert "logged on already" in talk("A", 4, "98=0|108=10")[0]
    assert talk("D", 5, ORDER) == ["deliver 5"]
