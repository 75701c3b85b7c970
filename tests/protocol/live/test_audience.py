from types import SimpleNamespace

from protocol.live.audience import Audience


def test_pages_are_served_apart_in_changing_order_and_a_crowd_crowds_nobody_out():
    booked = []
    clock = SimpleNamespace(now_us=lambda: 0, call_at=lambda *call: booked.append(call))
    audience = Audience(clock, 250_000, most_each=3)
    owners = ["ann", "ben", *[""] * 500]
    audience.pages = {(owner, at): SimpleNamespace(owner=owner) for at, owner in enumerate(owners)}
    seen, firsts = set(), set()
    for _ in range(2_000):
        booked.clear()
        audience.show_all()
        times, pages = zip(*booked, strict=True)
        assert (sorted(owner for owner, _ in pages), len(set(times))) == (
            ["", "", "", "ann", "ben"],
            5,
        )
        seen |= set(pages)
        firsts.add(next(owner for owner, _ in pages if owner))
    assert (len(seen) > 490, firsts) == (True, {"ann", "ben"})
