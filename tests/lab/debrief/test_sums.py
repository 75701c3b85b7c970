"""The debrief against the engine's own accounts, and against pandas working from the tape."""

import io

import pandas
import polars
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.image import imread

import tickyard
from benchmarks.records import write_lobster
from lab.debrief.horizon import MARKOUTS
from lab.experiment import rows_where
from lab.report.debrief import columns_of
from lab.report.equity import first_run
from tests.live import tickyard as command

PARTS = ["spread_earned", "adverse_selection", "inventory"]
ROUNDING = 1e-4  # An account shows its average price to nine places.


class Quoter(tickyard.Strategy):
    size = 200

    def on_start(self):
        self.every("100ms", self.quote)

    def quote(self):
        self.cancel_all()
        if self.book.mid:
            self.buy(self.size, self.book.bid)
            self.sell(self.size, self.book.ask)
            self.buy(self.random.randint(1, self.size), self.book.ask, tif="ioc")


def assert_adds_up(results):
    debrief, traders = pandas.DataFrame(results.debrief), pandas.DataFrame(results.traders)
    own = debrief[debrief.trader == "Quoter"]
    assert own.volume.sum() > 0
    booked = traders[traders.trader == "Quoter"].profit.sum()
    assert own.profit.sum() == pytest.approx(booked, abs=ROUNDING)
    assert list(debrief[PARTS].sum(axis=1) - debrief.fees) == pytest.approx(list(debrief.profit))
    against = pandas.DataFrame(results.counterparties).groupby("trader").profit.sum()
    assert against["Quoter"] == pytest.approx(booked, abs=ROUNDING)
    path = pandas.DataFrame(rows_where(results.equity, trader="Quoter"))
    assert path.groupby(["home", "symbol"]).profit.last().sum() == pytest.approx(
        booked, abs=ROUNDING
    )


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
@pytest.mark.parametrize("scenario", ["sniping", "crypto", "latency-arbitrage", "margin-cascade"])
def test_the_parts_add_up_to_the_accounts_profit(scenario, mode):
    """Between them these have lots, fees, opening positions, two venues and liquidations."""
    assert_adds_up(tickyard.simulate(scenario, bot=Quoter, mode=mode, duration="4s"))


def test_and_so_they_do_on_a_recorded_day(tmp_path):
    day = write_lobster(tmp_path, 500, depth=5, every_s=0.02)
    results = tickyard.simulate(day, bot=Quoter)
    assert_adds_up(results)
    assert set(results.orders["trader"]) == {"Quoter"}


def test_a_second_leg_counts_for_the_bot_that_traded_it():
    class Quoter(tickyard.Strategy):
        def on_start(self):
            self.every("300ms", lambda: (self.buy(1), self.sell(1, symbol="BOLT")))

    results = tickyard.simulate("three-modes", bot=Quoter, symbol="ACME", duration="3s")
    assert {row["symbol"] for row in rows_where(results.fills, trader="Quoter")} == {"ACME", "BOLT"}
    assert_adds_up(results)


def test_each_copy_of_a_bot_is_drawn_with_its_own_symbol_and_fills():
    results = tickyard.simulate("crypto", bot=Quoter, duration="2s")
    for column in columns_of(results, "Quoter"):
        paths, fills = first_run(results, column)
        assert len(paths) == 2
        assert {next(iter(paths))} == {fill["symbol"] for fill in fills} == {column.title}


def test_a_bot_of_ones_own_in_the_scenario_is_debriefed_and_a_crowd_is_not():
    crowd = [{"strategy": "market_maker"}, {"strategy": Quoter, "name": "crowd", "count": 2}]
    scenario = {"market": [{"symbol": "A"}], "value": [{}], "bot": [*crowd, {"strategy": Quoter}]}
    results = tickyard.compare(scenario, modes=["cda"], runs=2, duration="1s", workers=1)
    assert results.bots == ["Quoter"] == sorted(set(results.debrief["trader"]))


@pytest.fixture(scope="module")
def results():
    return tickyard.simulate("sniping", bot=Quoter, settings={"bot.Quoter.size": 2}, duration="20s")


def test_markouts_and_counterparties_are_those_that_pandas_finds_on_the_tape(results):
    fills, trades = pandas.DataFrame(results.fills), pandas.DataFrame(results.trades)
    assert len(fills) == 2 * len(trades) > 200
    buys = fills[fills.side == "buy"].reset_index()
    assert list(buys.account) == list(trades.buyer)
    assert list(buys.counterparty) == [name.split(".")[0] for name in trades.seller]
    quotes = pandas.DataFrame(results.quotes)
    for name, us in {"10ms": 10**4, "100ms": 10**5, "1s": 10**6, "10s": 10**7}.items():
        later = pandas.merge_asof(fills[["ts_us"]] + us, quotes, on="ts_us")
        gain = ((later.bid + later.ask) / 2 - fills.price) * fills.side.map({"buy": 1, "sell": -1})
        assert gain.notna().mean() > 0.5
        assert list(fills[f"markout_{name}"][gain.notna()]) == pytest.approx(list(gain.dropna()))


