"""Files of candles and prices: reading them, and playing them as the public value."""

import zipfile
from datetime import UTC, datetime, timedelta

import pandas
import pytest

import tickyard
from feed.playback import Playback
from lab.experiment import rows_of
from lab.files.candles import read_candles
from protocol.errors import TickyardError
from protocol.settings.prices import Prices
from protocol.settings.values import ValueSettings
from tests.lab.replay.replaying import DATA, needs_samples
from tests.live import ONE_MARKET, eventually, pick, start_exchange
from tickyard.scenarios.loading import BUILT_IN, load_scenario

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
    (tmp_path / "c.csv").write_text(text)
    prices = Prices(read_candles(tmp_path / "c.csv"))
    return prices.step_us, [tuple(prices[at]) for at in range(len(prices))]


FORMS = {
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
    assert tuple(Prices(read_candles(tmp_path / "t.zip"))[1]) == (250_000, *[6 * 10**9] * 4, 10**6)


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
    value = ValueSettings(process="file", file="c.csv", prices=read_candles(tmp_path / "c.csv"))
    playback = Playback(value)
    seconds = [playback.move_on() and playback.at_us // 10**6 for _ in range(9)]
    assert seconds == [15, 30, 45, 60, 61, 62, 63, 64, 79]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table(lambda t: t.minute), "line 2: the unit of the time 58 is unclear"),
        (table(lambda t: "1.71037E+12"), "has lost digits"),
        (table("%Y-%m-%d %H:%M CST"), "line 2: the zone of .* is unclear; give an offset"),
        (table().replace("Z", "", 1), "line 3: the zone .* only some times name one"),
        (
            table("%d/%m/%Y", times=[START.replace(day=d) for d in (1, 2, 3)]),
            "day and month could be either way",
        ),
        (table(times=[TIMES[0], *TIMES[:2]]), "line 3: this time comes twice"),
        (table(times=[TIMES[0], TIMES[2], TIMES[1]]), "line 4: this time is out of order"),
        (table().replace("1004", "900"), "line 2: its open and close are not between"),
        (table().replace("990", "n/a"), "line 3: the low 'n/a' is no number"),
        (table(header="").replace("1000.5", "n/a"), "line 1: the open 'n/a' is no number"),
        (table().replace(",low", ",x"), "line 1: there is no column low"),
        (table()[:-16], "line 4: the file is truncated here"),
        ("name,age\nx,5\n", "no columns that are known. Tickyard reads Binance's"),
        ("time_s,symbol,price\n1,A,5\n1,B,9\n", "line 3: it has prices of A and B"),
        ("date,close,close\n2024-01-01,5,9\n", "several columns close"),
        ("Date,BTC-USD,ETH-USD\n2024-01-01,5,9\n", "no columns that are known"),
        ("time,price\n", "has no prices"),
    ],
    ids=lambda value: value[:25] if " " in value[:12] else "",
)
def test_what_is_wrong_or_unclear_is_named(tmp_path, text, words):
    with pytest.raises(TickyardError, match=words):
        read(tmp_path, text)


def test_gaps_and_a_missing_zone_are_told(tmp_path, caplog):
    read(tmp_path, table())
    assert caplog.messages == []
    read(tmp_path, table("%Y-%m-%d %H:%M", times=[*TIMES[:2], START + timedelta(hours=3)]))
    assert "name no zone, so they are read as UTC" in caplog.messages[0]
    assert (
        "1 gap, in which the value stands still. The longest, 3.0 hours, is at line 4"
        in caplog.messages[1]
    )


def playing(path, **more):
    given = {"process": "file", "file": str(path), **more}
    return {f"value.BTCUSDT.{key}": value for key, value in given.items()}


def of_btc(rows, *names):
    return [pick(row, *names) for row in rows_of(rows) if row["symbol"] == "BTCUSDT"]


