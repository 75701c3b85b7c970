import subprocess
import sys
from datetime import UTC, date, datetime
from types import SimpleNamespace

import databento_dbn as dbn
import pytest

from lab.replay.follower import Follower
from lab.replay.recording import find_recording
from lab.replay.sources import zstd
from protocol.errors import TickyardError

START_NS = 1_700_000_000 * 10**9
# Sequence, action, side, cents, size and order; then the best bid and ask, where they change.
EVENTS = [
    (0, "R", "N", None, 0, 0, None),
    (1, "A", "B", 1000, 10, 1, ((1000, 10), None)),
    (2, "A", "A", 1005, 7, 2, ((1000, 10), (1005, 7))),
    (3, "A", "B", 1000, 5, 3, ((1000, 15), (1005, 7))),
    (4, "T", "A", 1000, 4, 0, None),
    (4, "F", "B", 1000, 4, 1, None),
    (4, "C", "B", 1000, 4, 1, ((1000, 11), (1005, 7))),
    (5, "M", "A", 1003, 9, 2, ((1000, 11), (1003, 9))),
    (6, "T", "B", 1003, 2, 0, None),
    (6, "F", "A", 1003, 2, 2, None),
    (6, "M", "A", 1003, 7, 2, ((1000, 11), (1003, 7))),
    (7, "C", "B", 1000, 5, 3, ((1000, 6), (1003, 7))),
    (8, "R", "N", None, 0, 0, (None, None)),
]


def nanos(cents):
    return dbn.UNDEF_PRICE if cents is None else cents * 10**7


def encoded(schema, instruments=(7,), start_ns=START_NS):
    """DBN, as Databento's own library writes it."""
    day = datetime.fromtimestamp(start_ns / 1e9, UTC).date()
    span = {"start_date": day, "end_date": date.fromordinal(day.toordinal() + 1)}
    mappings = [
        SimpleNamespace(raw_symbol=f"S{id}", intervals=[SimpleNamespace(symbol=str(id), **span)])
        for id in instruments
    ]
    types = (dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID)
    parts = [dbn.Metadata("DEMO", start_ns, *types, schema, mappings=mappings).encode()]
    for sequence, action, side, cents, size, order, top in EVENTS:
        at = start_ns + sequence * 10**6
        what = (nanos(cents), size, dbn.Action(action), dbn.Side(side))
        for id in instruments:
            if schema == dbn.Schema.MBO:
                parts.append(dbn.MBOMsg(2, id, at, order, *what, at, sequence=sequence))
            elif top:
                (bid, bid_size), (ask, ask_size) = (level or (None, 0) for level in top)
                pair = dbn.BidAskPair(nanos(bid), nanos(ask), bid_size, ask_size)
                parts.append(dbn.MBP1Msg(2, id, at, *what, 0, at, sequence=sequence, levels=pair))
    return b"".join(map(bytes, parts))


def write(path, content, form):
    if form in ("pretty", "plain"):
        options = dict.fromkeys(("pretty_px", "pretty_ts", "map_symbols"), form == "pretty")
        with path.open("wb") as file:
            transcoder = dbn.Transcoder(file, dbn.Encoding.CSV, dbn.Compression.NONE, **options)
            transcoder.write(content)
            transcoder.flush()
    else:
        path.write_bytes(zstd.compress(content) if form == "zst" else content)
    return path


def replay(path, instrument=None):
    follower = Follower(find_recording(path, instrument=instrument))
    for _ in follower.run():
        pass
    return follower.summary


@pytest.mark.parametrize(
    ("form", "suffix"), [("dbn", "dbn"), ("zst", "dbn.zst"), ("pretty", "csv"), ("plain", "csv")]
)
def test_each_encoding_gives_every_book_and_the_trades(tmp_path, form, suffix):
    orders = write(tmp_path / f"day.mbo.{suffix}", encoded(dbn.Schema.MBO), form)
    write(tmp_path / f"day.mbp-1.{suffix}", encoded(dbn.Schema.MBP_1), form)
    summary = replay(orders)
    assert (summary.rows, summary.rows_checked, summary.books_matching) == (13, 8, 8)
    assert (summary.trades, summary.volume, summary.executions_out_of_turn) == (2, 6, 0)


@pytest.mark.parametrize("form", ["dbn", "pretty"])
def test_one_of_several_instruments_must_be_chosen(tmp_path, form):
    path = write(tmp_path / "day", encoded(dbn.Schema.MBO, (7, 8)), form)
    with pytest.raises(TickyardError, match="both S7 and S8; choose with --instrument"):
        replay(path)
    with pytest.raises(TickyardError, match="unknown instrument 'S9'"):
        replay(path, "S9")
    assert replay(path, "S8").rows == replay(path, "7").rows == 13


@pytest.mark.parametrize(
    ("form", "words"),
    [("dbn", "truncated after record 12"), ("pretty", "line 14: the file is truncated")],
)
def test_a_truncated_file(tmp_path, form, words):
    path = write(tmp_path / "day", encoded(dbn.Schema.MBO), form)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(TickyardError, match=words):
        replay(path)


@pytest.mark.parametrize("separator", [";", "\t", ", "])
def test_a_file_saved_again_with_another_separator(tmp_path, separator):
    path = write(tmp_path / "day.csv", encoded(dbn.Schema.MBO), "pretty")
    clean = replay(path)
    path.write_text(path.read_text().replace(",", separator))
    assert replay(path) == clean


def test_times_that_run_backwards(tmp_path):
    path = write(tmp_path / "day.csv", encoded(dbn.Schema.MBO), "plain")
    rows = path.read_text().splitlines(keepends=True)
    path.write_text("".join([*rows[:2], rows[3], rows[2], *rows[4:]]))
    with pytest.raises(TickyardError, match="line 4: the time runs backwards"):
        replay(path)


@pytest.mark.parametrize("days", [-1, 1])
def test_books_of_another_day(tmp_path, days):
    orders = write(tmp_path / "mbo.csv", encoded(dbn.Schema.MBO), "pretty")
    books = encoded(dbn.Schema.MBP_1, start_ns=START_NS + days * 86_400 * 10**9)
    write(tmp_path / "mbp1.csv", books, "pretty")
    with pytest.raises(TickyardError, match=r"mbp1\.csv, line 2: .* another day"):
        replay(orders)


def test_only_reading_dbn_needs_its_library(tmp_path):
    (tmp_path / "day.mbo.dbn").write_bytes(b"DBN\x03" + bytes(200))
    without = (
        "import sys; sys.modules['databento_dbn'] = None; from tickyard.cli import main; main()"
    )
    command = [sys.executable, "-c", without, "replay", tmp_path / "day.mbo.dbn"]
    said = subprocess.run(command, capture_output=True, text=True).stderr
    assert said.splitlines()[-1].startswith("error: reading DBN needs")