def test_each_horizons_markout_is_the_sum_of_the_fills(results):
    fills = pandas.DataFrame(rows_where(results.fills, trader="Quoter"))
    (own,) = rows_where(results.debrief, trader="Quoter")
    for row in rows_where(results.markouts, trader="Quoter"):
        assert row["markout"] == pytest.approx(fills.qty @ fills[MARKOUTS[row["horizon_us"]]])
    at_horizon = pytest.approx(fills.qty @ fills.markout_1s)
    assert own["horizon_us"] == 10**6
    assert own["spread_earned"] + own["adverse_selection"] == at_horizon
    assert (
        sum(r["markout"] for r in rows_where(results.counterparties, trader="Quoter")) == at_horizon
    )


def test_the_drawdown_is_the_one_that_pandas_finds(results):
    fills = pandas.DataFrame(rows_where(results.fills, trader="Quoter"))
    fills["position"] = (fills.qty * fills.side.map({"buy": 1, "sell": -1})).cumsum()
    fills["cash"] = (fills.qty * fills.price * fills.side.map({"buy": -1, "sell": 1})).cumsum()
    values = pandas.DataFrame(results.values)
    times = pandas.DataFrame({"ts_us": sorted({*fills.ts_us, *values.ts_us})})
    path = pandas.merge_asof(pandas.merge_asof(times, fills, on="ts_us"), values, on="ts_us")
    profit = (path.cash + path.position * path.value).fillna(0)
    (own,) = rows_where(results.debrief, trader="Quoter")
    assert own["drawdown"] == pytest.approx((profit.cummax() - profit).max())
    assert own["drawdown"] > 1


def test_every_table_is_a_frame_and_every_order_has_a_story(results):
    for table in filter(None, vars(results).values()):
        assert polars.DataFrame(table).shape == pandas.DataFrame(table).shape
    for order in rows_where(results.orders, trader="Quoter")[::7]:
        assert "None" not in results.explain(order["id"])


def test_a_notebook_shows_the_results_and_their_plot(results):
    shown, _ = DisplayFormatter().format(results)
    for words in ("adverse selection", "until 1 s after each fill", "after 10 ms"):
        assert words in shown["text/html"]
    for figure in (results.plot(), results.plot("sniper")):
        picture = imread(io.BytesIO(DisplayFormatter().format(figure)[0]["image/png"]))
        assert picture.std() > 0
    with pytest.raises(tickyard.TickyardError, match="sniper"):
        results.plot("snipper")


def test_latency_costs_what_a_run_without_links_gains():
    given = {"bot": Quoter, "runs": 3, "duration": "3s", "workers": 1}
    (cost,) = rows_where(tickyard.simulate("sniping", latency_cost=True, **given).latency_cost)
    none = {f"account.alice.latency.{link}": "0ms" for link in ("order", "report", "feed")}
    linked, unlinked = (
        pandas.DataFrame(tickyard.simulate("sniping", settings=each, **given).traders)
        .query("trader == 'Quoter'")
        .profit
        for each in ({}, none)
    )
    gaps = unlinked - linked
    assert cost["cost"] == pytest.approx(gaps.mean())
    assert cost["margin"] == pytest.approx(4.3027 * gaps.sem(), rel=1e-3)  # Student's t, for 2.
    assert cost["margin"] > 0


def test_a_long_comparison_keeps_the_orders_that_filled_and_says_so(monkeypatch, caplog):
    def orders():
        results = tickyard.compare("sniping", bot=Quoter, modes=["cda"], duration="3s", runs=1)
        return rows_where(results.orders)

    every = orders()
    assert not caplog.text
    monkeypatch.setattr("tickyard._experiment._MOST_ORDERS", len(every) - 1)
    last = max(every, key=lambda order: order["ended_us"] or 0)
    kept = orders()
    assert kept == [order for order in every if order["filled"] or order is last]
    assert 1 < len(kept) < len(every)
    assert f"a run has over {len(every) - 1} orders" in caplog.text


@pytest.mark.parametrize(("price", "told"), [("self.book.ask", "costliest"), ("1", "no fill")])
def test_the_screen_is_the_same_without_a_report(tmp_path, price, told):
    (tmp_path / "bot.py").write_text(
        "from tickyard import Strategy\n"
        "class Buyer(Strategy):\n"
        "    def on_start(self): self.every('200ms', self.act)\n"
        f"    def act(self): self.cancel_all(), self.buy(1, 1), self.buy(1, {price} or 1)\n"
    )
    words = ["sim", "sniping", "--bot", "bot.py", "--duration", "5s", "--no-latency-cost"]
    printed = command(*words, cwd=tmp_path).stdout
    assert told in printed
    assert command(*words, "--out", "out", cwd=tmp_path).stdout.startswith(printed)


def test_a_saved_report_tells_the_same_story(tmp_path):
    command("init", cwd=tmp_path)
    words = ["scenario.toml", "--bot", "bot.py", "--duration", "5s"]
    printed = command("sim", *words, "--out", "out", cwd=tmp_path).stdout
    assert printed.index("adverse selection") < printed.index("sniper profit")
    assert "what latency cost you" in printed
    results = tickyard.simulate(tmp_path / words[0], bot=tmp_path / "bot.py", duration="5s")
    id = rows_where(results.fills, trader="bot")[0]["id"]
    told = command("explain", id, "--report", "out", cwd=tmp_path).stdout
    assert told.split() == results.explain(id).split()
    for words, message in [
        (["none", "--report", "out"], "there is no order 'none'"),
        ([id, "--report", "."], "has no report with orders"),
        ([id], "no exchange has run here"),
    ]:
        assert message in command("explain", *words, cwd=tmp_path).stderr
