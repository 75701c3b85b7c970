"""Reading files of candles and prices."""

import io
import json
import zipfile
import zlib
from datetime import UTC, datetime, timedelta

import databento_dbn as dbn
import pandas
import pytest

from lab.files import candles, formats
from lab.files.candles import read_candles
from lab.files.sources import Source
from protocol.errors import TickyardError
from protocol.settings.prices import Prices
from tests.lab.replay.replaying import DATA, needs_samples

START = datetime(2024, 3, 13, 23, 58, tzinfo=UTC)
CANDLES = [(1000.5, 1004, 999, 1002), (1002, 1003, 990, 991), (991, 995, 991, 994.25)]
TIMES = [START + timedelta(minutes=n) for n in range(3)]


def table(time="%Y-%m-%d %H:%M:%SZ", header="time,open,high,low,close,volume\n", times=TIMES):
    written = [time(t) if callable(time) else t.strftime(time) for t in times]
    return header + "".join(
        f"{t},{','.join(map(str, c))},7\n" for t, c in zip(written, CANDLES, strict=True)
    )


def binance(per_second):
    return table(lambda t: int(t.timestamp()) * per_second, "").replace("\n", ",1,2,3,4,5,0\n")


def read(tmp_path, text):
    (tmp_path / "c.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    prices = Prices(read_candles(Source(tmp_path / "c.csv")))
    return prices.step_us, [tuple(prices[at]) for at in range(len(prices))]


def frame():
    return pandas.read_csv(io.StringIO(table()), parse_dates=["time"])


def written(method, of=frame):
    getattr(of(), method)(out := io.BytesIO())
    return out.getvalue()


def in_dbn(schema, records, **as_csv):
    types = (dbn.SType.INSTRUMENT_ID, dbn.SType.INSTRUMENT_ID)
    content = b"".join(map(bytes, [dbn.Metadata("DEMO", 0, *types, schema).encode(), *records]))
    if not as_csv:
        return content
    transcoder = dbn.Transcoder(
        out := io.BytesIO(), dbn.Encoding.CSV, dbn.Compression.NONE, **as_csv
    )
    transcoder.write(content)
    transcoder.flush()
    return out.getvalue()


def databento(**as_csv):
    rows = [(int(t.timestamp()) * 10**9, *(round(p * 10**9) for p in c)) for t, c in ROWS]
    return in_dbn(dbn.Schema.OHLCV_1M, [dbn.OHLCVMsg(33, 1, 7, *r, 7) for r in rows], **as_csv)


def lines(header, form):
    return header + "".join(form.format(t, *c) for t, c in ROWS)


ROWS = list(zip(TIMES, CANDLES, strict=True))
YAHOO = "{0},{4},{2},{3},{1},7\n"
FORMS = {
    "parquet": written("to_parquet"),
    "parquet with an index": written("to_parquet", lambda: frame().set_index("time")),
    "parquet in New York": written(
        "to_parquet", lambda: frame().set_index("time").tz_convert("America/New_York")
    ),
    "feather with a list": written("to_feather", lambda: frame().assign(tags=[[1], [], [2]])),
    "freqtrade's json": json.dumps([[int(t.timestamp()) * 1000, *c, 7] for t, c in ROWS]),
    "json of objects": frame().to_json(orient="records", date_format="iso", indent=1),
    "dbn": databento(),
    "databento's plain csv": databento(pretty_px=False, pretty_ts=False),
    "databento's pretty csv": databento(pretty_px=True),
    "a ticker in the headings": lines("Date,A_Close,A_High,A_Low,A_Open,A_Volume\n", YAHOO),
    "a ticker below them": lines("Date,Close,High,Low,Open,Volume\n,X,X,X,X,X\n", YAHOO),
    "adjusted too": lines(
        "Date,Adj Close,Close,High,Low,Open,Vol.\n", YAHOO.replace(",", ",5,", 1)
    ),
    "numbered headings": table(header="date,1. open,2. high,3. low,4. close,5. volume\n"),
    "the close as the price": lines("Date,Price,High,Low,Open,Amount\n", YAHOO),
    "a title with the names": "Bitcoin price, by close date\n" + table(),
    "a comment with the names": "# time,open,high,low,close,volume\n" + table(),
    "a footnote": table() + "Downloaded from a site\n",
    "bid and ask": "time,BidOpen,BidHigh,BidLow,BidClose,AskOpen,AskHigh,AskLow,AskClose,Volume\n"
    + "".join(f"{t},{','.join(str(p + s) for s in (-1, 1) for p in c)},7\n" for t, c in ROWS),
    "a month's name": table("%d-%b-%y %H:%M"),
    "a weekday": table('"%a, %d %b %Y %H:%M:%S GMT"'),
    "a zone after GMT": table(lambda t: t.strftime("%d.%m.%Y %H:%M:00.000 GMT") + "+0000").replace(
        "14.03.2024 00:00:00.000 GMT+0000", "14.03.2024 03:00:00.000 GMT+0300"
    ),
    "23:58 PM": table("%m/%d/%Y %H:%M %p").replace(" 00:00 AM", " 12:00 AM"),
    "a zone's name": table(
        lambda t: (t - timedelta(hours=4)).strftime("%Y%m%d %H:%M:%S America/New_York")
    ),
    "a space before the fraction": table("%Y%m%d %H%M%S 0000000"),
    "the clock apart": table("%Y-%m-%d,%H:%M", "date,minute,open,high,low,close,volume\n"),
    "spaces in the header": table(header="start , open , high , low , close , volume\n"),
    "an empty volume first": table(header="time,o,h,l,c,vol,tickvol\n").replace(",7\n", ",0,7\n"),
    "the turnover first": table(header="t,o,h,l,c,Volume USD,Volume X\n").replace(
        ",7\n", ",7000,7\n"
    ),
    "kraken's average price": table(header="").replace(",7\n", ",995,7,3\n"),
    "joined, with an overlap": table() + table(),
    "binance": binance(1_000),
    "binance since 2025": binance(10**6),
    "binance, both joined": "".join(
        binance(1_000).splitlines(True)[:1] + binance(10**6).splitlines(True)[1:]
    ),
    "binance futures": "open_time,open,high,low,close,volume,close_time,quote_volume,count,"
    + f"taker_buy_volume,taker_buy_quote_volume,ignore\n{binance(1_000)}",
    "seconds": table(lambda t: t.timestamp()),
    "grouped by a spreadsheet": table(lambda t: f'"{int(t.timestamp()) * 1000:,}"'),
    "no header": table(header=""),
    "pandas' index": table("%Y-%m-%d %H:%M:%S+00:00", ",Open,High,Low,Close,Volume\n"),
    "an offset": table(lambda t: (t - timedelta(hours=4)).strftime("%m/%d/%Y %I:%M %p -04:00")),
    "date and time": table("%Y.%m.%d,%H:%M", "<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>\n"),
    "european": table("%d/%m/%Y %H:%M").replace(",", ";").replace(".", ","),
    "newest first, with a title": "from a site\nunix,open,high,low,close,Volume BTC\n"
    + "".join(reversed(table(lambda t: int(t.timestamp()), "").splitlines(True))),
    "numbered by pandas": table(header="0,1,2,3,4,5\n"),
    "numbered, with an index": ",0,1,2,3,4,5\n"
    + "".join(f"{n},{row}" for n, row in enumerate(binance(1_000).splitlines(True))),
    "two levels of columns": table(
        header="Price,Open,High,Low,Close,Volume\nTicker,X,X,X,X,X\nDate,,,,,\n"
    ),
    "date and time, no header": table("%Y.%m.%d,%H:%M", ""),
    "digits alone": table("%Y%m%d%H%M"),
    "thousands": table().replace(",7\n", ",0.007K\n"),
    "empty rows": table() + "2024-03-14 00:01:00Z,,,,,0\n2024-03-14 00:02:00Z" + ",null" * 5 + "\n",
    "joined": table().replace("7\n", "7\ntime,open,high,low,close,volume\n", 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_candles(tmp_path, form):
    bars = [
        (n * 60 * 10**6, *(round(p * 10**9) for p in c), 7 * 10**6) for n, c in enumerate(CANDLES)
    ]
    assert read(tmp_path, FORMS[form]) == (60 * 10**6, bars)


def test_prices_alone_and_binances_trades_in_their_zip(tmp_path):
    step_us, bars = read(tmp_path, "time_s,price\n0,5\n0.5,6\n0.5,7\n9,8\n")
    assert (step_us, [(bar[0], bar[4] // 10**9) for bar in bars]) == (
        0,
        [(0, 5), (500_000, 7), (9 * 10**6, 8)],
    )
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as packed:
        packed.writestr(
            "t.csv", "1,5.0,2,10,1700000000000,True,True\n2,6.0,1,6,1700000000250,False,True\n"
        )
    assert tuple(Prices(read_candles(Source(tmp_path / "t.zip")))[1]) == (
        250_000,
        *[6 * 10**9] * 4,
        10**6,
    )


@pytest.mark.parametrize(
    "row", ["{t},6,1", "9,6,1,6,{t},true", "9,6,1,20,21,{t},true", "9,6,1,20,21,{t},False,True"]
)
def test_trades_without_a_header(tmp_path, row):
    text = "".join(row.format(t=1_700_000_000_000 + ms) + "\n" for ms in (0, 250))
    assert read(tmp_path, text)[1][1] == (250_000, *[6 * 10**9] * 4, 10**6)


def test_hours_in_digits_are_no_count_and_one_short_candle_shortens_no_other(tmp_path):
    hours = [START + timedelta(hours=n) for n in range(3)]
    assert read(tmp_path, table("%Y%m%d%H", times=hours))[0] == 3_600 * 10**6
    text = "time_s,o,h,l,c\n" + "".join(f"{s},2,3,1,2\n" for s in (0, 60, 64, 124, 184))
    assert read(tmp_path, text)[0] == 60 * 10**6


@pytest.mark.parametrize(
    ("dates", "days"),
    [
        ("30/12/99 31/12/99 01/01/00", [0, 1, 2]),
        ("12/30/68 12/31/68 1/2/69", [0, 1, 3]),
        ("31-Dec-75 02-Jan-76 05-Jan-76", [0, 2, 5]),
        ("11/01/2024 12/01/2024 13/01/2024", [0, 1, 2]),
        ("01.02.24 02.02.24 03.02.24", [0, 1, 2]),
        ("2024-03-09T00:00-05:00 2024-03-10T00:00-05:00 2024-03-11T00:00-04:00", [0, 1, 2]),
    ],
)
def test_dates(tmp_path, dates, days):
    _, bars = read(tmp_path, "date,close\n" + "".join(f"{day},5\n" for day in dates.split()))
    assert [bar[0] / 86_400e6 for bar in bars] == days


MS = 1_700_000_000_000
TRADE = (dbn.Action.TRADE, dbn.Side.BID, 0)


@pytest.mark.parametrize(
    ("text", "volume"),
    [
        (f"timestamp,side,price,amount\n{MS},buy,5,1\n{MS + 250},sell,6,2\n", 2),
        (json.dumps([[MS, "1", None, "buy", 5, 1, 5], [MS + 250, "2", None, "sell", 6, 2, 12]]), 2),
        (
            in_dbn(
                dbn.Schema.TRADES,
                [
                    dbn.TradeMsg(1, 7, t * 10**6, p * 10**9, 2, *TRADE, t * 10**6)
                    for t, p in ((MS, 5), (MS + 250, 6))
                ],
            ),
            2,
        ),
        (f"time,ask_size,ask,bid_size,bid\n{MS},9,5.1,9,4.9\n{MS + 250},9,6.1,9,5.9\n", 0),
        (f"time,bid,ask,last\n{MS},4.9,5.1,\n{MS + 250},,7.1,\n", 0),
        (f"time,bid,ask,last\n{MS},4.9,5.1,0.0\n{MS + 250},5.9,6.1,0.0\n", 0),
        (
            f"time,open,high,low,last,bid,ask\n{MS},3,9,1,5,4,6\n{MS + 250},3,9,1,6,5,7\n",
            0,
        ),
        (f"T,p,s,c,l\n{MS},5,1,@,77\n{MS + 250},6,2,@,78\n", 2),
        (f"time,bid,ask,last\n{MS},1,9,5\n{MS + 250},1,9,6\n", 0),
        ("20200101 170000000,4.99,5.01,0\n20200101 170000250,5.99,6.01,0\n", 0),
        ("EUR/USD,20200101 17:00:00.000,4.99,5.01\nEUR/USD,20200101 17:00:00.250,5.99,6.01\n", 0),
    ],
    ids=range(11),
)
def test_trades_and_the_middle_of_quotes(tmp_path, text, volume):
    step_us, bars = read(tmp_path, text)
    assert (step_us, bars[0][4], bars[1][::4], bars[1][5]) == (
        0,
        5 * 10**9,
        (250_000, 6 * 10**9),
        volume * 10**6,
    )


def test_a_few_untidy_candles_are_mended_and_counted_in_one_line(tmp_path, caplog):
    clean = [f"{60 * n},10,12,9,11\n" for n in range(20)]
    rows = clean.copy()
    rows[2], rows[3], rows[4] = "120,10,12,9,13\n", "180,10,9,12,11\n", "240,-,12,0,11\n"
    rows[5:5] = ["300,10,10,10,10\n", rows.pop(17)]
    _, bars = read(tmp_path, "time_s,open,high,low,close\n" + "".join(rows) + rows[-1])
    expected = [[60 * n * 10**6, 10, 12, 9, 11] for n in range(20)]
    expected[2][1:], expected[4][1:] = [10, 13, 9, 13], [11, 12, 11, 11]
    assert [[bar[0], *(nanos // 10**9 for nanos in bar[1:5])] for bar in bars] == expected
    (told,) = caplog.messages
    assert (
        "2 with an open or a close outside the range (from line 4): the range was widened" in told
    )
    assert [told.count(f"1 with {w}") for w in ("a price", "a time", "the time", "nothing")] == [
        1
    ] * 4


def series(header, form, count=12):
    """`form` has a time in seconds, and one of two rows' own values."""
    return (
        header + "\n" + "".join(form[n % len(form)].format(n, n // 2) + "\n" for n in range(count))
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table(lambda t: t.minute), "line 2: the time '58' has no unit"),
        (table(lambda t: "1.71037E+12"), "lost digits"),
        (table("%Y-%m-%d %H:%M CST"), "line 2: the zone of .* is unclear; give an offset"),
        (table().replace("Z", "", 1), "line 3: the zone .* only some times name one"),
        (
            table("%d/%m/%Y", times=[START.replace(day=d) for d in (1, 2, 3)]),
            "day and month could be either way",
        ),
        (table("%Y-%m-%d 13:%M:00 AM"), "line 2: '13:58:00 AM' is no date or time"),
        ("date,close\n24-01-05,5\n24-01-06,5\n", "line 2: .* the year could be at either end"),
        ("date,close\n13/01/2024,5\n01/14/2024,5\n", "line 3: .* is unlike the rest"),
        ("date,close\nJan 5,5\nJan 6,5\n", "line 2: 'Jan 5' lacks a year"),
        (table().replace("990", "oops"), "line 3: the price 'oops' is no number"),
        (table().replace("990", "-990"), "line 3: a price must be from"),
        (table().replace("1004", "1,004"), "line 2: 7 values under 6 .* needs quotes"),
        (table().replace(",low", ",x"), "line 1: there is no column low"),
        (table()[:-16], "line 4: it has only 3 columns. .* may be truncated"),
        (table().replace("995", "x").rstrip(), "line 4: the price 'x' is no number, like 1234.5$"),
        ("name,age\nx,5\n", "line 1: its columns are not known: name, age. Name them time"),
        (table(header="Datum,Schluss,Hoch,Tief,Start,Umsatz\n"), "not known: Datum, Schluss"),
        (table(header="Date,BTC,ETH,SOL,ADA,XRP\n"), "not known: Date, BTC, ETH"),
        ("time_s,symbol,price\n1,A,5\n1,B,9\n", "line 3: it has prices of A and B"),
        (series("time_s,coin,price", ["{},btc,5", "{},eth,5"]), "prices of btc and eth"),
        (series("time_s,what,price", ["{},Gold,20", "{},Tin,25"]), "prices of Tin and Gold"),
        (series("time_s,price", ["{},20", "{},2500"]), "line 3: .* 11 in 12 rows with a leap"),
        (series("time_s,o,h,l,c", ["{1},2,3,1,2", "{1},3,4,1,3"]), "6 in 12 rows with the time of"),
        (
            series("time_s,o,h,l,c", ["{},2,1,3,2"]),
            "line 2: .* 12 in 12 rows with an open or a close",
        ),
        (series("time_s,number,price", ["{},11,20", "{},12,25"]), "prices of 12 and 11"),
        (series("time_s,symbol,strike,last", ["{},X,11,5", "{},X,12,5"]), "of X 11 and X 12"),
        (
            series("date,hour,price", ["2024-01-01,{},5"]),
            "11 in 12 rows with the date of an earlier",
        ),
        ("time_s,type,price\n1,l2update,5\n", "type shows orders"),
        ("time_s,status,price\n1,Cancelled,5\n", "status shows orders"),
        (f"t,p,T\n{MS},5,{MS}\n", "no one column is known to hold the time"),
        ("time_s,price\n1,0.0000000025\n", "to nine decimals, not 0.0000000025"),
        (",7203,6758\n2024-01-02,420,840\n", "not known: , 7203, 6758"),
        ("date,close,close\n2024-01-01,5,9\n", "several columns close"),
        ("date,Close,Close.1\n2024-01-01,5,9\n", "several columns close"),
        ("date,BTC close,ETH close\n2024-01-01,5,9\n", "prices of btc and eth"),
        ("time_s,order_id,price\n1,1,5\n", "order_id shows orders"),
        ("time_s,action,price\n1,cancel,5\n", "action shows orders"),
        ("time_s,side,price,amount\n1,bid,5,1\n", "side shows .* a book's levels"),
        ("time_s,bid1,ask1,bid2,ask2\n1,5,6,4,7\n", "bid2 shows .* a book's levels"),
        (
            "time,price\n2024-11-03 01:59:59,5\n2024-11-03 01:59:59.5,5\n2024-11-03 01:00:01,5\n",
            "back an hour",
        ),
        (
            "".join(
                f"2024-05-1{n},{90 - 9 * n},{99 - 9 * n},{90 - 9 * n},{99 - 9 * n}\n"
                for n in range(5)
            ),
            "the close first",
        ),
        (b"\xd0\xcf\x11\xe0", "is a workbook or a binary table; save it as CSV"),
        ('{"open": [1]}', "holds no list of rows"),
        (written("to_parquet")[:-9], "pyarrow cannot read"),
        (
            written("to_feather", lambda: frame().assign(low=b"\xff")),
            "row 1: the price 'binary' is",
        ),
        ("time,price\n", "has no prices"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_wrong_or_unclear_is_named(tmp_path, text, words):
    with pytest.raises(TickyardError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text", [series("time_s,price", ["{},x"], 200), FORMS["parquet"]], ids="ab"
)
def test_too_many_rows_are_refused_before_any_is_read(tmp_path, monkeypatch, text):
    for module in (candles, formats):
        monkeypatch.setattr(module, "MOST_ROWS", 2)
    with pytest.raises(TickyardError, match="has over 5,000,000 rows"):
        read(tmp_path, text)


def test_binances_candles_without_volume_get_none_from_another_column(tmp_path):
    assert [bar[5] for bar in read(tmp_path, binance(1_000).replace(",7,", ",0,"))[1]] == [0] * 3


def test_gaps_and_a_missing_zone_are_told(tmp_path, caplog):
    read(tmp_path, table())
    assert caplog.messages == []
    read(tmp_path, table("%Y-%m-%d %H:%M", times=[*TIMES[:2], START + timedelta(hours=3)]))
    assert "name no zone, so they are read as UTC" in caplog.messages[0]
    assert (
        "1 gap, in which the value stands still. The longest, 3.0 hours, is at line 4"
        in caplog.messages[1]
    )


@needs_samples
def test_binances_own_download():
    (path,) = DATA.glob("candles/ADABTC*")
    prices, theirs = Prices(read_candles(Source(path))), pandas.read_csv(path, header=None)
    assert [prices[at].close for at in range(10)] == [round(p * 10**9) for p in theirs[4]]


@needs_samples
@pytest.mark.parametrize(
    ("name", "load", "price"),
    [
        ("XRP_ETH-5m.feather", pandas.read_feather, lambda f: f.close),
        ("XRP_USDT_USDT-1h-futures.json.gz", pandas.read_json, lambda f: f[4]),
        (
            "btcusdt-trades.parquet",
            pandas.read_parquet,
            lambda f: f.groupby("timestamp").price.last(),
        ),
        (
            "btcusdt-quotes.parquet",
            pandas.read_parquet,
            lambda f: ((f.bid + f.ask) / 2).groupby(f.timestamp).last(),
        ),
    ],
)
def test_public_samples_are_read_as_pandas_reads_them(name, load, price):
    prices = Prices(read_candles(Source(path := DATA / "candles" / name)))
    closes = [prices[at].close / 10**9 for at in range(len(prices))]
    assert closes == pytest.approx(list(price(load(path))), rel=1e-12)


def test_a_file_reads_to_the_bytes_by_which_a_released_store_knows_its_place(tmp_path):
    (path := tmp_path / "c.csv").write_text(table().replace("1004", "1004.119998931884766"))
    assert zlib.crc32(read_candles(Source(path))) == 1260254219
