"""The measures of `sim` and `compare`: one row for each symbol, and for each kind of trader."""

from bisect import bisect_right
from collections import defaultdict
from decimal import Decimal
from itertools import accumulate, pairwise
from math import fsum, log, nan, sqrt
from statistics import fmean
from typing import Any, TypeAlias

from engine.statements import statement
from lab.debrief.past import HOUSE
from lab.sim.record import Record, Waits
from protocol.api.profit import profits_by_symbol
from protocol.api.trading import Account
from protocol.journal import events
from protocol.money import NANOS

Row: TypeAlias = dict[str, Any]
Quotes: TypeAlias = list[tuple[int, int, int]]
OF_MARKETS: tuple[str, ...] = (
    "surplus",
    "spread",
    "execution_ms",
    "volatility_bp",
    "crash_depth_pct",
    "volume",
)
OF_MARKETS += ("trades", "forced_volume", "recorded_volume", "hidden_volume")
OF_TRADERS = ("profit", "surplus", "execution_ms", "volume", "position", "rejections", "fees")
_SAMPLE_US = 100_000


def ratio(above: float, below: float) -> float:
    return above / below if below else nan


def mean(values: list[float]) -> float:
    known = [value for value in values if value == value]
    return fmean(known) if known else nan


def quote_at(quotes: Quotes, ts_us: int) -> tuple[int, int]:
    return quotes[max(0, bisect_right(quotes, ts_us, key=lambda quote: quote[0]) - 1)][1:]


def absent(symbol: str, trader: str, has_fees: bool) -> Row:
    """The row of a trader who has no stake in this symbol in one run, and has in another."""
    figures = {"profit": 0.0, "surplus": 0.0, "execution_ms": nan, "volume": 0, "position": 0}
    return {"symbol": symbol, "trader": trader, **figures, "rejections": 0} | (
        {"fees": 0.0} if has_fees else {}
    )


def measure(record: Record) -> tuple[list[Row], list[Row]]:
    markets, traders = [], []
    waits_us, every_trade = record.waits(), record.trades()
    for symbol in dict.fromkeys(market.symbol for market in record.scenario.markets):
        own = [i for i, market in enumerate(record.scenario.markets) if market.symbol == symbol]
        trades = [trade for trade in every_trade if trade.market in own]
        prices, volume = list(map(record.price, trades)), sum(trade.qty for trade in trades)
        kinds, totals = _traders(record, symbol, trades, waits_us)
        traders += kinds
        falls = [
            1 - price / peak for price, peak in zip(prices, accumulate(prices, max), strict=True)
        ]
        markets.append(
            {
                "symbol": symbol,
                "surplus": totals["private"],  # A price only moves money between the two sides.
                "spread": mean([_spread(record, index) for index in own]),
                "execution_ms": ratio(totals["waited_us"] / 1000, totals["volume"]),
                "volatility_bp": mean([_volatility(record, index) for index in own]),
                "crash_depth_pct": 100 * max(falls, default=0.0),
                "volume": volume,
                "trades": len(trades),
                "forced_volume": sum(record.engine.markets[index].closure_volume for index in own),
            }
            | _recorded(record, symbol)
        )
    return markets, traders


def _recorded(record: Record, symbol: str) -> Row:
    """What traded on the day, in the part of the record that was played."""
    players = [player for own, player in record.players if own == symbol]
    recorded = sum(player.recorded_volume for player in players)
    hidden = sum(player.hidden_volume for player in players)
    return {"recorded_volume": recorded, "hidden_volume": hidden} if players else {}


