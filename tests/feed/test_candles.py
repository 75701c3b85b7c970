from decimal import Decimal
from itertools import pairwise
from math import log
from random import Random
from statistics import pstdev

import pandas
import pytest

import tickyard
from engine.core.context import Context
from feed.candles import Candles
from lab.sim.run import run
from lab.sim.timeline import Timeline
from protocol.journal.events import MarketSet, Traded
from protocol.journal.history import Span
from protocol.journal.listing import Listing
from protocol.journal.prints import KEPT, Prints
from protocol.settings.markets import MarketSettings
from protocol.settings.values import ValueSettings
from tests.lab.sim.stage import play
from tests.live import ONE_MARKET, order, pick, start_exchange
from tickyard.scenarios.guests import Guests
from tickyard.scenarios.loading import find_scenario, load_scenario

SECOND, DAY = 10**6, 86_400 * 10**6
FIELDS = ("open", "high", "low", "close", "volume", "trades")


class Market:
    def __init__(self, opened_us=0, value=None):
        settings = MarketSettings(symbol="X", tick=Decimal(1), lot=Decimal("0.5"))
        listing = Listing(MarketSet(0, 0, settings, 0, False, "orders", settings))
        self.clock, self.prints, self.heard = Timeline(), Prints(opened_us), []
        self.clock.now = opened_us
        self.candles = Candles(listing, self.prints, self.clock, value, "seed")

    def trade(self, ts_us, price, qty=1):
        self.clock.now = max(self.clock.now, ts_us)
        trade = Traded(ts_us, 0, ts_us, price, qty, "buy", *("a", 0, "", 0, 0) * 2, False, False)
        self.prints.add(trade)
        self.candles.on_trade(trade)
        self.candles.settle()

    def send(self, publication, venue):
        self.heard.append(publication.message)


def figures(candle):
    return tuple(getattr(candle, name) for name in FIELDS)


@pytest.mark.parametrize("seconds", [1, 5, 90, 60, 300, 3_600, 21_600, 86_400])
def test_candles_are_those_that_pandas_makes(seconds):
    random, market, rows, at = Random(seconds), Market(), [], 0
    for _ in range(3_000):
        at += round(
            random.choice((0.001, 0.1, 0.1, 1.7 if len(rows) % 50 else 4)) * seconds * SECOND / 3
        )
        rows.append((at, random.randint(90, 110), random.randint(1, 9)))
        market.trade(*rows[-1])
    table = pandas.DataFrame(rows, columns=["at", "price", "qty"])
    by = table.set_index(pandas.to_datetime(table["at"], unit="us")).resample(
        f"{seconds}s", origin="epoch"
    )
    theirs = by.price.ohlc().assign(volume=by.qty.sum(), trades=by.qty.count())
    theirs["close"] = theirs.close.ffill()
    theirs = theirs.apply(lambda column: column.fillna(theirs.close))
    ours = market.candles.page(seconds * SECOND, Span(1_000))
    assert [figures(c) for c in ours] == list(theirs.itertuples(index=False, name=None))[-1_000:]
    assert 0 in [candle.trades for candle in ours]
    assert (
        sum(c.turnover for c in ours) == sum(p * q for t, p, q in rows if t >= ours[0].start_us) / 2
    )
    span = Span(3, since_us=ours[5].start_us - 1)
    assert market.candles.page(seconds * SECOND, span) == ours[5:8]
    assert market.candles.page(seconds * SECOND, Span(3, until_us=ours[8].start_us)) == ours[5:8]


def test_what_has_been_dropped_is_not_shown_as_quiet():
    market = Market(value=ValueSettings(history="1d"))
    for second in range(KEPT + 900):
        market.trade(second * SECOND, 100)
    (first,) = market.candles.page(12 * SECOND, Span(1, since_us=0))
    assert (first.start_us > 0, first.trades) == (True, 12)


def test_close_trades_are_told_together_and_a_late_one_corrects_its_candle():
    market = Market()
    market.candles.topic(SECOND).subscribers[market] = None
    assert market.candles.opening(SECOND, 5) == []
    market.trade(10, 100), market.trade(SECOND + 5, 101)
    market.trade(SECOND + 6, 102), market.trade(SECOND + 7, 99)
    market.clock.run(SECOND + 200_000, Context(), lambda: None)
    assert [(c.ts_us, c.start_us, c.closed, c.close) for c in market.heard] == [
        *[(10, 0, False, 100), (SECOND, 0, True, 100), (SECOND + 5, SECOND, False, 101)],
        (SECOND + 7, SECOND, False, 99),
    ]
    market.clock.run(2 * SECOND + 60_000, Context(), lambda: None)
    market.trade(2 * SECOND - 1, 105)
    told = [(c.close, c.trades) for c in market.heard if c.closed and c.start_us]
    assert told == [(99, 3), (105, 4)]


