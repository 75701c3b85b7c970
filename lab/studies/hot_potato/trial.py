"""The paper's markets, and what is kept of a run of one."""

from collections.abc import Sequence
from copy import deepcopy
from decimal import Decimal
from itertools import cycle

from lab.measures.market import Row, mean
from lab.measures.rounds import couplings, flows, pressure, repetition, round_starts
from lab.sim.run import run
from protocol.scenario import BotSettings, Scenario
from protocol.settings.accounts import AccountTerms, OpeningPosition
from protocol.settings.delays import Latency

ROUND_US = 100_000
_LAST_ROUNDS = 25
_PRICINGS: list[dict[str, object]] = [
    {"pricing": pricing, "skew": skew}
    for pricing, skew in (("linear", 6), ("early", 4), ("late", 8), ("early", 8), ("late", 4))
]


def other(strategy: str, count: int = 1, **settings: object) -> BotSettings:
    return BotSettings(
        strategy=strategy, count=count, settings=settings, account=AccountTerms(unlimited=True)
    )


def market(
    base: Scenario,
    makers: Sequence[tuple[int, int]],
    late: int,
    rounds: int,
    *others: BotSettings,
    varied: bool = False,
    mixed: bool = False,
    mode: str = "cda",
    band: str | None = None,
) -> Scenario:
    """Each maker has a limit and an opening inventory. Their reports are `late` rounds late.

    With `mixed`, each has a pricing function of its own.
    """
    scenario, symbol = deepcopy(base), base.markets[0].symbol
    scenario.sim.duration, scenario.markets[0].mode = f"{rounds * ROUND_US}us", mode
    scenario.markets[0].band = band
    scenario.bots = [
        BotSettings(
            strategy="inventory_maker",
            name="maker",
            settings={"limit": limit, "varied": varied} | (pricing if mixed else {}),
            account=AccountTerms(
                unlimited=True,
                latency=Latency(report=f"{late * ROUND_US}us"),
                positions=[OpeningPosition(symbol=symbol, qty=held, price=Decimal(100))]
                * bool(held),
            ),
        )
        for (limit, held), pricing in zip(makers, cycle(_PRICINGS))
    ] + list(others)
    return scenario


def trial(scenario: Scenario, first_seed: int, seed: int) -> Row:
    """The first seed's run, and any short one, also keeps what its figures need."""
    record = run(scenario, seed)
    rows, trades = flows(record), record.trades()
    starts = round_starts(record) or list(range(ROUND_US // 10, record.end_us, ROUND_US))
    prices, last, upcoming = [], record.price(trades[0]) if trades else 0.0, iter(trades)
    trade = next(upcoming, None)
    for start_us in starts:
        while trade is not None and trade.ts_us < start_us + ROUND_US:
            last, trade = record.price(trade), next(upcoming, None)
        prices.append(last)
    panics = [row for row in rows if row["buy"] or row["sell"]]
    pressures, late_us = pressure(record), record.end_us - _LAST_ROUNDS * ROUND_US
    result: Row = {
        "move_ticks": (prices[-1] - prices[0]) / record.ticks[0],
        "pressure": mean(pressures),
        "volume": sum(trade.qty for trade in trades),
        "late_volume": sum(trade.qty for trade in trades if trade.ts_us > late_us),
        "panics": len(panics),
        "late_makers": len(
            {r["maker"] for r in rows if r["traded"] and starts[r["round"]] > late_us}
        ),
        "period": (repetition(rows) or (0, 0))[1],
        "prices": prices,
    }
    if seed == first_seed or len(starts) <= 100:
        pushed = [(*pair, shares) for pair, shares in couplings(record).items()]
        result |= {"flows": rows, "pressures": pressures, "couplings": pushed}
    return result


def known(result: Row) -> list[tuple[int, ...]]:
    """The inventories as the makers know them, round by round."""
    rounds: dict[int, list[int]] = {}
    for row in result["flows"]:
        rounds.setdefault(row["round"], []).append(row["known"])
    return [tuple(held) for held in rounds.values()]
