"""The examples, MinDrop against leverage, and the cascade under each mode."""

from decimal import Decimal
from itertools import pairwise

from engine.whatif.cascade import cascade
from engine.whatif.questions import work_out
from engine.whatif.threshold import outcome
from lab.measures import statistics as s
from lab.measures.estimates import estimate
from lab.measures.market import Row, measure
from lab.report import plots
from lab.report.page import Report
from lab.sim.run import run
from lab.studies.margin_cascade import books
from lab.studies.setup import Runs, Setup
from protocol.api import risk
from protocol.scenario import Scenario

_LEVERAGES = (1, 5, 10, 15, 20, 30, 50)
_MARKETS: dict[str, dict[str, object]] = {
    "cda": {},
    "fba": {"mode": "fba"},
    "ama": {"mode": "ama"},
    "no leverage": {"bot.leveraged.margin": "1"},
}
# Ticks that a dealer moves after each slice. The paper leaves that open, and 25 is like the book.
_DEALERS = {"half as deep as the book": 50, "as deep": 25, "twice as deep": 12}
_DEALERS_LEVERAGE = 20


def trial(scenario: Scenario, seed: int) -> Row:
    record = run(scenario, seed)
    (market,), traders = measure(record)
    return market | {f"{row['trader']}_profit": row["profit"] for row in traders}


def conduct(setup: Setup) -> Report:
    plan = {str(times): setup.repeat(20, 50, books.trial, times) for times in _LEVERAGES}
    for name, ticks in _DEALERS.items():
        plan[name] = setup.repeat(3, 20, books.dealer_trial, _DEALERS_LEVERAGE, ticks)
    for name, changes in _MARKETS.items():
        scenario = setup.load("margin-cascade", changes | {"sim.duration": "6s"})
        plan[name] = setup.repeat(9, 20, trial, scenario)
    runs = setup.gather(plan)
    report = Report(
        "Margin cascades (Tsang, Olsen and Masry 2012)",
        "A position is closed by a market order once the last trade is beyond its margin, and that "
        "order can bring on the next. The paper works two examples and runs no experiment. The "
        f"random markets here are assumed, {len(runs['1'].results)} for each leverage.",
    )
    report.data("min_drop", (r for n in _LEVERAGES for r in runs[str(n)].rows(leverage=n)))
    report.data("runs", (row for name in _MARKETS for row in runs[name].rows(market=name)))
    _examples(report)
    _leverage(report, runs)
    _dealer(report, runs)
    _modes(report, runs)
    return report


def _examples(report: Report) -> None:
    engine = books.still_market(books.BIDS, books.ASKS)
    for name, buy, cents, qty in (
        ("O9", False, 0, 5000),
        ("O10", True, 157, 1000),
        ("O11", True, 162, 6000),
    ):
        books.order(engine, name, buy, cents, qty)
    book = engine.markets[0].book
    left = [
        [(level.price, level.qty) for level in side.levels()] for side in (book.bids, book.asks)
    ]
    paper = [[(162, 1000), (158, 2000), (157, 2500), (156, 4000)], [(163, 1500)]]
    report.claim("Example 1: the bids and asks left, in cents", str(paper), s.exactly(left, paper))
    sale = risk.AskCascade(0, False, 5000)
    done = cascade(books.example_2(), sale)
    told = [done.positions_closed, done.volume, [(str(price), qty) for price, qty in done.bids]]
    report.claim(
        "Example 2: positions closed, shares traded and bids left after a sale of 5,000",
        "2; 11,000; 1,500 at 1.56",
        s.exactly(told, [2, 11_000, [("1.56", 1500)]]),
    )
    stuck = sum(each.qty for each in cascade(books.example_2("0.04"), sale).pending)
    report.claim(
        "With the third position at 4%, some cannot be cleared", "500", s.exactly(stuck, 500)
    )
    sizes = [books.min_drop(books.example_2, 156, closures) for closures in (True, False)]
    report.claim(
        "Margin lowers the sale that takes Example 2 to 1.56",
        "it does",
        s.Verdict(f"{sizes[0]:,} against {sizes[1]:,}", sizes[0] < sizes[1]),
    )
    report.section("Example 2")
    report.table(
        [
            {
                "seller": step.account or "the first sale",
                "shares": step.qty,
                "trigger": step.trigger_price or "",
                "trades": ", ".join(f"{qty:,} at {price}" for price, qty in step.trades),
            }
            for step in done.steps
        ]
    )
    figure, (supply, fall) = plots.panels(2)
    curve = work_out(books.example_2(), risk.AskCurve(0))
    assert isinstance(curve, risk.Curve)
    for name, points, sign in (("selling", curve.bids, -1), ("buying", curve.asks, 1)):
        shares = [0, *(sign * point.total_qty for point in points)]
        supply.step(shares, [points[0].price, *(point.price for point in points)], label=name)
    plots.label(supply, "shares", "price of the next share", "Supply and demand", legend=True)
    quantities = range(1, 12_502, 100)
    for label, closures in (("with margined positions", True), ("without", False)):
        ends = [
            outcome(books.example_2(), risk.AskCascade(0, False, n), closures) for n in quantities
        ]
        prices = [Decimal(end.last_price) / 100 for end in ends]
        fall.step(
            quantities, prices, where="post", label=label, linestyle="-" if closures else "--"
        )
    plots.label(fall, "shares sold", "last price", "Where a sale ends", legend=True)
    report.figure(figure, "The marginal supply-demand curve of section 5, and what closures add.")


