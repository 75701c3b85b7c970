"""The analyses of Clack, Court and Zaparanuks (2020), for any run with inventory makers."""

from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import permutations

from lab.measures.market import Row
from lab.sim.record import Record
from protocol.journal import events

_LONGEST_LOOP = 3


def round_starts(record: Record) -> list[int]:
    return sorted({note.ts_us for note in record.notes["inventory"]})


def flows(record: Record) -> list[Row]:
    """The paper's Table 1: what each maker knew, sent and traded, and what it had yet to hear."""
    starts = round_starts(record)
    sent: defaultdict[tuple[int, str], Counter[str]] = defaultdict(Counter)
    for event in record.events:
        number = bisect_right(starts, event.ts_us) - 1
        if type(event) is events.Accepted:
            names = ("ask", "bid") if event.price else ("sell", "buy")
            sent[number, event.account][names[event.buy]] += event.qty
        elif type(event) is events.Traded:
            sent[number, event.buyer]["traded"] += event.qty
            sent[number, event.seller]["traded"] -= event.qty
    rows = []
    true: dict[str, int] = {}
    for note in record.notes["inventory"]:
        number = bisect_right(starts, note.ts_us) - 1
        own, held = sent[number, note.account], true.setdefault(note.account, note.what)
        rows.append(
            {"round": number, "maker": note.account, "known": note.what}
            | {name: own[name] for name in ("bid", "ask", "buy", "sell", "traded")}
            | {"unreported": held - note.what}
        )
        true[note.account] += own["traded"]
    return rows


def repetition(flow_rows: list[Row]) -> tuple[int, int] | None:
    """The round from which the state repeats to the end, and its period. Standing still is 1.

    The state is the known inventories and the fills under way (5.5). It must recur three times.
    """
    by_round: defaultdict[int, list[tuple[str, int, int]]] = defaultdict(list)
    for row in flow_rows:
        by_round[row["round"]].append((row["maker"], row["known"], row["unreported"]))
    states = [sorted(state) for state in by_round.values()]
    for period in range(1, len(states) // 3 + 1):
        first = len(states) - period
        while first and states[first - 1] == states[first - 1 + period]:
            first -= 1
        if len(states) - first >= max(3 * period, min(12, len(states) // 2)):
            return first, period
    return None


def pressure(record: Record) -> list[float]:
    """Net liquidity pressure in each round (5.6): on the asks, less that on the bids."""
    starts = round_starts(record)
    sizes = [[0, 0, 0, 0] for _ in starts]
    for event in record.events:
        if type(event) is events.Accepted and (number := bisect_right(starts, event.ts_us)):
            sizes[number - 1][2 * bool(event.price) + event.buy] += event.qty
    return [buys / (1 + asks) - sells / (1 + bids) for sells, buys, asks, bids in sizes]


def couplings(record: Record) -> dict[tuple[str, str], int]:
    """Shares that one trader's market orders pushed onto another's inventory, by pair."""
    unpriced = {
        (e.market, e.number) for e in record.events if type(e) is events.Accepted and not e.price
    }
    pushed: Counter[tuple[str, str]] = Counter()
    for trade in record.trades():
        if (trade.market, trade.sell_number) in unpriced:
            pushed[trade.seller, trade.buyer] += trade.qty
        if (trade.market, trade.buy_number) in unpriced:
            pushed[trade.buyer, trade.seller] += trade.qty
    return dict(sorted(pushed.items()))


def feedback_loops(pushed: dict[tuple[str, str], int]) -> list[tuple[list[str], int]]:
    """Cycles of two or three traders, each as strong as its weakest coupling. Strongest first."""
    names = sorted({source for source, _ in pushed} & {target for _, target in pushed})
    loops = []
    for length in range(2, _LONGEST_LOOP + 1):
        for loop in permutations(names, length):
            strength = min(
                pushed.get(pair, 0) for pair in zip(loop, loop[1:] + loop[:1], strict=True)
            )
            if strength and loop[0] == min(loop):
                loops.append((list(loop), strength))
    return sorted(loops, key=lambda loop: -loop[1])


def round_tables(record: Record) -> dict[str, list[Row]]:
    if not record.notes["inventory"]:
        return {}
    rows, pushed = flows(record), couplings(record)
    first, period = repetition(rows) or (None, None)
    return {
        "flows": rows,
        "repetition": [{"from_round": first, "period": period}],
        "couplings": [{"source": a, "target": b, "shares": n} for (a, b), n in pushed.items()],
        "loops": [{"loop": " > ".join(loop), "shares": n} for loop, n in feedback_loops(pushed)],
    }