def test_each_candle_is_played_as_four_prices_at_the_speed(tmp_path):
    (path := tmp_path / "c.csv").write_text(table())
    values = tickyard.simulate(
        "crypto", settings=playing(path, speed=15, skip="1m"), duration="9s"
    ).values
    prices = [1002, 1003, 990, 991, 991, 991, 995, 994.25]
    assert of_btc(values, "ts_us", "value") == [
        (n * 10**6, price) for n, price in enumerate(prices)
    ]
    with pytest.raises(TickyardError, match="lasts 3 minutes, which is less than the skip"):
        tickyard.simulate("crypto", settings=playing(path, skip="3m"))
    with pytest.raises(TickyardError, match="need process = 'file'"):
        tickyard.simulate("crypto", settings={"value.speed": 2})


async def test_live_its_first_part_is_history_and_a_restart_goes_on_where_it_was(tmp_path):
    rows = [f"{60 * n},{100 + n},{100 + n},{100 + n},{100 + n}\n" for n in range(500)]
    (tmp_path / "c.csv").write_text("time_s,open,high,low,close\n" + "".join(rows))
    text = (
        ONE_MARKET
        + '[[value]]\nprocess = "file"\nfile = "c.csv"\nskip = "10m"\nhistory = "15m"\nspeed = %s\n'
    )

    async def value():
        return float((await live.get("/v1/markets"))[0]["value"])

    async def has_risen():
        return await value() > 115

    async with start_exchange(tmp_path, text % 600) as live:
        past = [pick(c, "close", "made_up") for c in await live.get("/v1/candles/ACME")][:15]
        assert [made_up for _, made_up in past] == [True] * 5 + [False] * 10
        assert [close for close, _ in past[4:]] == [f"{p}.00" for p in (100, *range(100, 110))]
        await eventually(has_risen)
        reached = await value()
    async with start_exchange(tmp_path, text % 0.001) as live:
        assert reached - 1 <= await value() < 600


@needs_samples
def test_a_crowd_follows_a_real_crash_and_a_stop_is_filled_in_it():
    (path,) = DATA.glob("candles/BTC-PERP_2022-01-20*")
    real = pandas.read_csv(path).iloc[1_200:]

    class Holder(tickyard.Strategy):
        def on_start(self):
            self.after(1, lambda: self.sell(self.position, stop_price=40_000, reduce_only=True))

    settings = playing(path, speed=2_400, skip="20h")
    results = tickyard.simulate(
        "crypto", bot=Holder, symbol="BTCUSDT", settings=settings, duration="43s"
    )
    values = [value for (value,) in of_btc(results.values, "value")]
    assert (min(values), max(values), values[-1]) == (
        real.low.min(),
        real.high.max(),
        real.close.iloc[-1],
    )
    trades = of_btc(results.trades, "price", "seller")
    assert min(trades)[0] == pytest.approx(real.low.min(), rel=0.01)
    sold = [price for price, seller in trades if seller.startswith("Holder")]
    assert sold
    assert all(39_600 < price < 40_100 for price in sold)


@needs_samples
def test_binances_own_download():
    (path,) = DATA.glob("candles/ADABTC*")
    prices, theirs = Prices(read_candles(path)), pandas.read_csv(path, header=None)
    assert [prices[at].close for at in range(10)] == [round(p * 10**9) for p in theirs[4]]


def test_a_setting_that_the_process_does_not_read_is_refused(tmp_path):
    (path := tmp_path / "c.csv").write_text(table())
    changes = {"value.ETHUSDT.start": 5} | playing(path, start=5)
    with pytest.raises(TickyardError, match=r"value\.BTCUSDT\.start would have no effect"):
        tickyard.simulate("crypto", settings=changes, duration="1ms")


def test_a_spot_account_cannot_open_with_more_than_its_cash_buys():
    with pytest.raises(TickyardError, match=r"positions of alice cost 12000.*cash of 11999"):
        load_scenario(BUILT_IN["crypto"], changes={"account.alice.cash": "11999"})
