import csv
import gzip
import io
import re
from collections import namedtuple
from decimal import Decimal

import pytest

from lab.files.orders import read_orders
from protocol.errors import TickyardError

CLEAN = """time_ms,action,id,account,side,price,qty,tif
0,new,s1,Müller,sell,1234.50,2000,
1.5,new,b1,Zoë,buy,1234.75,1500,ioc
2000,amend,s1,,,,1800,
61000,cancel,s1,,,,,
"""
ROWS = list(csv.reader(io.StringIO(CLEAN)))
Row = namedtuple(
    "Row", "time_us action id account side price qty tif stop_price take_profit reduce_only"
)


def table(rows=ROWS, separator=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


def changed(**columns):
    """Each named column gets a new heading and new cells."""
    by_column = [columns.get(cells[0], cells) for cells in zip(*ROWS, strict=True)]
    return list(zip(*filter(None, by_column), strict=True))


def times(*cells):
    return table(changed(time_ms=cells))


def numbers(separator, prices, sizes, time="1.5"):
    rows = changed(
        time_ms=("time_ms", "0", time, "2000", "61000"),
        price=("price", *prices, "", ""),
        qty=("qty", *sizes, ""),
    )
    return table(rows, separator)


@pytest.fixture
def read(tmp_path):
    def read(content, *options):
        path = tmp_path / "orders.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return [Row(*(getattr(row, f) for f in Row._fields)) for row in read_orders(path, *options)]

    return read


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16")},
    "utf-16, big-endian": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "a note with a line break": table([[*ROWS[0], "note"], *([*r, "a\nb"] for r in ROWS[1:])]),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": table(separator="\t"),
    "excel's unicode text": table(separator="\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": table(separator=";"),
    "decimal commas": table(separator=";").replace(".", ","),
    "a sep line": "sep=;\n" + table(separator=";"),
    "all quoted": table(quoting=csv.QUOTE_ALL),
    "spaces": CLEAN.replace(",", " , "),
    "letter case": re.sub("new|sell|ioc|qty|price", lambda word: word[0].upper(), CLEAN),
    "b and s": CLEAN.replace("sell", "S").replace("buy", "B"),
    "bid and ask": CLEAN.replace("sell", "Ask").replace("buy", "bid"),
    "other headings": CLEAN.replace("time_ms", "Time (ms)").replace("qty", "Quantity"),
    "reordered": table([row[::-1] for row in ROWS]),
    "an extra column": table([[*row[:3], "note", *row[3:]] for row in ROWS]),
    "an index column": table([[n or "", *row] for n, row in enumerate(ROWS)]),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,,,,,\n"),
    "a title": "Orders by price, for Monday\n\n" + CLEAN,
    "1,234.50": numbers(",", ("1,234.50", "1,234.75"), ("2,000", "1,500", "1,800")),
    "1.234,50": numbers(";", ("1.234,50", "1.234,75"), ("2.000", "1.500", "1.800"), "1,5"),
    "1 234,50": numbers(";", ("1\u00a0234,50", "1 234,75"), ("2 000", "1 500", "1800"), "1,5"),
    "1'234.50": numbers(";", ("1'234.50", "$1'234.75"), ("2'000", "1500.0", "1.8E3")),
    "clock": times("time", "00:00:00", "00:00:00.0015", "0:00:02", "12:01:01 AM"),
    "durations": times("time", "0 ms", "1500us", "2 s", "61 seconds"),
    "seconds": times("time_s", "0", "0.0015", "2", "61"),
}


def test_the_clean_file(read):
    expected = (1500, "new", "b1", "Zoë", "buy", Decimal("1234.75"), 1500, "ioc")
    assert read(CLEAN)[1] == (*expected, None, False, False)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(read, form):
    assert read(FORMS[form]) == read(CLEAN)


def test_optional_columns_may_be_absent(read):
    plain = [row._replace(account="", tif="gtc") for row in read(CLEAN)]
    assert read(table(changed(account=None, tif=None))) == plain


def test_clock_times_count_from_the_first_midnight(read):
    stamps = ("2024-03-01T23:59:59Z", "2024-03-02 00:00:00.25 UTC", "2024-03-02T02:00:01+02:00")
    rows = read(times("timestamp", *stamps, "2 Mar 2024 3:01:00 AM GMT+3"))
    assert [row.time_us / 1e6 for row in rows] == [86_399, 86_400.25, 86_401, 86_460]


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac-roman", "utf-16-le"])
def test_an_encoding_without_a_mark_is_named_and_never_guessed(read, encoding):
    with pytest.raises(TickyardError, match=r"orders\.csv, line [12]: .* not UTF-8 .* --encoding"):
        read(CLEAN.encode(encoding))
    assert read(CLEAN.encode(encoding), encoding) == read(CLEAN)
    assert read(CLEAN.encode("utf-8-sig"), encoding) == read(CLEAN)


@pytest.mark.parametrize("encoding", ["klingon", "hex", "idna", "a\0"])
def test_what_is_no_encoding_is_refused(read, encoding):
    with pytest.raises(TickyardError, match="unknown encoding"):
        read(CLEAN, encoding)


@pytest.mark.parametrize("name", ["Display Qty", "type", "size"])
def test_an_unknown_column_is_refused_until_it_is_called_a_remark(read, name):
    text = table([[*ROWS[0], name], *([*row, "5"] for row in ROWS[1:])])
    with pytest.raises(TickyardError, match=r"line 1: unknown column .* give --ignore \w+$"):
        read(text)
    assert read(text, None, None, [name]) == read(CLEAN)
    with pytest.raises(TickyardError, match="--ignore: unknown column"):
        read(CLEAN, None, None, [name])


def test_options_settle_what_a_file_leaves_open(read):
    text = "time_ms;action;id;side;price;qty\n0;new;ордер;buy;1,234;5\n".encode("cp1251")
    with pytest.raises(TickyardError, match=r"line 2: .* could be 1\.234 or 1234; give --decimal"):
        read(text, "cp1251")
    (comma,), (point,) = read(text, "cp1251", ","), read(text, "cp1251", ".")
    assert (comma.id, comma.price, point.price) == ("ордер", Decimal("1.234"), 1234)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (times("time", "9:30", "9:31", "9:32", "9:33"), "line 2: .* hours and minutes, or"),
        (times("time", "0", "1", "2", "3"), "line 2: the time '0' has no unit"),
        (times("time", *(f"0{n}/02/2024 9:00:00" for n in "1234")), "line 2: .* either way"),
        (CLEAN.replace("1234.50", "1,234.50"), "line 2: .*needs quotes|line 2: unknown tif"),
        (CLEAN.replace("Zoë", '"Zoë'), "line 3: a quotation mark is never closed"),
        (CLEAN.replace("account", "acount"), "line 1: .* did you mean 'account'"),
        (CLEAN.replace("tif", "price"), "line 1: the column price appears twice"),
        (table([ROWS[1], ROWS[0], ROWS[2]]), "line 1: an order stands above the header"),
        (table(ROWS[1:]), "has no header"),
        (CLEAN.replace("b1", "\0\0"), "line 3: this is not UTF-8 text"),
        (CLEAN.encode("utf-16")[:-1], "line 5: this is not UTF-8 text"),
        (b"7z\xbc\xaf", "is an archive; unpack it"),
        (times("time", "9:00:00", "13:00:00 AM", "14:00:00", "15:00:00"), "line 3: .* no date or"),
        (times("time", "9:00:00Z", "9:00:01", "9:00:02", "9:00:03"), "line 3: .* only some times"),
    ],
)
def test_what_is_ambiguous_or_damaged_names_its_line(read, text, words):
    with pytest.raises(TickyardError, match=words):
        read(text)
