"""Playing a file of prices as the public value."""

import json
import math
import random
from datetime import date, timedelta
from itertools import pairwise
from statistics import fmean, stdev

import pandas
import polars
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tickyard
from feed.playback import Playback
from lab.experiment import rows_of
from protocol.errors import TickyardError
from protocol.settings.prices import Bar, pack
from protocol.settings.values import ValueSettings
from tests.fix import Fix
from tests.lab.files.test_candles import table
from tests.lab.replay.replaying import DATA, needs_samples
from tests.live import ONE_MARKET, eventually, order, pick, start_exchange
from tickyard.scenarios.loading import BUILT_IN, load_scenario

MINUTE_US, CENT = 60 * 10**6, 10**7


def played(bars, seed="1", **more):
    """Each price with its time in the file."""
    value = ValueSettings(process="file", file="f", prices=pack(MINUTE_US, bars), **more)
    playback = Playback(value, seed)
    points = [(playback.at_us, playback.nanos)]
    while playback.move_on():
        points.append((playback.at_us, playback.nanos))
    return points


def by_candle(points):
    paths = {}
    for at_us, nanos in points:
        paths.setdefault(at_us // MINUTE_US, []).append((at_us % MINUTE_US / MINUTE_US, nanos))
    return list(paths.values())


def candles_of_a_walk(count, steps, seed=1):
    draw, price, bars = random.Random(seed), 10_000.0, []
    for at in range(count):
        path = [price]
        for _ in range(steps):
            path.append(price := price + draw.gauss(0, 5 / math.sqrt(steps)))
        cents = [round(100 * each) * CENT for each in (path[0], max(path), min(path), price)]
        bars.append(Bar(at * MINUTE_US, *cents, 0))
    return bars


def sign(number):
    return (number > 0) - (number < 0)


def at_share(path, share):
    return [nanos for at, nanos in path if at <= share][-1]


def earnings(path):
    """What each of some rules makes in one candle. Its opposite makes as much the other way."""
    prices, made = [nanos for _, nanos in path], {}
    for bet, leave in ((0.1, 0.3), (0.27, 0.52), (0.5, 0.77), (0.5, 1), (0.77, 1)):
        first = at_share(path, bet)
        made[f"from {bet} to {leave}"] = sign(first - prices[0]) * (at_share(path, leave) - first)
    beats = [at_share(path, n / 60) for n in range(61)]
    for lag in (1, 5, 15):
        moves = range(lag, 60)
        made[f"the last {lag} s"] = sum(
            sign(beats[n] - beats[n - lag]) * (beats[n + 1] - beats[n]) for n in moves
        )
    made |= dict.fromkeys(("a new extreme", "the middle", "the open", "a round price"), 0)
    high = low = prices[0]
    for now, then in pairwise(prices):
        side = (now > high) - (now < low)
        high, low = max(high, now), min(low, now)
        made["a new extreme"] += side * (then - now)
        made["a round price"] += side * (then - now) * (now % CENT == 0)
        made["the middle"] += sign(2 * now - high - low) * (then - now)
        made["the open"] += sign(now - prices[0]) * (then - now)
    return made


def rules_that_earn(paths):
    made = list(map(earnings, paths))
    by_rule = {rule: [each[rule] for each in made] for rule in made[0]}
    limit = 3.5 / math.sqrt(len(paths))
    return [rule for rule, sums in by_rule.items() if abs(fmean(sums)) > limit * stdev(sums)]


@pytest.mark.parametrize(("steps", "speed"), [(60, 1), (600, 6_000)])
def test_no_simple_rule_earns_from_the_played_candles_of_a_random_walk(steps, speed):
    bars = candles_of_a_walk(1_500, steps)
    assert rules_that_earn(by_candle(played(bars, speed=speed))) == []
    jumps = [(b.open, *sorted((b.low, b.high), reverse=b.close < b.open), b.close) for b in bars]
    assert (
        len(rules_that_earn([list(zip((0, 0.25, 0.5, 0.75), j, strict=True)) for j in jumps])) > 6
    )


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(
        st.lists(st.integers(1, 10**18) | st.integers(95, 105), min_size=4, max_size=4),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([1, 60, 2_400]),
)
def test_any_candle_is_played_from_its_open_through_both_extremes_to_its_close(rows, speed):
    bars = [Bar(at * MINUTE_US, p[0], max(p), min(p), p[3], 0) for at, p in enumerate(rows)]
    points = played(bars, speed=speed)
    assert (points[0][1], points[-1][1]) == (bars[0].open, bars[-1].close)
    for bar, path in zip(bars, by_candle(points), strict=True):
        prices = [nanos for _, nanos in path]
        assert (max(prices), min(prices)) == (bar.high, bar.low)


def test_a_pricesfollows_from_the_seed_and_not_from_where_the_play_began():
    bars = candles_of_a_walk(150, 60)
    whole = played(bars)
    assert whole == played(bars) != played(bars, "2")
    assert played(bars, skip="130m") == [each for each in whole if each[0] >= 130 * MINUTE_US]
    highs = [max(path, key=lambda point: point[1])[0] for path in by_candle(whole)]
    assert {int(10 * share) for share in highs} == set(range(10))


def test_one_short_candle_shortens_no_other():
    bars = [Bar(s * 10**6, 200, 300, 100, 200, 0) for s in (0, 60, 64, 124)]
    seconds = [at_us / 10**6 for at_us, nanos in played(bars) if nanos in (100, 300)]
    assert any(60 < each < 64 for each in seconds)
    assert [at_us for at_us, _ in played(bars)] == sorted(at_us for at_us, _ in played(bars))
    assert played(bars)[-1][0] > 180 * 10**6


def playing(path, **more):
    given = {"process": "file", "file": str(path), **more}
    return {f"value.BTCUSDT.{key}": value for key, value in given.items()}


def of_btc(rows, *names):
    return [pick(row, *names) for row in rows_of(rows) if row["symbol"] == "BTCUSDT"]


def test_candles_are_played_from_the_skip_at_the_speed(tmp_path):
    (path := tmp_path / "c.csv").write_text(table())
    values = tickyard.simulate(
        "crypto", settings=playing(path, speed=15, skip="1m"), duration="9s"
    ).values
    points = of_btc(values, "ts_us", "value")
    for second, candle in ((0, (1002, 1003, 990, 991)), (4, (991, 995, 991, 994.25))):
        prices = [value for us, value in points if second <= us / 10**6 < second + 4]
        assert (prices[0], max(prices), min(prices), prices[-1]) == candle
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
    whole = pandas.read_csv(path)
    crash = (whole.low < 40_000).idxmax()
    real = whole.iloc[crash - 100 : crash + 100]

    class Holder(tickyard.Strategy):
        def on_start(self):
            self.after(1, lambda: self.sell(self.position, stop_price=40_000, reduce_only=True))

    settings = playing(path, speed=600) | {"value.BTCUSDT.file": real}
    results = tickyard.simulate(
        "crypto", bot=Holder, symbol="BTCUSDT", settings=settings, duration="21s"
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


def test_a_setting_that_the_process_does_not_read_is_refused(tmp_path):
    (path := tmp_path / "c.csv").write_text(table())
    changes = {"value.ETHUSDT.start": 5} | playing(path, start=5)
    with pytest.raises(TickyardError, match=r"value\.BTCUSDT\.start would have no effect"):
        tickyard.simulate("crypto", settings=changes, duration="1ms")


def test_history_before_a_file_has_the_volatility_that_is_set(tmp_path, capsys):
    (path := tmp_path / "c.csv").write_text(table())
    spans = []
    for volatility in ("10%", "100%"):
        scenario = alone(path, Watcher, history="1h")
        changes = {"value.volatility": volatility, "bot.Watcher.interval": "1m"}
        tickyard.simulate(scenario, settings=changes, duration="1ms")
        rows = [
            json.loads(line[line.index("[") :]) for line in capsys.readouterr().out.splitlines()
        ]
        spans.append(sum(row[3] - row[4] for row in rows if row[1]))
    assert spans[1] == pytest.approx(10 * spans[0], rel=0.1)
    with pytest.raises(TickyardError, match="volatility would have no effect"):
        tickyard.simulate(alone(path), settings={"value.volatility": "10%"})


def test_a_spot_account_cannot_open_with_more_than_its_cash_buys():
    with pytest.raises(TickyardError, match=r"positions of alice cost 12000.*cash of 11999"):
        load_scenario(BUILT_IN["crypto"], changes={"account.alice.cash": "11999"})


class Idle(tickyard.Strategy):
    pass


def alone(file, bot=Idle, market=None, **more):
    value = {"process": "file", "file": file, **more}
    markets = [{"symbol": "X", **(market or {})}]
    return {"market": markets, "value": [value], "bot": [{"strategy": bot}]}


def test_a_stop_is_filled_near_its_price_and_not_at_the_end_of_a_wick(tmp_path):
    rows = [f"{60 * n},60000,60020,{57_000 if n == 2 else 59_980},60000\n" for n in range(4)]
    (path := tmp_path / "c.csv").write_text("time_s,open,high,low,close\n" + "".join(rows))

    class Holder(tickyard.Strategy):
        def on_start(self):
            self.after(1, lambda: self.sell(self.position, stop_price=58_500, reduce_only=True))

    trades = tickyard.simulate(
        "crypto", bot=Holder, symbol="BTCUSDT", settings=playing(path), duration="3m"
    ).trades
    sold = [price for price, seller in of_btc(trades, "price", "seller") if "Holder" in seller]
    assert sold
    assert all(58_000 < price <= 58_520 for price in sold)


class Watcher(tickyard.Strategy):
    """Prints all that it can see of prices."""

    interval: str = "1d"

    def on_start(self):
        self.follow_candles(
            self.interval, lambda c: self.tell(c.made_up, c.open, c.high, c.low, c.close), 40
        )

    def on_value(self, value):
        self.tell(None, value.value)

    def tell(self, made_up, *prices):
        print("seen", json.dumps([self.now_us, made_up, *map(float, prices)]))


def seen(capsys, path, duration, interval="1d", **more):
    scenario = alone(path, Watcher, **more)
    scenario["bot"][0]["settings"] = {"interval": interval}
    tickyard.simulate(scenario, duration=duration, seed=1)
    lines = capsys.readouterr().out.splitlines()
    return [json.loads(line.partition("seen ")[2]) for line in lines if "seen " in line]


@pytest.mark.parametrize("zones", [("-05:00", "-04:00"), ("-04:00", "-05:00")])
@pytest.mark.parametrize("hours", [24, 4])
def test_history_has_the_files_own_candles_across_a_change_of_clocks(
    tmp_path, capsys, zones, hours
):
    starts = [date(2024, 3, 1) + timedelta(hours * n // 24) for n in range(30)]
    rows = [
        f"{day} {hours * n % 24:02}:00{zones[n >= 10]},{100 + n},{101 + n},{99 + n},{100 + n}\n"
        for n, day in enumerate(starts)
    ]
    (path := tmp_path / "c.csv").write_text("Date,Open,High,Low,Close\n" + "".join(rows))
    told = seen(capsys, path, "1ms", f"{hours}h", history=f"{20 * hours}h")
    (first,) = [prices[0] for _, made_up, *prices in told if made_up is None]
    real = [prices for _, made_up, *prices in told if made_up is False]
    assert first in (119, 120)
    assert real == [[p, p + 1, p - 1, p] for p in range(100, int(first))]


@pytest.mark.parametrize("seed", range(12))
def test_what_a_bot_sees_does_not_depend_on_what_comes_later(tmp_path, capsys, seed):
    draw = random.Random(seed)
    is_candles, seconds, rows = seed % 3 > 0, 0, []
    for bar in candles_of_a_walk(60, 30, seed):
        rows.append([seconds, *(nanos / 10**9 for nanos in bar[1 : 5 if is_candles else 2])])
        seconds += draw.choice([60] * 8 + [45, 75, 600])
    header = "time_s,open,high,low,close" if is_candles else "time_s,price"
    skip_s, cut = draw.randrange(rows[20][0]), draw.randrange(22, 40)
    more = {"skip": f"{skip_s}s", "history": draw.choice(["5m", "1h"]), "speed": 600}
    views = []
    for factor in (1, 0.5):
        changed = rows[:cut] + [[s, *(p * factor for p in prices)] for s, *prices in rows[cut:]]
        lines = [header, *(",".join(map(str, row)) for row in changed)]
        (path := tmp_path / f"{factor}.csv").write_text("\n".join(lines))
        views.append(seen(capsys, path, "20s", "1m", **more))
    # The play begins with a whole candle, so up to one before the skip.
    crash_us = min(us for us, _, *prices in views[1] if min(prices) < 6_000)
    assert 0 <= crash_us - (rows[cut][0] - skip_s) * 10**6 / 600 <= 102_000
    before = [[each for each in view if each[0] < crash_us - 1_000] for view in views]
    assert before[0] == before[1]
    assert len(before[0]) > 5


@pytest.mark.parametrize("seed", range(3))
async def test_no_protocol_shows_a_price_that_is_still_to_come(start, tmp_path, seed):
    """The play stands at the open of a candle that rises from the hundreds into the thousands."""
    draw, seconds, rows = random.Random(seed), 0, []
    for n in range(40):
        prices = (200, 300, 100, 200) if n < 25 else (200, 7777.77, 200, 7777.77)
        rows.append((seconds, *prices))
        seconds += draw.choice([60] * 4 + [45, 75])
    lines = "".join(",".join(map(str, row)) + "\n" for row in rows)
    (tmp_path / "c.csv").write_text(f"time_s,open,high,low,close\n{lines}")
    skip = rows[25][0] + draw.randrange(45)
    value = f'process = "file"\nfile = "c.csv"\nhistory = "2h"\nskip = "{skip}s"\nspeed = 1e-9'
    live = await start(f'{ONE_MARKET}base = "AC"\n[[value]]\n{value}\n', fix_port=0)
    for name, side in (("alice", "buy"), ("bob", "sell")):
        await live.ok("POST", "/v1/orders", name, json=order("a", side, 1, "200"))
    intervals = ("1m", "5m", "1h", "1d")
    paths = ["/v1/markets", "/v1/tape", *(f"/v1/candles/ACME?interval={i}" for i in intervals)]
    paths += [f"/api/v3/klines?symbol=ACME&interval={i}" for i in intervals]
    paths += [f"/api/v3/{route}?symbol=ACME" for route in ("ticker/24hr", "avgPrice")]
    told = [str(await live.get(path)) for path in paths]
    watcher = await live.watcher("candles", interval="1m", past=200)
    told.append(str(await watcher.take(100)))
    await (fix := Fix(live.stack, (await live.get("/v1/fix"))["port"])).log_on()
    fix.send("V", "262=s|263=0|264=0|267=3|269=0|269=1|269=2|146=1|55=ACME")
    told.append((await fix.expect("35=W|262=s"))[270])
    assert [each for each in told if "'7777.77" in f"'{each}"] == []
    assert sum("300.0" in each for each in told) >= 10


def currency(tmp_path, price=1.102, digits=5):
    step = price / 10_000
    rows = [
        ",".join([str(60 * n), *(f"{price + step * (n + k):.{digits}f}" for k in (0, 3, -2, 1))])
        for n in range(50)
    ]
    (path := tmp_path / "c.csv").write_text("\n".join(["time_s,o,h,l,c", *rows]))
    return str(path)


@pytest.mark.parametrize(
    ("price", "digits", "tick"),
    [
        (1.102, 5, "0.00001"),
        (0.00002853, 8, "0.00000001"),
        (1.102, 12, "0.00001"),
        (1.1, 2, "0.01"),
        (60_000, 4, "0.01"),
    ],
)
def test_a_market_without_a_tick_gets_one_that_suits_the_file(tmp_path, price, digits, tick):
    scenario = alone(currency(tmp_path, price, digits), "depth_maker")
    assert f"{load_scenario(scenario).markets[0].tick:f}" == tick
    assert tickyard.simulate(scenario, duration="1s").quotes["bid"]


def test_flat_candles_that_move_by_many_ticks_suit_the_tick(tmp_path):
    rows = "".join(f"{86_400 * n}" + f",{12.1475 + n / 10:.4f}" * 4 + "\n" for n in range(9))
    (path := tmp_path / "c.csv").write_text(f"time_s,o,h,l,c\n{rows}")
    assert load_scenario(alone(str(path), "depth_maker", {"tick": "0.01"}))


def test_a_price_that_seldom_moves_is_judged_by_its_moves(tmp_path):
    rows = "".join(f"{60 * n},{1.1021 + n // 5 / 10_000:.4f}\n" for n in range(50))
    (path := tmp_path / "c.csv").write_text(f"time_s,price\n{rows}")
    assert f"{load_scenario(alone(str(path), 'depth_maker')).markets[0].tick:f}" == "0.0001"


def test_a_tick_that_would_swallow_the_moves_is_refused_with_one_that_would_not(tmp_path):
    scenario = alone(currency(tmp_path), "depth_maker", {"tick": "0.01"})
    with pytest.raises(TickyardError, match=r"0\.01 is too coarse .* give X the tick 0\.00001$"):
        load_scenario(scenario)
    with pytest.raises(TickyardError, match=r"the tick 0\.00001, and the lot 0\.0001$"):
        load_scenario(scenario, changes={"lot": "0.00001"})
    assert load_scenario(scenario, changes={"tick": "0.0001"})


@pytest.mark.parametrize(
    "frame",
    [
        lambda path: pandas.read_csv(path, index_col=0, parse_dates=True),
        lambda path: pandas.read_csv(path),
        lambda path: pandas.concat({"ACME": pandas.read_csv(path, index_col=0)}, axis=1),
        lambda path: polars.read_csv(path, try_parse_dates=True).with_columns(tags=[1, 2]),
    ],
)
def test_a_frame_is_played_as_its_file_is(tmp_path, frame):
    (path := tmp_path / "c.csv").write_text(table())
    clean = tickyard.simulate(alone(path), duration="3m").values
    assert len(clean["value"]) > 30
    assert tickyard.simulate(alone(frame(path)), duration="3m").values == clean
    changed = tickyard.simulate(alone("none"), settings={"value.file": frame(path)}, duration="3m")
    assert changed.values == clean


def test_a_series_is_a_list_of_values_wherever_it_is_no_file(tmp_path):
    (path := tmp_path / "c.csv").write_text(table())
    sweep = {"value.speed": pandas.Series([1, 2])}
    results = tickyard.compare(alone(path), modes=["cda"], sweep=sweep, runs=2, duration="1s")
    assert set(results.runs["value.speed"]) == {"1", "2"}


def test_a_scenario_names_an_encoding_and_a_decimal_mark(tmp_path):
    (path := tmp_path / "c.csv").write_bytes("Kurs €\ntime_s;price\n0;1.234\n".encode("cp1252"))
    with pytest.raises(TickyardError, match=r'c\.csv, line 1: .* encoding = "cp1252"'):
        tickyard.simulate(alone(path))
    with pytest.raises(TickyardError, match=r"1\.234 or 1234; set decimal ="):
        tickyard.simulate(alone(path, encoding="cp1252"))
    values = tickyard.simulate(
        alone(path, encoding="cp1252", decimal="comma"), duration="1s"
    ).values
    assert list(values["value"]) == [1234]


@needs_samples
@pytest.mark.parametrize("name", ["lobster/*AMZN*", "lobster/*message*", "databento/*mbo*"])
def test_recorded_orders_are_sent_to_the_command_that_plays_them(name):
    for path in DATA.glob(name):
        with pytest.raises(TickyardError, match=r"recorded orders, .* `tickyard sim "):
            tickyard.simulate(alone(path))
