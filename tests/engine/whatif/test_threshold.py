from random import Random

import pytest

from engine.core import recovery
from engine.modes import new_engine
from engine.whatif import threshold as search
from engine.whatif.threshold import threshold
from protocol.api.risk import AskThreshold
from protocol.journal import commands
from protocol.money import NANOS
from tests.core import Core
from tests.engine.core.test_liquidation import example_2


def last_after(state, buy, qty):
    engine = new_engine()
    recovery.restore(engine, state)
    engine.apply(commands.SetAccount("brute", unlimited=True), 0)
    engine.apply(commands.Place("brute", "force", "ACME", "", buy, 0, qty), 0)
    engine.apply(commands.Tick(), 10**9)
    return engine.markets[0].last_price


def random_book(mode, seed):
    random, core = Random(seed), Core(mode, mirrored=seed % 2 == 1)
    names = ["plain"]
    for name in "ABCDE":
        terms = {"margin_mode": "cross", "cash": random.randint(40, 120)} if name == "E" else {}
        held = random.choice([-1, 1, 1, 1]) * random.randint(1, 12)
        core.holder(name, held, random.randint(95, 103), f"0.0{random.randint(1, 6)}", **terms)
        names.append(name)
    for number in range(14):
        side, price = random.choice(
            [("buy", random.randint(88, 99))] * 3 + [("sell", random.randint(101, 106))]
        )
        core.place(side, str(number), random.randint(1, 12), price, by=random.choice(names))
    return core


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
@pytest.mark.parametrize("seed", range(14))
def test_it_equals_brute_force_on_random_books(monkeypatch, mode, seed):
    monkeypatch.setattr(search, "SEARCH_WITHIN_S", 200)  # However busy the machine is.
    core = random_book(mode, seed)
    state, buy = recovery.snapshot(core.engine), core.mirrored
    lasts = {qty: last_after(state, buy, qty) for qty in range(1, 200)}
    for move in (3, 7, 11):
        target = 100 + move if buy else 100 - move
        enough = [
            q for q, last in lasts.items() if last and (last >= target if buy else last <= target)
        ]
        found = threshold(core.engine, AskThreshold(0, buy, target * NANOS))
        assert (found.qty, found.reachable, found.exact) == (
            min(enough, default=None),
            bool(enough),
            True,
        )
    assert recovery.snapshot(core.engine) == state


def test_it_finds_a_small_sale_that_does_what_larger_ones_do_not(monkeypatch):
    core = Core()
    core.holder("X", 10, 100, "0.05")
    for name, qty, price in (("top", 20, 99), ("own", 100, 94), ("low", 500, 80)):
        core.buy(name, qty, at=price, by="X" if name == "own" else None)
    state = recovery.snapshot(core.engine)
    assert [last_after(state, False, qty) for qty in (21, 70, 121)] == [80, 94, 80]
    question = AskThreshold(0, False, 80 * NANOS)
    assert threshold(core.engine, question).qty == 21
    monkeypatch.setattr(search, "SEARCH_WITHIN_S", 0)
    hurried = threshold(core.engine, question)
    assert (hurried.qty, hurried.exact) == (121, False)


def test_tsang_example_2():
    engine = example_2().engine
    found = threshold(engine, AskThreshold(0, False, 1_560_000_000))
    assert (found.qty, found.qty_without_closures) == (4_501, 8_501)
    assert not threshold(engine, AskThreshold(0, False, 1_550_000_000)).reachable
    assert threshold(engine, AskThreshold(0, True, 1_625_000_000)).qty == 5_001


def test_a_percentage_counts_from_the_last_trade_and_a_dealer_never_runs_dry():
    core = Core("dealer", settings={"max_vol": 10})
    core.buy("b", 1)
    found = threshold(core.engine, AskThreshold(0, True, share_nanos=NANOS // 10))
    assert (found.last_price, found.target, found.qty) == (101, 112, 111)
    assert threshold(core.engine, AskThreshold(0, False, 200 * NANOS)).qty == 0