def _traders(
    record: Record, symbol: str, trades: list[events.Traded], waits_us: Waits
) -> tuple[list[Row], dict[str, float]]:
    values = {name: series[-1][1] for name, series in record.values.items()}
    mark = float(values.get(symbol) or (record.price(trades[-1]) if trades else 0))
    # What a unit is worth to an order's sender, over the public value that the sender had heard.
    private = {
        (account, id): worth - public for _, account, (id, worth, public) in record.notes["worth"]
    }
    lot = record.scenario.lots_nanos()[symbol] / NANOS
    sums: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for trade in trades:
        for sign, account, id in (
            (1, trade.buyer, trade.buy_id),
            (-1, trade.seller, trade.sell_id),
        ):
            own = sums[record.kinds.get(account, HOUSE)]
            bought = sign * trade.qty * lot
            own["private"] += bought * private.get((account, id), 0.0)
            own["transfer"] += bought * (mark - record.price(trade))
            own["waited_us"] += trade.qty * waits_us[trade.market, trade.trade_id][sign < 0]
            own["volume"] += trade.qty
    refused = record.rejections()
    homes = {seat.account: seat.market.symbol for seat in record.scenario.seats()}
    traded = {name for trade in trades for name in (trade.buyer, trade.seller)}
    seated = defaultdict(list)
    # Those who were started in this symbol come first, and then any others with a stake in it.
    every = record.engine.context.accounts
    for name in sorted(every, key=lambda name: (homes.get(name) != symbol, name not in homes)):
        held = every[name].positions.get(symbol)
        has_stake = name in traded or (
            held is not None and (held.qty * (name in homes) or held.fees)
        )
        if homes.get(name) == symbol or has_stake:
            seated[record.kinds.get(name, HOUSE)].append(statement(every[name]))
    has_fees = record.scenario.has_fees()
    rows = [
        {
            "symbol": symbol,
            "trader": kind,
            "profit": float(sum(profits_by_symbol(a, values).get(symbol, 0) for a in accounts)),
            "surplus": sums[kind]["private"] + sums[kind]["transfer"],
            "execution_ms": ratio(sums[kind]["waited_us"] / 1000, sums[kind]["volume"]),
            "volume": int(sums[kind]["volume"]),
            "position": sum(h.qty for a in accounts for h in a.positions if h.symbol == symbol),
            "rejections": sum(refused[a.name] for a in accounts if homes.get(a.name) == symbol),
        }
        | ({"fees": float(sum(_fees(a, symbol) for a in accounts))} if has_fees else {})
        | _own_measures(record, [a.name for a in accounts if homes.get(a.name) == symbol])
        for kind, accounts in seated.items()
    ]
    summed = ("private", "waited_us", "volume")
    return rows, {name: float(sum(own[name] for own in sums.values())) for name in summed}


def _own_measures(record: Record, accounts: list[str]) -> Row:
    """The mean over the bots that recorded each."""
    recorded = [record.measures.get(account, {}) for account in accounts]
    names = dict.fromkeys(name for own in recorded for name in own)
    return {name: mean([own[name] for own in recorded if name in own]) for name in names}


def _fees(account: Account, symbol: str) -> Decimal:
    return sum((held.fees for held in account.positions if held.symbol == symbol), Decimal(0))


def _spread(record: Record, market: int) -> float:
    """The mean over the time in which both sides were quoted."""
    quotes = [*record.quotes[market], (record.end_us, 0, 0)]
    spans = [(b[0] - a[0], a[2] - a[1]) for a, b in pairwise(quotes) if a[1] and a[2]]
    ticks = ratio(sum(us * width for us, width in spans), sum(us for us, _ in spans))
    return ticks * record.ticks[market]


def _volatility(record: Record, market: int) -> float:
    quoted = [quote for quote in record.quotes[market] if quote[1] and quote[2]]
    if not quoted:
        return nan
    # Most samples equal the one before, so only those that follow a new quote are looked at.
    first_us = quoted[0][0]
    steps = (record.end_us - first_us - 1) // _SAMPLE_US
    if steps < 1:
        return nan
    mids = {-((first_us - ts_us) // _SAMPLE_US): bid + ask for ts_us, bid, ask in quoted}
    sampled = [mid for step, mid in mids.items() if step <= steps]
    returns = [log(after / before) for before, after in pairwise(sampled)]
    usual = fsum(returns) / steps
    squares = fsum((each - usual) ** 2 for each in returns) + (steps - len(returns)) * usual**2
    return 1e4 * sqrt(squares / steps)
