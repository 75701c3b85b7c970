import subprocess
import sys
from datetime import UTC, date, datetime
from types import SimpleNamespace

import databento_dbn as dbn
import pandas
import pytest

from protocol.errors import TickyardError
from protocol.journal.blocks import zstd
from tests.lab.replay import futures
from tests.lab.replay.replaying import figures, replay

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


@pytest.mark.parametrize(
    ("form", "suffix"), [("dbn", "dbn"), ("zst", "dbn.zst"), ("pretty", "csv"), ("plain", "csv")]
)
def test_each_encoding_gives_every_book_and_the_trades(tmp_path, form, suffix):
    orders = write(tmp_path / f"day.mbo.{suffix}", encoded(dbn.Schema.MBO), form)
    write(tmp_path / f"day.mbp-1.{suffix}", encoded(dbn.Schema.MBP_1), form)
    summary = replay(orders)
    assert figures(summary, "rows rows_checked books_matching") == (13, 8, 8)
    assert figures(summary, "trades volume executions_out_of_turn") == (2, 6, 0)


@pytest.mark.parametrize("form", ["dbn", "pretty"])
def test_one_of_several_instruments_must_be_chosen(tmp_path, form):
    path = write(tmp_path / "day", encoded(dbn.Schema.MBO, (7, 8)), form)
    with pytest.raises(TickyardError, match="both S7 and S8; choose with --instrument"):
        replay(path)
    with pytest.raises(TickyardError, match="unknown instrument 'S9'"):
        replay(path, instrument="S9")
    assert [replay(path, instrument=name)["rows"] for name in ("S8", "7")] == [13, 13]


