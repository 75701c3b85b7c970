import gzip
import zipfile

import numpy
import pandas
import polars
import pytest

from benchmarks.records import write_lobster
from lab.files.sources import Source
from lab.replay.alignment import begin_alike
from lab.replay.follower import Follower
from lab.replay.recording import find_recording
from protocol.errors import TickyardError
from protocol.journal.blocks import zstd
from tests.lab.replay.replaying import figures, replay

ROWS = 400


def book_of(messages):
    return messages.with_name(messages.name.replace("message", "orderbook"))


def edit(path, change):
    path.write_text("".join(change(path.read_text().splitlines(keepends=True))))


def zipped(archive, *files):
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("ReadMe.txt", "About these files")
        for file in files:
            packed.write(file, f"day/{file.name}")
            packed.writestr(f"__MACOSX/day/._{file.name}", b"\0")
    return archive


@pytest.fixture
def messages(tmp_path):
    return write_lobster(tmp_path, ROWS, depth=3)


@pytest.mark.parametrize("depth", [1, 2, 5, 10, 50])
def test_any_depth_is_followed_and_only_shallow_files_need_repair(tmp_path, depth):
    messages = write_lobster(tmp_path, 3_000, depth, seed=depth)
    summary = replay(messages)
    # At one level, nothing tells beforehand what lies behind a level that empties.
    assert summary["rows_matching"] >= (0.8 if depth == 1 else 0.99) * 3_000
    assert (summary["rows"], bool(summary["repairs"])) == (3_000, depth < 50)
    rows = [line.split(",") for line in messages.read_text().splitlines()]
    assert summary["volume"] == sum(int(row[3]) for row in rows if row[1] == "4") > 0
    if depth <= 5:
        assert replay(messages, repairs=False)["rows_matching"] < summary["rows_matching"]


def test_every_packing_gives_the_same_result(messages, tmp_path):
    clean, book = replay(messages), book_of(messages)
    assert clean["rows_checked"] == ROWS
    assert replay(book) == replay(tmp_path) == clean
    assert replay(zipped(tmp_path / "day.zip", messages, book)) == clean
    for path, suffix, pack in ((messages, "gz", gzip.compress), (book, "zst", zstd.compress)):
        path.with_suffix(f".csv.{suffix}").write_bytes(pack(path.read_bytes()))
        path.unlink()
    assert replay(messages.with_suffix(".csv.gz")) == clean


def test_a_pair_saved_again_by_a_spreadsheet(messages):
    clean = replay(messages)
    for path in (messages, book_of(messages)):
        text = "Heading\n" + path.read_text().replace(",", ";").replace(".", ",")
        path.write_text(text, "utf-16", newline="\r\n")
    assert replay(messages) == clean


def test_an_id_that_the_record_uses_again_is_a_new_order_with_a_new_name(tmp_path):
    rows = [f"{n},{kind},{id},5,100,1\n" for n, id in enumerate((7, 3, 7, 3)) for kind in (1, 3)]
    (tmp_path / "day.csv").write_text("".join(rows))
    names = [sent[0].id for sent, _ in Follower(find_recording(tmp_path / "day.csv")).run()]
    assert (names[::2], len(set(names))) == (names[1::2], 4)


def test_a_halt_in_which_the_book_crosses_and_a_cross_that_ends_it(tmp_path):
    rows = [
        ("1,1,1,10,1010000,-1", "1010000,10,-9999999999,0"),
        ("2,7,0,0,-1,-1", "1010000,10,-9999999999,0"),
        ("3,7,0,0,0,-1", "1010000,10,-9999999999,0"),
        ("4,1,2,4,1020000,1", "1010000,10,1020000,4"),
        ("5,4,2,4,1020000,1", "1010000,10,-9999999999,0"),
        ("5,4,1,4,1010000,-1", "1010000,6,-9999999999,0"),
        ("5,6,-1,4,1015000,-1", "1010000,6,-9999999999,0"),
        ("5,7,0,0,1,-1", "1010000,6,-9999999999,0"),
        ("6,4,1,6,1010000,-1", "9999999999,0,-9999999999,0"),
    ]
    for column, name in enumerate(("x_message.csv", "x_orderbook.csv")):
        (tmp_path / name).write_text("".join(f"{row[column]}\n" for row in rows))
    summary = replay(tmp_path)
    assert figures(summary, "halts crosses rows_crossed") == (1, 1, 1)
    assert figures(summary, "books_matching repairs") == (len(rows), 0)


@pytest.mark.parametrize(
    ("book", "change", "words"),
    [
        (False, lambda rows: [*rows[:99], rows[99][:15]], "line 100: .* may be truncated"),
        (True, lambda rows: [*rows[:-1], rows[-1][:20]], "line 400: .* may be truncated"),
        (False, lambda rows: [*rows[:50], rows[0], *rows[51:]], "line 51: the time runs back"),
        (True, lambda rows: [*rows[:50], "\0" * 9, *rows[50:]], "line 51: this is not UTF-8"),
        (True, lambda rows: rows[:200] + rows[201:], "line 20.: .* has lost rows"),
    ],
)
def test_damage_is_named_with_its_line(messages, book, change, words):
    edit(book_of(messages) if book else messages, change)
    with pytest.raises(TickyardError, match=words):
        replay(messages)


def test_another_days_book_is_known_by_its_rows(messages, tmp_path):
    other = book_of(write_lobster(tmp_path, ROWS, depth=3, seed=2, day="2020-01-03"))
    with pytest.raises(TickyardError, match="belongs to another day"):
        replay(messages, other)
    with pytest.raises(TickyardError, match="several recordings"):
        replay(tmp_path)
    other.replace(book_of(messages))
    with pytest.raises(TickyardError, match=r"line \d: .* belongs to another day"):
        replay(messages)