def _dealer(report: Report, runs: dict[str, Runs]) -> None:
    slices = books.dealt(250)
    report.claim(
        "A dealer with a MaxVol of 100 takes a sale of 250 in slices, and requotes between them",
        "100, 100 and 50",
        s.Verdict(
            ", ".join(f"{qty} at {cents / 100:.2f}" for cents, qty in slices),
            [qty for _, qty in slices] == [100, 100, 50] and len(dict(slices)) == 3,
        ),
    )
    book = runs[str(_DEALERS_LEVERAGE)]
    drops = {
        name: (runs[name]["min_drop_10"], runs[name]["without_closures_10"]) for name in _DEALERS
    }
    report.question(
        "Does margin lower the sale that brings a 10% fall in a dealer market too?",
        s.depending({name: s.smaller(*pair) for name, pair in drops.items()}),
    )
    report.question(
        "Does that fall take a larger sale with a dealer than with an order book?",
        s.depending(
            {n: s.greater(own, book["min_drop_10"][: len(own)]) for n, (own, _) in drops.items()}
        ),
    )
    report.section(
        "The dealer market of section 4",
        f"The same twenty traders, at a leverage of {_DEALERS_LEVERAGE}, face a dealer in place of "
        "the book. It takes 62 shares at a time, and then moves by 50, 25 or 12 ticks.",
    )
    titles = {"min_drop_10": "MinDrop for a 10% fall", "without_closures_10": "without closures"}
    report.table(
        [
            {"market": name} | {title: estimate(own[key]) for key, title in titles.items()}
            for name, own in {"order book": book, **{n: runs[n] for n in _DEALERS}}.items()
        ]
    )


def _leverage(report: Report, runs: dict[str, Runs]) -> None:
    drops = {times: runs[str(times)]["min_drop_10"] for times in _LEVERAGES}
    report.question(
        "Does each step up in leverage, from 5 to 20, lower the sale that brings a 10% fall?",
        s.each_of(
            {
                f"{b} against {a}": s.smaller(drops[b], drops[a])
                for a, b in pairwise(_LEVERAGES[1:5])
            }
        ),
    )
    report.section(
        "MinDrop against leverage",
        "About 250 shares are bid in each 1% below the price. Twenty traders hold about 100 each, "
        "bought near it. Leverage matters only once the margin is thinner than the fall.",
    )
    figure, panels = plots.panels(2)
    for axes, fall in zip(panels, books.FALLS_PCT, strict=True):
        names = {"MinDrop": f"min_drop_{fall}", "without closures": f"without_closures_{fall}"}
        series = {label: [runs[str(n)][name] for n in _LEVERAGES] for label, name in names.items()}
        plots.curves(axes, _LEVERAGES, series)
        axes.set_ylim(bottom=0)
        plots.label(
            axes, "leverage", "shares", f"The smallest sale for a {fall}% fall", legend=True
        )
    report.figure(figure, "Means with 95% intervals.")


def _modes(report: Report, runs: dict[str, Runs]) -> None:
    depth = {name: runs[name]["crash_depth_pct"] for name in _MARKETS}
    deeper = s.greater(depth["cda"], depth["no leverage"])
    report.claim("Closures deepen the fall, in %, after one sale", "a cascade", deeper)
    for mode in ("fba", "ama"):
        shallower = s.smaller(depth[mode], depth["cda"])
        report.question(f"Is the fall smaller under {mode} than under cda?", shallower)
    report.section(
        "The cascade under each mode",
        "One sale of 300 in the built-in scenario margin-cascade. In an auction mode a closure "
        "waits for the next auction, which gives the maker time to quote again.",
    )
    titles = {
        "crash_depth_pct": "depth of the fall, %",
        "forced_volume": "shares sold by force",
        "leveraged_profit": "the leveraged traders' profit",
    }
    figure, panels = plots.panels(3)
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        plots.bars(axes, {market: runs[market][name] for market in _MARKETS})
        plots.label(axes, title=title)
    report.figure(figure, "Means with 95% intervals.")