@pytest.mark.parametrize(
    ("form", "words"),
    [("dbn", "truncated .* within a record"), ("pretty", "line 14: .* may be truncated")],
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
def test_books_of_another_day_are_put_aside_unless_they_were_asked_for(tmp_path, caplog, days):
    orders = write(tmp_path / "mbo.csv", encoded(dbn.Schema.MBO), "pretty")
    books = encoded(dbn.Schema.MBP_1, start_ns=START_NS + days * 86_400 * 10**9)
    write(tmp_path / "mbp1.csv", books, "pretty")
    assert replay(orders)["rows_checked"] == 0
    assert "mbp1.csv belongs to another day" in caplog.text
    with pytest.raises(TickyardError, match=r"mbp1\.csv belongs to another day"):
        replay(orders, tmp_path / "mbp1.csv")
    write(tmp_path / "z", encoded(dbn.Schema.MBP_1), "dbn")
    assert replay(orders)["rows_checked"] == 8


@pytest.mark.parametrize(
    ("name", "kept", "checked", "words"),
    [("books", 4, 3, "it ends at line 4"), ("orders", 5, 3, "the messages end before its line 5")],
)
def test_files_that_were_fetched_with_a_limit(tmp_path, caplog, name, kept, checked, words):
    write(tmp_path / "orders", encoded(dbn.Schema.MBO), "pretty")
    write(tmp_path / "books", encoded(dbn.Schema.MBP_1), "pretty")
    lines = (tmp_path / name).read_text().splitlines(keepends=True)
    (tmp_path / name).write_text("".join(lines[:kept]))
    assert figures(replay(tmp_path), "rows_checked books_matching") == (checked, checked)
    assert words in caplog.text


@pytest.mark.parametrize("form", ["pretty", "plain"])
def test_a_file_saved_again_by_pandas(tmp_path, form):
    path = write(tmp_path / "day.csv", encoded(dbn.Schema.MBO), form)
    clean, table = (
        replay(path),
        pandas.read_csv(path, parse_dates=[0, 1] if form == "pretty" else []),
    )
    table.astype({"price": float, "size": float}).to_csv(path)
    assert replay(path) == clean


@pytest.mark.parametrize(
    ("prices", "bids"),
    [
        (["100000", "100000000000"], [100, 0.0001]),
        (["900000", "6700000"], [0.0067, 0.0009]),
        (["1000000.000000000", "600000.000000000"], [1_000_000, 600_000]),
        (["38000", "38001", "1000000"], [1_000_000, 38_001, 38_000]),
    ],
)
def test_the_scale_of_prices_is_that_of_the_whole_file(tmp_path, prices, bids):
    rows = [f"{START_NS},{START_NS},1,2,A,B,{p},1,{n},128,{n},S\n" for n, p in enumerate(prices)]
    (tmp_path / "day.csv").write_text(futures.HEADER + "".join(rows))
    assert [price for price, _ in replay(tmp_path / "day.csv")["book"][0]] == bids


def two_days(path, form, stype_in=dbn.SType.RAW_SYMBOL):
    """Overnight, AAA and BBB exchange their IDs. Each day, each has one bid, of 10 or 20."""
    days = [date(2023, 11, day) for day in (15, 16, 17)]
    ids = {"AAA": (7, 8), "BBB": (8, 7)}
    mappings = [
        SimpleNamespace(
            raw_symbol=name,
            intervals=[
                SimpleNamespace(symbol=str(id), start_date=days[day], end_date=days[day + 1])
                for day, id in enumerate(own)
            ],
        )
        for name, own in ids.items()
    ]
    types, start_ns = (stype_in, dbn.SType.INSTRUMENT_ID), futures.START_NS
    parts = [dbn.Metadata("DEMO", start_ns, *types, dbn.Schema.MBO, mappings=mappings).encode()]
    for day in (0, 1):
        for name, cents in (("AAA", 1000), ("BBB", 2000)):
            at = start_ns + (day * 86_400 + 60) * 10**9
            what = (1 + day, nanos(cents), 5 + day, dbn.Action.ADD, dbn.Side.BID)
            parts.append(dbn.MBOMsg(2, ids[name][day], at, *what, at, flags=128))
    return write(path, b"".join(map(bytes, parts)), form)


@pytest.mark.parametrize("form", ["dbn", "pretty"])
@pytest.mark.parametrize("stype_in", [dbn.SType.RAW_SYMBOL, dbn.SType.CONTINUOUS], ids=str)
def test_a_symbol_is_followed_when_its_id_changes_overnight(tmp_path, form, stype_in):
    path = two_days(tmp_path / "days", form, stype_in)
    for symbol, price in (("AAA", 10), ("BBB", 20)):
        assert figures(replay(path, instrument=symbol), "rows book") == (2, ([(price, 6)], []))
    with pytest.raises(TickyardError, match="AAA and BBB, which had the ID 7 in turn"):
        replay(path, instrument="7")


def test_two_contracts_under_one_symbol_must_be_told_apart(tmp_path):
    rows = [(n, "A", "B", 100, 1, n, 128, id, "ES.FUT") for n, id in enumerate((7, 8))]
    with pytest.raises(TickyardError, match="both 7 and 8; choose with --instrument"):
        replay(futures.write(tmp_path / "day", rows))


def test_another_schema_is_named_and_is_no_companion(tmp_path):
    write(tmp_path / "orders", encoded(dbn.Schema.MBO), "dbn")
    other = write(tmp_path / "mbo", encoded(dbn.Schema.TBBO), "dbn")
    assert figures(replay(tmp_path), "rows rows_checked") == (13, 0)
    with pytest.raises(TickyardError, match="has the schema tbbo"):
        replay(other)


def test_only_reading_dbn_needs_its_library(tmp_path):
    (tmp_path / "day.mbo.dbn").write_bytes(b"DBN\x03" + bytes(200))
    without = (
        "import sys; sys.modules['databento_dbn'] = None; from tickyard.cli import main; main()"
    )
    command = [sys.executable, "-c", without, "replay", tmp_path / "day.mbo.dbn"]
    said = subprocess.run(command, capture_output=True, text=True).stderr
    assert said.splitlines()[-1].startswith("error: reading DBN needs")
