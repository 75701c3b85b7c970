"""What sections 6.1 to 6.4 say."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lab.measures import statistics as s
from lab.report.page import Report
from lab.studies.latency_arbitrage.trial import AMA, ARBITRAGE, CALL, CDA, TWO
from lab.studies.setup import Runs


def add_claims(report: Report, runs: dict[tuple[str, int], Runs], latencies: list[int]) -> None:
    late = latencies[1:]

    def over(model: str, name: str) -> NDArray[Any]:
        """Each seed's mean over the latencies above zero."""
        each = np.ma.masked_invalid([runs[model, ms][name] for ms in late])
        return np.asarray(each.mean(axis=0).filled(np.nan))

    def ahead(one: str, other: str, at: list[int]) -> s.Verdict:
        pairs = {f"{ms} ms": (runs[one, ms]["surplus"], runs[other, ms]["surplus"]) for ms in at}
        return s.each_of({name: s.greater(*pair) for name, pair in pairs.items()})

    def more(name: str, one: str, *others: str) -> s.Verdict:
        tests = {other: s.greater(over(one, name), over(other, name)) for other in others}
        return s.each_of(tests) if others[1:] else tests[others[0]]

    def less(name: str, one: str, *others: str) -> s.Verdict:
        tests = {other: s.smaller(over(one, name), over(other, name)) for other in others}
        return s.each_of(tests) if others[1:] else tests[others[0]]

    def grows(model: str, name: str) -> tuple[NDArray[Any], NDArray[Any]]:
        return runs[model, late[-1]][name], runs[model, late[0]][name]

    same = [
        runs[model, 0]["matches"] == runs[CDA, 0]["matches"] for model in (TWO, ARBITRAGE, CALL)
    ]
    call = {ms: runs[CALL, ms]["surplus"] for ms in latencies}
    peak = max(call, key=lambda ms: float(call[ms].mean()))
    volatility = {
        m: s.not_apart(over(m, "volatility"), over(CDA, "volatility")) for m in (TWO, ARBITRAGE)
    }
    fastest = {
        "counting its own instant orders": less("execution_of_all_ms", ARBITRAGE, CDA, TWO),
        "counting only investors' orders": less("execution_ms", ARBITRAGE, CDA, TWO),
    }
    for name, paper, verdict in (
        (
            "At latency 0 all four models make the same matches",
            "the same",
            s.in_every_run(np.all(same, 0)),
        ),
        (
            "At latency 0 the call market's surplus is below the CDA's",
            "lower",
            s.smaller(call[0], runs[CDA, 0]["surplus"]),
        ),
        (
            "Two markets have more surplus without the arbitrageur",
            "p = 0",
            ahead(TWO, ARBITRAGE, late),
        ),
        (
            "One CDA has more surplus than two markets with it",
            "p ≤ 0.0015",
            ahead(CDA, ARBITRAGE, late),
        ),
        (
            "Two markets without it have more surplus than one CDA",
            "p ≤ 0.035",
            ahead(TWO, CDA, late),
        ),
        (
            "The call market beats the arbitrageur's up to 900 ms",
            "p ≤ 0.0038",
            ahead(CALL, ARBITRAGE, late[:-1]),
        ),
        (
            "At 1,000 ms those two do not differ",
            "p = 0.75",
            s.not_apart(call[1000], runs[ARBITRAGE, 1000]["surplus"]),
        ),
        (
            "The call market beats two markets up to 600 ms",
            "p = 0",
            ahead(CALL, TWO, [ms for ms in late if ms <= 600]),
        ),
        ("The call market's surplus peaks at 200 ms", "200", s.exactly(peak, 200)),
        (
            "Execution is slowest in two markets without the arbitrageur",
            "slowest",
            more("execution_ms", TWO, CDA, ARBITRAGE),
        ),
        ("Execution is fastest with the arbitrageur", "by up to 30 ms", s.depending(fastest)),
        ("Spreads are widest with the arbitrageur", "widest", more("spread", ARBITRAGE, TWO, CDA)),
        (
            "The arbitrageur widens the NBBO's spread",
            "slightly",
            more("nbbo_spread", ARBITRAGE, TWO),
        ),
        (
            "Volatility does not differ among the continuous models",
            "no difference",
            s.each_of(volatility),
        ),
        (
            "The arbitrageur brings prices nearer the fundamental (RMSD)",
            "nearer",
            less("rmsd", ARBITRAGE, TWO),
        ),
        (
            "The call market executes more slowly than the arbitrageur's",
            "much slower",
            more("execution_ms", CALL, ARBITRAGE),
        ),
        (
            "The call market has the tightest spread",
            "tightest",
            less("spread", CALL, CDA, TWO, ARBITRAGE),
        ),
        (
            "The call market is less volatile than the arbitrageur's",
            "less",
            less("volatility", CALL, ARBITRAGE),
        ),
        (
            "The call market has the highest RMSD",
            "highest",
            more("rmsd", CALL, CDA, TWO, ARBITRAGE),
        ),
        (
            "The call market trades less as its interval grows",
            "fewer",
            s.smaller(*grows(CALL, "transactions")),
        ),
        (
            "The arbitrageur trades more as the latency grows",
            "more",
            s.greater(*grows(ARBITRAGE, "arbitrage_trades")),
        ),
        (
            "Transactions are most numerous with the arbitrageur",
            "most",
            more("transactions", ARBITRAGE, CDA, TWO),
        ),
        (
            "A transaction brings more surplus in two markets than in one CDA",
            "more",
            more("surplus_per_transaction", TWO, CDA),
        ),
        (
            "It brings the least with the arbitrageur",
            "considerably lower",
            less("surplus_per_transaction", ARBITRAGE, CDA, TWO, CALL),
        ),
    ):
        report.claim(name, paper, verdict)
    report.question(
        "Does ama have more surplus than two markets with the arbitrageur?",
        ahead(AMA, ARBITRAGE, late),
    )
