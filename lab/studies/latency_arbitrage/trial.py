"""One run of one of the paper's market models, with the measures of its section 5."""

from collections import defaultdict
from copy import deepcopy
from math import exp, log, nan
from statistics import median, stdev
from zlib import crc32

from msgspec import structs

from lab.measures.market import Row, mean, quote_at
from lab.sim.record import Record
from lab.sim.run import run
from protocol.scenario import BotSettings, Scenario
from protocol.settings.accounts import AccountTerms
from protocol.settings.delays import Latency

CDA, TWO, ARBITRAGE, CALL, AMA = "one CDA", "two markets", "with arbitrageur", "call market", "ama"
TRADERS = 250
_FAST, _SLOW = "50us..150us", "500us..1500us"
# The delay on each link of each arbitrageur.
RIVALS = {
    "one, fast": [_FAST],
    "one, slow": [_SLOW],
    "fast and slow": [_FAST, _SLOW],
    "two, fast": [_FAST] * 2,
    "four, fast": [_FAST] * 4,
}
_DISCOUNT_PER_US, _QUOTED_US, _SAMPLE_US = 0.0006 / 1000, 3_000_000, 250_000


def arrange(base: Scenario, model: str, latency_ms: int) -> Scenario:
    scenario = deepcopy(base)
    scenario.latency.sip = f"{latency_ms}ms"
    scenario.bots[0].settings = {"traders": TRADERS, "lifetime": 0}
    if model in RIVALS:
        scenario.bots[1:] = [_with_links(scenario.bots[1], delay) for delay in RIVALS[model]]
        return scenario
    if model != ARBITRAGE:
        del scenario.bots[1:]
    if model not in (TWO, ARBITRAGE):
        del scenario.markets[1:]
    market = scenario.markets[0]
    if model == CALL:
        market.mode = "fba"
        market.interval, market.count = (f"{latency_ms}ms", None) if latency_ms else (None, 1)
    elif model == AMA:
        # X and Y stand as in Sellberg's example, and no call outlasts the call market's interval.
        market.mode, market.call = "ama", f"{max(1, 200 * latency_ms)}us"
        market.limit = f"{max(1, 800 * latency_ms)}us..{max(1, 1000 * latency_ms)}us"
    return scenario


def _with_links(bot: BotSettings, delay: str) -> BotSettings:
    latency = Latency(order=delay, report=delay, feed=delay)
    return structs.replace(bot, account=AccountTerms(unlimited=True, latency=latency))


def _is_over(record: Record) -> bool:
    return len(record.notes["worth"]) == TRADERS and record.engine.next_timer_us() is None


def trial(base: Scenario, model: str, latency_ms: int, seed: int) -> Row:
    record = run(arrange(base, model, latency_ms), seed, until=_is_over)
    worth = {(note.account, note.what[0]): note.what[1] for note in record.notes["worth"]}
    values, waited = record.values[base.markets[0].symbol], record.waits()
    raw = discounted = 0.0
    # A share that a slow arbitrageur is left holding counts at the fundamental's mean.
    usual, earned = float(base.values[0].start), defaultdict[str, float](float)
    waits_ms, errors, matches = [], [], []
    for trade in record.trades():
        price, sides = (
            record.price(trade),
            [(trade.buyer, trade.buy_id), (trade.seller, trade.sell_id)],
        )
        matches.append((trade.buy_id, trade.sell_id))
        errors.append((price - float(values[trade.ts_us // 1000][1])) ** 2)
        for sign, order, wait_us in zip(
            (1, -1), sides, waited[trade.market, trade.trade_id], strict=True
        ):
            if order in worth:
                raw += sign * (worth[order] - price)
                discounted += sign * (worth[order] - price) * exp(-_DISCOUNT_PER_US * wait_us)
                waits_ms.append(wait_us / 1000)
            else:
                earned[order[0]] += sign * (usual - price)
    arbitrage = sum(earned.values())
    return {
        "surplus": (discounted + arbitrage) / 1000,
        "investors_surplus": discounted / 1000,
        "undiscounted_surplus": (raw + arbitrage) / 1000,
        "arbitrage_profit": arbitrage / 1000,
        "first_profit": sum(gain for name, gain in earned.items() if name.endswith(".1")) / 1000,
        "execution_ms": mean(waits_ms),
        "execution_of_all_ms": sum(waits_ms) / max(1, 2 * len(matches)),
        "rmsd": mean(errors) ** 0.5,
        "investor_trades": len(waits_ms),
        "arbitrage_trades": 2 * len(matches) - len(waits_ms),
        "transactions": 2 * len(matches),
        "surplus_per_transaction": (discounted + arbitrage) / max(1, 2 * len(matches)),
        "matches": crc32(repr(matches).encode()),
        **_quoted(record, latency_ms if model in (TWO, ARBITRAGE) else 0),
    }


def _quoted(record: Record, latency_ms: int) -> Row:
    times = range(0, _QUOTED_US + 1, 10_000)
    tops = [[quote_at(quotes, us) for us in times] for quotes in record.quotes]
    spreads, volatilities = [], []
    for own in tops:
        spreads.append(median([ask - bid for bid, ask in own if bid and ask] or [nan]))
        mids = [(bid + ask) / 2 for bid, ask in own[:: _SAMPLE_US // 10_000] if bid and ask]
        volatilities.append(log(stdev(mids)) if len(set(mids)) > 1 else nan)
    best = [
        (max(bid for bid, _ in both), min((ask for _, ask in both if ask), default=0))
        for both in list(zip(*tops, strict=True))[: len(times) - latency_ms // 10]
    ]
    national = median([ask - bid for bid, ask in best if bid and ask] or [nan])
    return {"spread": mean(spreads), "nbbo_spread": national, "volatility": mean(volatilities)}
