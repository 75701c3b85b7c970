"""A player's debrief of one round. It names types of bots, and no other player."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from lab.debrief import profit
from lab.debrief.horizon import MARKOUTS, horizon_of, mean_pace, pace_of
from lab.debrief.orders import Execution
from lab.debrief.past import Past
from lab.debrief.story import figure, lasting
from lab.measures.estimates import Estimate
from lab.report.debrief import adding_up
from lab.report.equity import total_profit
from protocol.api.room import OTHER_PLAYERS, Debrief
from protocol.money import NANOS, plain

_MOST_FILLS = 500
_TERMS = (
    "Spread earned is how much better your prices were than the {0} {1}. Adverse selection is "
    "what you lost, or gained, as the {0} moved from then until {2} after each fill. Inventory is "
    "what holding the position made after that."
)


def player_debrief(past: Past, account: str, kinds: Mapping[str, str]) -> Debrief:
    name, fills = past.traders[account], [f for f in past.fills if f.order.account == account]
    if not fills:
        sent = sum(order.account == account for order in past.orders)
        why = f"Of your orders, {sent:,} in all, none traded." if sent else "You sent no order."
        return Debrief(name, [why], [], [])
    others = {each: kinds.get(each, OTHER_PLAYERS).replace("_", " ") for each in past.traders}
    past = replace(past, traders=others)
    markets = [past.markets[at] for at in sorted({fill.order.market for fill in fills})]
    horizon_us = horizon_of(mean_pace(pace_of(m, past.start_us, past.end_us) for m in markets))
    split, markout = profit.split(past, fills, []), MARKOUTS[horizon_us]
    parts = split.parts[horizon_us]
    parts["fees"] = -parts["fees"]
    sums = adding_up({part: Estimate(parts[part], 0, 0, 0) for part in (*profit.PARTS, "profit")})
    counts = Counter(past.trader(fill.counterparty) for fill in fills)
    by_value = bool(past.markets[fills[0].order.market].values)
    measure = ("value", "when you placed each order") if by_value else ("mid price", "before them")
    blocks: list[str | list[list[str]]] = [
        [["Where it came from", ""], *([k.replace("_", " "), text] for k, text in sums.items())],
        _TERMS.format(*measure, lasting(horizon_us)),
        [["Traded with", "Fills", f"By the {measure[0]} then, after fees"]]
        + [
            [row["counterparty"], f"{counts[row['counterparty']]:,}", f"{row[markout]:z,.2f}"]
            for row in sorted(split.against, key=lambda row: row[markout])
        ],
        _costliest(past, fills, measure[0], horizon_us),
        _liquidations(past, fills),
    ]
    paths: dict[str, list[profit.Row]] = {}
    for row in profit.sampled(past, profit.path(past, fills, []), "", []):
        paths.setdefault(row["symbol"], []).append(row)
    gains = [(row["ts_us"], row["profit"]) for row in total_profit(paths)]
    rows = [_row(past, fill, horizon_us) for fill in fills[-_MOST_FILLS:]]
    return Debrief(name, list(filter(None, blocks)), gains, rows)


def _worth(past: Past, fill: Execution, horizon_us: int) -> float:
    """A unit, that long after the fill."""
    gain = profit.twice_markout(past, fill, horizon_us) / 2
    return (fill.nanos + (gain if fill.order.buy else -gain)) / NANOS


def _row(
    past: Past, fill: Execution, horizon_us: int
) -> tuple[int, str, str, float, float, float, str]:
    market, side = past.markets[fill.order.market], "buy" if fill.order.buy else "sell"
    deal = (side, fill.qty * market.lot_nanos / NANOS, fill.nanos / NANOS)
    worth, whom = _worth(past, fill, horizon_us), past.trader(fill.counterparty) or ""
    return fill.ts_us, market.symbol, *deal, worth, whom


def _costliest(past: Past, fills: list[Execution], measure: str, horizon_us: int) -> str:
    fill = min(fills, key=lambda each: profit.markout_money(past, each, horizon_us))
    if (loss := -profit.markout_money(past, fill, horizon_us)) < 0.005:
        return ""
    market, whom = past.markets[fill.order.market], past.trader(fill.counterparty)
    what = f"{plain(fill.qty * market.lot_nanos)} {market.symbol}"
    deal = f"bought {what} from {whom}" if fill.order.buy else f"sold {what} to {whom}"
    waited_us = fill.ts_us - (fill.order.queued_us or fill.ts_us)
    return " ".join(
        [
            f"Your worst fill cost {loss:,.2f}. You {deal} at {figure(fill.nanos / NANOS)}, when "
            f"the {measure} was {figure(_worth(past, fill, horizon_us))}.",
            *[f"The order had waited {lasting(waited_us)}."] * bool(waited_us),
        ]
    )


def _liquidations(past: Past, fills: list[Execution]) -> str:
    forced = {past.markets[fill.order.market].symbol for fill in fills if fill.order.is_closure}
    what = f"the exchange closed your position in {' and '.join(sorted(forced))} by force"
    return f"You were liquidated: your margin ran out, and {what}." * bool(forced)