@pytest.mark.parametrize("process", ["jumps", "mean_reverting", "geometric"])
def test_a_made_up_past_leads_to_the_start_and_says_what_it_is(process):
    value = ValueSettings(
        process=process, start=Decimal(50_000), jump=Decimal(5), deviation=Decimal(5), history="7d"
    )
    market = Market(1_000 * DAY + 90 * SECOND, value)
    market.trade(market.clock.now, 50_010)
    minutes = market.candles.page(60 * SECOND, Span(1_000))
    assert [candle.made_up for candle in minutes] == [True] * 999 + [False]
    assert (minutes[-2].close, minutes[-1].open) == (50_000, 50_010)
    assert all(a.close == b.open and b.low <= b.close <= b.high for a, b in pairwise(minutes[:-1]))
    days = market.candles.page(DAY, Span(1_000))
    assert (len(days), days[-1].close, days[-1].made_up) == (8, 50_010, True)
    assert len(market.candles.page(SECOND, Span(1_000))) == 1
    if process == "geometric":
        returns = [log(b.close / a.close) for a, b in pairwise(minutes)]
        assert pstdev(returns) * (365 * 1_440) ** 0.5 == pytest.approx(0.5, rel=0.1)


def test_a_geometric_value_has_the_volatility_that_was_asked_for():
    record = play(duration="2h", value=[{"process": "geometric", "volatility": "80%"}])
    values = [float(value) for _, value in record.values["ACME"]]
    returns = [log(after / before) for before, after in pairwise(values)]
    assert pstdev(returns) * (365 * 86_400) ** 0.5 == pytest.approx(0.8, rel=0.03)


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
@pytest.mark.parametrize(
    "feed", ["1ms", {"delay": "1ms", "disconnect_every": "700ms"}], ids=["steady", "cut"]
)
def test_a_bot_hears_each_closed_candle_once(mode, feed):
    class Charter(tickyard.Strategy):
        def on_start(self):
            self.follow_candles("1m", self.hear, past=3)
            self.after(2.5, lambda: self.follow_candles("1000ms", self.hear))

        def hear(self, candle):
            self._host.note(candle.interval, candle)

    classes, changes = {"0:c": Charter}, {"sim.duration": "62s", "bot.c.latency.feed": feed}
    scenario = load_scenario(
        find_scenario("crypto"), mode, changes, Guests(["0:c"], "ETHUSDT"), classes
    )
    record = run(scenario, 1, strategies=classes)
    minutes, seconds = ([note.what for note in record.notes[name]] for name in ("1m", "1s"))
    assert [(c.start_us // SECOND, c.made_up) for c in minutes] == [
        (-180, True),
        (-120, True),
        (-60, True),
        (0, False),
    ]
    assert [candle.start_us // SECOND for candle in seconds] == list(range(2, 61))
    trades = [t for t in record.trades() if t.market == 1 and t.ts_us < 60 * SECOND]
    assert (minutes[-1].volume, minutes[-1].trades) == (sum(t.qty for t in trades), len(trades))


async def test_live_the_channel_closes_candles_and_the_past_outlasts_a_restart(tmp_path):
    text = ONE_MARKET + '[[value]]\nprocess = "geometric"\nhistory = "2h"\n'
    async with start_exchange(tmp_path, text) as live:
        past = await live.get("/v1/candles/ACME?since_us=0&limit=100", None)
        watcher = await live.watcher("candles", interval="1s")
        assert watcher.first["interval"] == "1s"
        await live.ok("POST", "/v1/orders", "bob", json=order("b", "sell", 2, "10"))
        await live.ok("POST", "/v1/orders", json=order("a", "buy", 2, "10"))
        told = [pick(each, "closed", "volume", "close") for each in await watcher.take(3)]
        assert told == [(False, 2, "10.00"), (True, 2, "10.00"), (True, 0, "10.00")]
        assert (await live.watcher("trades", interval="1s")).first["code"] == "bad_request"
    async with start_exchange(tmp_path, text) as live:
        again = await live.get("/v1/candles/ACME?since_us=0&limit=100", None)
    assert [c | {"ts_us": 0} for c in again] == [c | {"ts_us": 0} for c in past]
    assert len(past) == 100
