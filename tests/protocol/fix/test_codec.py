from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.fix.checks import flaw_in
from protocol.fix.codec import (
    MAX_MESSAGE_BYTES,
    Framer,
    Garbled,
    Message,
    frame,
    read_time,
    time_text,
)
from protocol.fix.dictionary import LAYOUTS
from protocol.fix.session import Session
from tests.fix import now, wire

HEAD = "34=2|49=A|56=B|52=20260102-03:04:05"
ORDER = f"35=D|{HEAD}|11=x|55=ACME|54=1|40=2|60=20260102-03:04:05.678"
GOOD = wire(f"35=0|{HEAD}")


def kinds(*chunks):
    framer = Framer()
    return [getattr(each, "type", "garbled") for data in chunks for each in framer.feed(data)]


@pytest.mark.parametrize(
    "bad",
    [
        wire(ORDER, checksum="256"),
        wire(ORDER, checksum="1"),
        wire(ORDER, length=30),
        wire(ORDER, length="x"),
        wire(f"{HEAD}|35=0"),
        wire(f"35=0|{HEAD}|4x9=1"),
        wire(f"35=0|{HEAD}|58"),
        wire(f"{ORDER}|354=9|355=a"),
        wire(f"35=0|{HEAD}||58=x"),
        b"35=0\x01",
        b"8=FIX" + b"x" * 50,
    ],
)
def test_a_garbled_message_costs_only_itself(bad):
    *before, last = kinds(bad + GOOD)
    assert (set(before), last) == ({"garbled"}, "0")


def test_a_length_that_is_too_long_takes_the_next_message_with_it():
    assert kinds(wire(ORDER, length=120) + GOOD + GOOD) == ["garbled", "0"]


@pytest.mark.parametrize("data", [wire(ORDER, length=10**9), GOOD[:-7] + b"x" * MAX_MESSAGE_BYTES])
def test_a_message_has_a_largest_size(data):
    assert Framer().feed(data)[0].is_too_large


def test_a_data_field_may_hold_anything():
    (message,) = Framer().feed(wire(f"{ORDER}|354=11|355=a|10=000|=b|58=\xe9"))
    assert (message.get("355"), message.get("58")) == ("a\x0110=000\x01=b", "\xe9")
    assert flaw_in(message) is None


@given(st.text(st.characters(max_codepoint=255, exclude_characters="|"), max_size=2000))
def test_what_is_framed_has_the_length_and_checksum_that_fix_defines(text):
    assert frame(f"35=0\x0158={text}\x01") == wire(f"35=0|58={text}")


@given(st.lists(st.integers(0, 300)))
def test_it_does_not_matter_where_the_reads_end(cuts):
    data = wire(ORDER) + GOOD + wire(ORDER)
    ends = [0, *sorted(cuts), len(data)]
    assert kinds(*(data[a:b] for a, b in pairwise(ends))) == ["D", "0", "D"]


@given(st.integers(0, len(wire(ORDER)) - 1), st.integers(1, 255))
def test_no_changed_byte_gets_through(at, change):
    data = bytearray(wire(ORDER))
    data[at] ^= change
    assert set(kinds(bytes(data))) <= {"garbled"}


TAGS = sorted({tag for layout in LAYOUTS.values() for tag in layout.tags} | {"0", "-1", "269", "x"})
COMMON = ["7", "16", "36", "43", "98", "108", "112", "122", "123", "141", "146", "267", "789"]
VALUES = st.sampled_from(["", "0", "1", "2", "5", "Y", "-1", "9" * 30, "\xb2", "1.", now()])
FIELD = st.tuples(
    st.sampled_from(COMMON) | st.sampled_from(TAGS), VALUES | st.text(".-01|=", max_size=4)
)
FUZZED = st.builds(
    lambda type, number, fields: wire(
        "|".join([f"35={type}|34={number}|49=A|56=B|52={now()}", *map("=".join, fields)])
    ),
    st.sampled_from([*LAYOUTS, "8", "*", ""]),
    st.integers(0, 8),
    st.lists(FIELD, max_size=5),
)


@settings(max_examples=300)
@given(st.lists(FUZZED | st.binary(max_size=30), max_size=8))
def test_no_input_breaks_the_parser_or_the_session_and_every_answer_is_well_formed(chunks):
    (logon,) = Framer().feed(wire(f"35=A|34=1|49=A|56=B|52={now()}|98=0|108=1"))
    session, framer = Session(logon, 1, 1, False, 0), Framer()
    for at, data in enumerate(chunks):
        arrived = framer.feed(data)
        assert all(isinstance(each, Message | Garbled) for each in arrived)
        session.receive(arrived, at * 400_000, read_time(now()))
        session.tick(at * 400_000)
    for step in session.take_steps():
        if hasattr(step, "body"):
            (said,) = Framer().feed(
                frame(f"35={step.type}|{HEAD}|".replace("|", "\x01") + step.body)
            )
            assert flaw_in(said) is None, step.body


@pytest.mark.parametrize(
    ("fields", "reason", "tag"),
    [
        (f"35=0|{HEAD}|999=x", 0, "999"),
        (f"35=0|{HEAD}|0=x", 0, "0"),
        (f"35=0|{HEAD}|-1=x", 0, "-1"),
        (f"35=0|{HEAD}|5000=x", 0, "5000"),
        ("35=0|34=2|49=A|52=20260102-03:04:05", 1, "56"),
        (ORDER.replace("|55=ACME", ""), 1, "55"),
        (f"35=0|{HEAD}|55=ACME", 2, "55"),
        (f"{ORDER}|44=", 4, "44"),
        (f"{ORDER}|21=4", 5, "21"),
        (f"{ORDER}|167=BOO", 5, "167"),
        (f"{ORDER}|18=6 z", 5, "18"),
        (f"{ORDER}|38=+200", 6, "38"),
        (f"{ORDER}|38=1e3", 6, "38"),
        (f"{ORDER}|126=20040415", 6, "126"),
        (f"{ORDER}|432=20260230", 6, "432"),
        (f"{ORDER}|114=y", 6, "114"),
        (f"35=*|{HEAD}", 11, ""),
        (f"{ORDER}|40=1", 13, "40"),
        (f"35=0|{HEAD}|35=0", 13, "35"),
        (f"35=D|11=x|{HEAD}", 14, "34"),
        (f"{ORDER}|93=1|89=x|58=late", 14, "58"),
        (f"{ORDER}|453=1|452=1|448=me", 15, "452"),
        (f"{ORDER}|386=3|336=a|336=b", 16, "386"),
        (f"{ORDER}|453=1|448=me|802=2|523=x", 16, "802"),
    ],
)
def test_each_flaw_has_its_reason_and_its_tag(fields, reason, tag):
    flaw = flaw_in(Framer().feed(wire(fields))[0])
    assert (flaw.reason, flaw.tag) == (reason, tag)


@pytest.mark.parametrize(
    "more", ["454=0", "38=002000.00|167=CS", "453=2|448=a|452=1|802=1|523=x|448=b|1=me", "44=.5"]
)
def test_what_the_dictionary_allows_is_no_flaw(more):
    assert flaw_in(Framer().feed(wire(f"{ORDER}|{more}"))[0]) is None


def test_times():
    assert time_text(1_767_323_045_007_999) == "20260102-03:04:05.007"
    assert read_time("20260102-03:04:05.007999123") == 1_767_323_045_007_999
    assert read_time("20161231-23:59:60") == read_time("20170101-00:00:00")
    assert [read_time(f"20260102-03:04:05{end}") for end in (".", ".1", ",123", "Z")] == [None] * 4
