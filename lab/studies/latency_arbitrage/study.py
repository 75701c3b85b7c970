"""The runs, and Figures 5 to 8 and Table I."""

from numpy.typing import ArrayLike

from lab.measures import statistics as s
from lab.measures.estimates import estimate
from lab.report import plots
from lab.report.page import Report
from lab.studies.latency_arbitrage.claims import add_claims
from lab.studies.latency_arbitrage.trial import AMA, ARBITRAGE, CALL, CDA, RIVALS, TWO, trial
from lab.studies.setup import Runs, Setup

_MODELS = (CDA, TWO, ARBITRAGE, CALL, AMA)
_RIVALS_MS = 100
_TABLE_I = [(CDA, ARBITRAGE), (CALL, ARBITRAGE), (TWO, ARBITRAGE), (TWO, CDA), (CALL, TWO)]
_LIQUIDITY = {
    "execution_ms": "mean execution time, ms",
    "spread": "median spread",
    "nbbo_spread": "median spread of the NBBO",
    "volatility": "volatility, log of the mid's deviation",
    "rmsd": "price against the fundamental, RMSD",
    "transactions": "orders that trade",
    "surplus_per_transaction": "surplus for each order that trades",
}


def conduct(setup: Setup) -> Report:
    base = setup.load("latency-arbitrage", {})
    latencies = list(range(0, 1001, 100)) if setup.full else [0, 100, 200, 500, 1000]
    runs = setup.gather(
        {
            # Latency means nothing to one CDA, so its runs are shared.
            (model, ms): setup.repeat(36, 200, trial, base, model, ms * (model != CDA))
            for model in _MODELS
            for ms in latencies
        }
        | {
            (name, _RIVALS_MS): setup.repeat(12, 100, trial, base, name, _RIVALS_MS)
            for name in RIVALS
        }
    )
    report = Report(
        "Latency arbitrage (Wah and Wellman 2013)",
        "250 investors meet five market models on the same order streams, "
        f"{len(runs[CDA, 0].results)} times at each latency. The latency is the SIP's delay, and "
        "the call market's interval. The fifth model, ama, is not the paper's: its X is a fifth "
        "of the latency, and its Y from four fifths to all of it. Surplus is discounted, in "
        "thousands, and includes the arbitrageur's profit. Claims about liquidity are tested on "
        "each run's mean over the latencies above zero. Where the paper finds no difference, the "
        "test takes the runs as independent, as the paper's does.",
    )
    report.data(
        "runs", (r for (m, ms), own in runs.items() for r in own.rows(model=m, latency_ms=ms))
    )
    add_claims(report, runs, latencies)

    def series(name: str, *models: str) -> dict[str, list[ArrayLike]]:
        return {model: [runs[model, ms][name] for ms in latencies] for model in models}

    report.section("Surplus")
    figure, (continuous, every) = plots.panels(2, height=3.8)
    alone = {"with arbitrageur, investors only": series("investors_surplus", ARBITRAGE)[ARBITRAGE]}
    plots.curves(continuous, latencies, series("surplus", *_MODELS[:3]) | alone)
    plots.curves(every, latencies, series("surplus", *_MODELS))
    continuous.margins(y=0.4)
    for axes, title in ((continuous, "Figure 5"), (every, "Figure 7a, with every model")):
        plots.label(axes, "latency, ms", "discounted surplus, thousands", title, legend=True)
    report.figure(figure, "Means with 95% intervals. The tests pair the runs, so they are sharper.")
    report.table(
        [
            {"latency": ms} | {m: estimate(runs[m, ms]["surplus"]) for m in _MODELS}
            for ms in latencies
        ]
    )
    report.section(
        "Table I",
        "The chance of so large a lead in surplus if the two models were alike, from 10,000 "
        "shuffles of their runs. As in the paper, this ignores that the runs are paired.",
    )
    table = [
        {"comparison": f"{a} over {b}"}
        | {
            str(ms): f"{s.resampled_p(runs[a, ms]['surplus'], runs[b, ms]['surplus']):.4f}"
            for ms in latencies
        }
        for a, b in _TABLE_I
    ]
    report.table(table)
    report.data("table_1", table)
    for models, heading in ((_MODELS[:3], "Figures 6 and 8a"), (_MODELS, "Figure 7")):
        report.section(f"Liquidity and prices: {heading}")
        figure, panels = plots.panels(len(_LIQUIDITY), height=3)
        for axes, (name, title) in zip(panels, _LIQUIDITY.items(), strict=True):
            plots.curves(axes, latencies, series(name, *models))
            plots.label(axes, "latency, ms", title=title, legend=axes is panels[0])
        report.figure(figure, "Spreads and volatility are of the first three seconds.")
    report.section("Who trades: Figure 8b")
    figure, (axes,) = plots.panels(1)
    parts = {"investors": "investor_trades", "arbitrageur": "arbitrage_trades"}
    plots.curves(
        axes, latencies, {who: series(n, ARBITRAGE)[ARBITRAGE] for who, n in parts.items()}
    )
    plots.label(axes, "latency, ms", "orders that trade", legend=True)
    report.figure(figure, "Two markets with the arbitrageur.")
    _rivals(report, {name: runs[name, _RIVALS_MS] for name in RIVALS})
    return report


def _rivals(report: Report, runs: dict[str, Runs]) -> None:
    alone, four, race = (runs[name] for name in ("one, fast", "four, fast", "fast and slow"))
    report.question(
        "Do investors gain when four arbitrageurs compete, in place of one?",
        s.greater(four["investors_surplus"], alone["investors_surplus"]),
    )
    report.question(
        "Do the four together earn less than the one?",
        s.smaller(four["arbitrage_profit"], alone["arbitrage_profit"]),
    )
    report.question(
        "Does a slow arbitrageur earn less beside a fast one than alone?",
        s.smaller(
            race["arbitrage_profit"] - race["first_profit"], runs["one, slow"]["first_profit"]
        ),
    )
    report.section(
        "Rival arbitrageurs",
        f"The paper names this as work to be done. The SIP is {_RIVALS_MS} ms late. Each link of a "
        "fast arbitrageur takes 50 to 150 µs, and of a slow one ten times that. Rivals can each "
        "win one leg of the same trade, and must then close it at a loss.",
    )
    titles = {
        "investors_surplus": "investors' surplus",
        "arbitrage_profit": "all arbitrageurs' profit",
        "first_profit": "the first one's profit",
    }
    report.table(
        [
            {"arbitrageurs": name} | {title: estimate(own[key]) for key, title in titles.items()}
            for name, own in runs.items()
        ]
    )
