"""The horizon at which a debrief parts adverse selection from inventory.

It is the shortest in which the mid, more often than not, moves by half the spread. Before that, a
fill's markout still shows the spread that it earned, and not yet what its counterparty knew. Later
moves add mostly luck. Each run is summed at every horizon, and one is then chosen for all the runs,
so that their means and rankings compare like with like.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from statistics import fmean
from typing import Any, TypeAlias

from lab.debrief.past import MarketPast
from protocol.reading.durations import duration_us

Columns: TypeAlias = dict[str, list[Any]]
# Each horizon, with the name of its column.
MARKOUTS = {duration_us(h): f"markout_{h}" for h in ("10ms", "100ms", "1s", "10s", "1m", "5m")}
SHORTEST_US, LONGEST_US = min(MARKOUTS), max(MARKOUTS)
USUALLY = 0.5
Pace: TypeAlias = dict[int, float]  # For each horizon, how often the mid moves that far within it.
_SAMPLES = 397  # A prime, so that they do not fall in step with a timer or an auction.


def pace_of(market: MarketPast, start_us: int, end_us: int) -> Pace:
    """From its first trade on, and without the horizons that are longer than half of that time.

    A true value has no pace, since it need not catch up with what anyone knows.
    """
    if market.values or not market.trades:
        return {}
    start_us = max(start_us, market.trades[0][0])
    span_us = end_us - start_us
    moved: dict[int, list[bool]] = {us: [] for us in MARKOUTS if 2 * us <= span_us}
    for step in range(_SAMPLES):
        ts_us = start_us + span_us * step // _SAMPLES
        _, bid, ask = market.quotes[market.quote_at(ts_us)]
        spread = max(1, ask - bid if bid and ask else 0) * market.tick_nanos
        before = market.twice_mid(ts_us) or 0
        for us, samples in moved.items():
            if ts_us + us <= end_us:
                samples.append(abs((market.twice_mid(ts_us + us) or 0) - before) >= spread)
    return {us: fmean(samples) for us, samples in moved.items()}


def mean_pace(paces: Iterable[Pace]) -> Pace:
    shares: defaultdict[int, list[float]] = defaultdict(list)
    for pace in paces:
        for us, share in pace.items():
            shares[us].append(share)
    return {us: fmean(own) for us, own in shares.items()}


def horizon_of(pace: Pace) -> int:
    """Where the mid is too slow for any, the longest that was measured."""
    enough = [us for us, share in pace.items() if share >= USUALLY]
    return min(enough) if enough else max(pace, default=SHORTEST_US)


def paces_in(markouts: Columns) -> dict[str, Pace]:
    """For each trader, that of its markets over all the runs."""
    own: defaultdict[str, list[Pace]] = defaultdict(list)
    for trader, us, share in zip(*_columns(markouts, "horizon_us", "mid_moved"), strict=True):
        own[trader].append({} if share is None else {us: share})
    return {trader: mean_pace(paces) for trader, paces in own.items()}


def split_at_horizon(tables: Mapping[str, Columns], kept: Columns | None = None) -> None:
    """Fills in the columns that depend on the horizon. `kept` is a `debrief` to take it from."""
    markouts = tables["markouts"]
    horizons = {trader: horizon_of(pace) for trader, pace in paces_in(markouts).items()}
    horizons |= dict(zip(*_columns(kept or {}, "horizon_us"), strict=True))
    rows = enumerate(zip(*_columns(markouts, "horizon_us"), strict=True))
    chosen = [at for at, (trader, us) in rows if us == horizons[trader]]
    for name in ("adverse_selection", "inventory", "horizon_us") if chosen else ():
        tables["debrief"][name] = [markouts[name][at] for at in chosen]
    for table in filter(None, map(tables.get, ("counterparties", "races", "fills"))):
        table["horizon_us"] = [horizons[trader] for trader in table["trader"]]
        table["markout"] = [table[MARKOUTS[us]][at] for at, us in enumerate(table["horizon_us"])]


def _columns(table: Columns, *names: str) -> list[list[Any]]:
    return [table.get(name, []) for name in ("trader", *names)]
