"""A verdict as text, for the terminal and for JUnit."""

from collections import defaultdict

from lab.verdict.findings import Evidence, Finding, Verdict

_SHOWN = 4


def heading(finding: Finding) -> str:
    when = f"after {finding.fault}" if finding.fault else "before any fault"
    times = f", {finding.times} times" * (finding.times > 1)
    return f"{finding.kind} {when}, at {finding.at_s:.1f} s{times}"


def sentence(text: str) -> str:
    """An ID at its start keeps its case."""
    is_word = text.partition(" ")[0] in ("the", "it", "its", "no", "orders")
    return (text[0].upper() + text[1:] if is_word else text).removesuffix(".") + "."


def order_line(order: Evidence) -> str:
    price = "market" if order.price is None else f"{order.price:f}"
    fate = order.status + f" ({order.reason})" * (order.reason not in (None, "requested"))
    fate += f", {order.filled:f} filled" * (0 < order.filled < order.qty)
    terms = f"{order.side} {order.qty:f} {order.symbol} at {price}"
    return f"{order.at_s:7.3f} s  {order.id}  {terms}  {fate}"


def of_finding(finding: Finding) -> list[str]:
    more = len(finding.orders) > _SHOWN
    return [
        heading(finding),
        f"  {sentence(finding.message)}",
        *(f"  {order_line(order)}" for order in finding.orders[:_SHOWN]),
        *["      ..."] * more,
        f"  Cure: {finding.cure}",
    ]


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def totals(verdict: Verdict) -> str:
    return (
        f"In {verdict.duration_s:.0f} s the program made {_some(verdict.requests, 'request')}, "
        f"and had {_some(verdict.orders, 'order')} and {_some(verdict.fills, 'fill')}. "
        f"Orders left open: {verdict.left_open:,}."
    )


def untested(verdict: Verdict) -> list[str]:
    reasons = defaultdict(list)
    for kind, why in verdict.never_met.items():
        reasons[why].append(kind)
    return [f"Never met: {', '.join(kinds)}, since {why}." for why, kinds in reasons.items()]


def conclusion(verdict: Verdict) -> str:
    if verdict.exchange_faults:
        return "NO VERDICT: the exchange itself failed"
    if count := len(verdict.findings):
        return f"FAILED with {_some(count, 'finding')}"
    if verdict.is_untested():
        return "NOT TESTED: the program met no fault"
    met = len(verdict.kinds_met())
    return f"PASSED: it met {met} of {met + len(verdict.never_met)} kinds of fault"


def of_verdict(verdict: Verdict) -> list[str]:
    return [
        *(line for finding in verdict.findings for line in (*of_finding(finding), "")),
        totals(verdict),
        *untested(verdict),
        *verdict.notes,
        *(f"The exchange's own fault: {fault}" for fault in verdict.exchange_faults),
        f"{conclusion(verdict)}.",
    ]