def test_damaged_archives(messages, tmp_path):
    whole = zipped(tmp_path / "day.zip", messages, book_of(messages)).read_bytes()
    cases = {"cut.zip": whole[:3000], "bad.zip": whole[:2000] + b"noise" + whole[2005:]}
    cases["cut.csv.gz"] = gzip.compress(messages.read_bytes())[:2000]
    for name, content in cases.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(TickyardError, match=f"{name}.*(truncated|damaged)"):
            replay(tmp_path / name)


@pytest.mark.parametrize(
    ("book", "kept", "checked", "words"),
    [
        (False, slice(99), 99, "the messages end before its line 100"),
        (True, slice(99), 99, "it ends at line 99, and the messages go on"),
        (False, slice(150, None), 250, "it begins 150 rows earlier"),
        (True, slice(150, None), 250, "it begins 150 rows later"),
    ],
)
def test_a_book_file_of_another_span_is_used_where_it_fits(
    messages, caplog, book, kept, checked, words
):
    edit(book_of(messages) if book else messages, lambda rows: rows[kept])
    book_of(messages).rename(messages.with_name("books"))
    summary = replay(messages)
    assert summary["rows_checked"] == checked
    assert summary["rows_matching"] >= 0.98 * checked
    assert [words in each and "covers another span" in each for each in caplog.messages] == [True]


def test_files_find_each_other_whatever_they_are_called(tmp_path):
    clean = {}
    for seed, names in enumerate(
        [("a", "d.txt"), ("orderbook.csv", "b"), ("c.mbo", "message.csv")]
    ):
        messages = write_lobster(tmp_path, 100, depth=2, seed=seed)
        clean[names] = replay(messages)
        for path, name in zip((messages, book_of(messages)), names, strict=True):
            path.rename(tmp_path / name)
    (tmp_path / "notes.txt").write_bytes(b"caf\xe9, 1, 2, 3\n")
    (tmp_path / "photo.png").write_bytes(b"\x89PNG\0\0")
    for names, expected in clean.items():
        assert expected["rows_checked"] == 100
        assert [replay(tmp_path / name) for name in names] == [expected] * 2


def test_one_day_at_two_depths_that_begin_alike(tmp_path):
    for depth in (9, 10):
        messages = write_lobster(tmp_path, 1_500, depth, seed=0)
        book_of(messages).rename(tmp_path / f"b{depth}")
        messages.rename(tmp_path / f"m{depth}")
    assert begin_alike(Source(tmp_path / "m9"), Source(tmp_path / "b10"))
    assert [find_recording(tmp_path / name).book.name for name in ("m9", "m10")] == ["b9", "b10"]


def test_columns_in_another_order_are_refused(messages):
    names = ["time", "type", "order_id", "size", "price", "direction"]
    table = pandas.read_csv(messages, names=names)
    table.to_csv(messages)
    assert replay(messages)["rows"] == ROWS
    table[["time", "type", "order_id", "price", "size", "direction"]].to_csv(messages)
    with pytest.raises(TickyardError, match="another order of columns"):
        replay(messages)


def _read(path, header=None):
    return pandas.read_csv(path, header=header)


def _named(path):
    return _read(path).add_prefix("column ")


SAVED_AGAIN = {
    "with an index and a header of numbers": lambda p: _read(p).to_csv(p),
    "with a header of numbers": lambda p: _read(p).to_csv(p, index=False),
    "with an index alone": lambda p: _read(p).to_csv(p, header=False),
    "with names": lambda p: _named(p).to_csv(p),
    "twice": lambda p: (_named(p).to_csv(p), _read(p, 0).to_csv(p)),
    "with the first row as the header": lambda p: _read(p, 0).to_csv(p),
    "the same with no index": lambda p: _read(p, 0).to_csv(p, index=False),
    "by polars": lambda p: polars.read_csv(p, infer_schema=False).write_csv(p),
    "as floats": lambda p: _read(p).astype(float).to_csv(p, header=False, index=False),
    "with decimal commas": lambda p: _named(p).astype(float).to_csv(p, sep=";", decimal=","),
    "quoted": lambda p: _named(p).to_csv(p, quoting=1, index=False),
    "with thousands": lambda p: _named(p).map("{:,}".format).to_csv(p, index=False),
    "by numpy": lambda p: numpy.savetxt(p, _read(p).to_numpy(), delimiter=","),
    "with empty columns": lambda p: edit(p, lambda rows: [r.replace("\n", ",,\n") for r in rows]),
}


@pytest.mark.parametrize("how", SAVED_AGAIN)
def test_a_pair_saved_again_by_pandas(messages, how):
    clean = replay(messages)
    for path in (messages, book_of(messages)):
        SAVED_AGAIN[how](path)
    assert replay(messages) == clean


@pytest.mark.parametrize(
    "row",
    [
        "34200.1,1,1.18851E+07,100,2238100,1",
        "34200.1,1,11,100,2.24E+06,1",
        "3.42E+04,1,11,100,2238100,1",
    ],
)
def test_lost_digits_are_refused(tmp_path, row):
    (tmp_path / "day.csv").write_text(f"34200,1,10,100,2238100,1\n{row}\n")
    with pytest.raises(TickyardError, match=r"line 2: .*E\+0\d lost digits"):
        replay(tmp_path / "day.csv")
