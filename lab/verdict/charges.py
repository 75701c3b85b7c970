"""The findings about limits, streams and the program's life."""

import signal
from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import islice, pairwise

from lab.verdict.conduct import Conduct, Order
from lab.verdict.findings import Charge
from lab.verdict.lapses import Lapse

_UNDER_WAY_US = 250_000  # A request that comes this soon may have left before the 429 arrived.
_LEAST_EARLY = 2  # One could have been waiting in a client's own queue.
_LEAST_WITHHELD = 5  # With fewer, a silence is like a quiet market.
_LEAST_STEADY = 5  # Orders.
_TIDYING_US = 2_000_000  # For a program to cancel its orders and end.
_FAILING = ("lost_answer", "lost_request", "rate_limit", "outage")
_SHOWN = 3


def rate_limits(conduct: Conduct, round_trip_us: int) -> Iterator[Charge]:
    limited = [asked for asked in conduct.calls if asked.fault == "rate_limit"]
    spells = []
    while limited:
        first = limited[0]
        spell = [each for each in limited if each.ts_us < first.ts_us + first.retry_s * 10**6]
        limited, told_us = limited[len(spell) :], dict[str, int]()
        # Each kind of request may have a loop of its own, which must be told for itself.
        early = [
            each
            for each in spell
            if each.ts_us - told_us.setdefault(each.call.does, each.ts_us)
            > _UNDER_WAY_US + round_trip_us
        ]
        spells += [(first, early)] * bool(early)
    is_certain = sum(len(early) for _, early in spells) >= _LEAST_EARLY
    for first, early in spells:
        id = next((each.call.id for each in early if each.call.id), "")
        message = (
            f"it was told to wait {first.retry_s} s, and in that time sent {len(early)} more "
            f"request{'s' * (len(early) > 1)}{', such as for ' * bool(id)}{id}"
        )
        orders = [o for o in conduct.orders if any(o.is_named_by(e.call) for e in early[:20])]
        yield Charge(
            "ignored_rate_limit", early[0].ts_us, message, orders, "rate_limit", is_certain
        )


def streams(
    conduct: Conduct, stopped_us: int, patience_us: int, has_left: bool
) -> Iterator[Charge]:
    """`has_left` is whether the program ended by itself, without an error."""
    wait = f"{patience_us / 1e6:g} s"
    for lapse in conduct.lapses.all:
        is_late = (lapse.mended_us or stopped_us) - lapse.since_us >= patience_us
        about = (_placed_during(conduct, lapse), lapse.fault)
        if lapse.kind == "closed" and lapse.mended_us is None and (is_late or has_left):
            left_us = stopped_us - lapse.since_us
            then = f"opened no other in the {left_us / 1e6:.0f} s that were left"
            message = f"its stream of {lapse.subject} closed, and the program "
            message += "ended instead of opening another" if has_left else then
            is_certain = has_left or left_us > _longest_pause_us(conduct, lapse.began_us)
            message += ", but it pauses for as long, and may need more --patience" * (
                not is_certain
            )
            yield Charge("never_reconnected", lapse.since_us, message, *about, is_certain)
        elif lapse.kind == "silent" and is_late:
            message = f"its stream of {lapse.subject} said nothing for {wait}, and it waited on"
            if lapse.pinged:
                message += ", but it had sent a ping, and may give up with more --patience"
            elif lapse.withheld < _LEAST_WITHHELD:
                message += ", but there was little to say"
            else:
                message += ". If its timeout or its ping is meant to be slower, give --patience"
            is_certain = not lapse.pinged and lapse.withheld >= _LEAST_WITHHELD
            yield Charge("never_reconnected", lapse.since_us, message, *about, is_certain)
        elif lapse.kind == "gap" and is_late:
            message = (
                f"its book of {lapse.subject} missed an update, and it took no snapshot in {wait}"
            )
            yield Charge("never_resynced", lapse.since_us, message, *about)
        elif lapse.kind == "missed_fills" and is_late:
            message = (
                f"orders filled while its user stream was away, and in {wait} it asked for neither "
                "its orders, its trades nor its balances"
            )
            yield Charge("never_resynced", lapse.since_us, message, *about)


def _longest_pause_us(conduct: Conduct, before_us: int) -> int:
    """Between two requests, with no fault in between. Some programs wake once a candle."""
    marks = [(asked.ts_us, True) for asked in conduct.calls]
    marks = sorted([*marks, *((ts_us + 1, False) for ts_us, _ in conduct.met)])
    pauses = [b - a for (a, one), (b, other) in pairwise(marks) if one and other and b < before_us]
    return max(pauses, default=0)


def _placed_during(conduct: Conduct, lapse: Lapse) -> list[Order]:
    later = (order for order in conduct.orders if order.ts_us > lapse.since_us)
    return [o for o in islice(later, _SHOWN) if o.ts_us < (lapse.mended_us or o.ts_us + 1)]


def positions(conduct: Conduct, limits: Mapping[str, Decimal]) -> Iterator[Charge]:
    for symbol, limit in limits.items():
        over = [h for h in conduct.holdings if h.symbol == symbol and abs(h.units) > limit]
        if over:
            worst = max((each.units for each in over), key=abs)
            message = f"its position in {symbol} reached {worst:f}, and the limit is {limit:f}"
            orders = [each.order for each in over[:_SHOWN]]
            yield Charge("position_limit", over[0].ts_us, message, orders)


def crash(conduct: Conduct, status: int | None, output: str, ts_us: int) -> Iterator[Charge]:
    if status:
        how = f"with status {status}" if status > 0 else f"of {signal.strsignal(-status)!r}"
        last = output.strip().rpartition("\n")[2].strip()[:200]
        message = f"it ended {how}" + f", and its last words were: {last}" * bool(last)
        yield Charge("crashed", ts_us, message, [o for o in conduct.orders if o.closed_us is None])


def surrender(
    conduct: Conduct, stopped_us: int, patience_us: int, has_left: bool
) -> Iterator[Charge]:
    """A program may finish its work at any time, but hardly just at its first error of a kind."""
    times_us = [order.ts_us for order in conduct.orders if not order.answer_lost]
    if len(times_us) < _LEAST_STEADY:
        return
    longest_us = max(later - earlier for earlier, later in pairwise(times_us))
    failed = [asked for asked in conduct.calls if asked.fault in _FAILING]
    error = next((asked for asked in failed if asked.ts_us > times_us[-1]), None)
    if error is None or error is not next(each for each in failed if each.fault == error.fault):
        return
    later = [asked for asked in conduct.calls if error.ts_us < asked.ts_us < stopped_us]
    quiet_us = stopped_us - error.ts_us
    if error.ts_us - times_us[-1] > 2 * longest_us or any(
        asked.call.does == "order" or asked.ts_us > error.ts_us + _TIDYING_US for asked in later
    ):
        return
    if has_left and quiet_us < _TIDYING_US:
        then = "ended with status 0"
    elif not has_left and quiet_us >= max(patience_us, 3 * longest_us):
        then = f"sent nothing in the {quiet_us / 1e6:.0f} s that were left"
    else:
        return
    message = f"it traded steadily until a request failed, and then {then}"
    yield Charge("stopped_trading", error.ts_us, message, conduct.orders[-1:], error.fault)


def idleness(conduct: Conduct, ts_us: int) -> Iterator[Charge]:
    if not conduct.orders:
        message = "no order of its was accepted"
        if conduct.rejections:
            message += f"; the first was refused because {conduct.rejections[0].message}"
        elif not conduct.calls and not conduct.lapses.streams():
            message += ", and no valid request came"
        yield Charge("never_traded", ts_us, message)
