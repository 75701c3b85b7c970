"""Turns a run into its verdict."""

from collections import defaultdict
from decimal import Decimal

from lab.verdict import charges
from lab.verdict.conduct import Order
from lab.verdict.duplicates import duplicates
from lab.verdict.findings import CURES, Charge, Evidence, Finding, Kind, Turn, Verdict
from lab.verdict.orphans import orphans
from lab.verdict.run import Run
from protocol.money import without_exponents

_MOST_EVIDENCE = 20
_NO_ORDER, _NO_STREAM = "no order came in its time", "the program had no stream open"
_WHY_UNMET = {
    "lost_answer": _NO_ORDER,
    "lost_request": _NO_ORDER,
    "late_answer": "no order came by REST or by Binance's WebSocket API",
    "rate_limit": _NO_ORDER,
    "disconnect": _NO_STREAM,
    "silence": _NO_STREAM,
    "feed_gap": "the program followed no book that changed",
}
_IF_IT_ENDED = "To test it, make it go on trading until it gets SIGTERM."
_IF_IT_RAN = (
    "To test it, choose --faults that it can meet, or give a --patience that is longer than the "
    "time between its orders."
)


def judge(run: Run) -> Verdict:
    conduct, turns = run.conduct, [_turn(run, *each) for each in run.turns]
    certain: defaultdict[tuple[Kind, str | None], list[Charge]] = defaultdict(list)
    doubtful: dict[Kind, Charge] = {}
    for charge in sorted(_charges(run), key=lambda each: each.ts_us):
        if charge.is_certain:
            before = [kind for kind, start_us, _ in run.turns if start_us <= charge.ts_us]
            certain[charge.kind, charge.fault or (before[-1] if before else None)].append(charge)
        else:
            doubtful.setdefault(charge.kind, charge)
    findings = [_finding(run, fault, alike) for (_, fault), alike in certain.items()]
    found = {finding.kind for finding in findings}
    notes = [f"Not counted as {k}: {c.message}." for k, c in doubtful.items() if k not in found]
    if run.exit_status == 0:
        notes.append("The program ended by itself, before it was asked to.")
    if run.had_to_be_killed:
        notes.append(f"The program was killed, {run.trial.patience_s:g} s after SIGTERM.")
    is_clean, is_tested = not findings and not run.exchange_faults, any(t.met for t in turns)
    if is_clean and not is_tested:
        notes.append(_IF_IT_ENDED if run.exit_status == 0 else _IF_IT_RAN)
    return Verdict(
        seed=run.trial.seed,
        passed=is_clean and is_tested,
        findings=findings,
        exchange_faults=run.exchange_faults,
        faults=turns,
        never_met=_never_met(run, turns),
        notes=notes,
        requests=len(conduct.calls),
        orders=len(conduct.orders),
        fills=len(conduct.holdings),
        left_open=sum(order.closed_us is None for order in conduct.orders),
        exit_status=run.exit_status,
        duration_s=seconds(run, run.stopped_us),
    )


def seconds(run: Run, ts_us: int) -> float:
    return round((ts_us - run.started_us) / 1e6, 3)


def _charges(run: Run) -> list[Charge]:
    """A program is not blamed for how it fared on an exchange that failed."""
    conduct, trial, stopped_us = run.conduct, run.trial, run.stopped_us
    if run.exchange_faults:
        return []
    ending = (stopped_us, round(trial.patience_s * 1e6), run.exit_status == 0)
    return [
        *duplicates(conduct),
        *orphans(conduct, stopped_us),
        *charges.rate_limits(conduct, run.round_trip_us),
        *charges.streams(conduct, *ending),
        *(() if run.exit_status else charges.surrender(conduct, *ending)),
        *charges.positions(conduct, trial.position_limits),
        *charges.crash(conduct, run.exit_status, run.output, stopped_us),
        *charges.idleness(conduct, stopped_us),
    ]


def _turn(run: Run, kind: str, start_us: int, end_us: int) -> Turn:
    times_us = [ts_us for ts_us, fault in run.conduct.met if fault == kind]
    if kind in ("halt", "price_gap", "restart"):  # These befall the market, and so any request.
        times_us += [asked.ts_us for asked in run.conduct.calls]
    met = sum(start_us <= ts_us <= end_us for ts_us in times_us)
    return Turn(kind, seconds(run, start_us), seconds(run, end_us), met)


def _never_met(run: Run, turns: list[Turn]) -> dict[str, str]:
    tried, met = {turn.kind for turn in turns}, {turn.kind for turn in turns if turn.met}
    return run.trial.impossible | {
        kind: _WHY_UNMET.get(kind, "no request came in its time")
        if kind in tried
        else "the run ended before its turn"
        for kind in run.trial.faults
        if kind not in met
    }


def _finding(run: Run, fault: str | None, alike: list[Charge]) -> Finding:
    first = alike[0]
    orders = sorted({o for charge in alike for o in charge.orders}, key=lambda o: o.accepted.seq)
    evidence = [_evidence(run, order) for order in orders[:_MOST_EVIDENCE]]
    at_s = seconds(run, first.ts_us)
    return Finding(first.kind, fault, at_s, len(alike), first.message, evidence, CURES[first.kind])


def _evidence(run: Run, order: Order) -> Evidence:
    new, lot = order.accepted, run.trial.lots[order.accepted.symbol]

    def units(lots: int) -> Decimal:
        return without_exponents((lots * lot).normalize())

    return Evidence(
        order.client_id,
        seconds(run, order.ts_us),
        new.symbol,
        new.side,
        units(new.qty),
        new.price,
        units(order.filled),
        "open" if order.closed_us is None else "cancelled" if order.reason else "filled",
        order.reason or None,
    )
