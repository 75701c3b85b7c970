"""Rounds in the core: how they are scored and settled, and that recovery agrees."""

from decimal import Decimal
from random import Random

import msgspec
import pytest

from engine.core import recovery, room
from engine.invariants import violations
from engine.modes import new_engine
from protocol.api.codec import MSGPACK
from protocol.journal import commands, events
from protocol.journal.room import VALUE_KEY
from protocol.journal.state import State
from protocol.money import NANOS
from tests.core import Core

MODES = ["cda", "fba", "ama"]


def start(core, mode=""):
    number = len(core.engine.context.room.started) + 1
    return core.apply(commands.StartRound(number, "", mode, 10**6))


def end(core, value=None):
    if value is not None:
        core.apply(commands.Remember("ACME", VALUE_KEY, int(Decimal(value) * NANOS)))
    core.apply(commands.EndRound(len(core.engine.context.room.started)))
    return core.engine.context.room.ended[-1].profits


def holding(core, name):
    account = core.statement(name)
    return account.cash, sum(held.qty for held in account.positions)


def declined(core):
    return [event.code for event in core.events if type(event) is events.Declined]


@pytest.mark.parametrize("mode", MODES)
def test_positions_settle_at_the_true_value_and_everyone_is_level_again(mode):
    core = Core()
    core.account("ann", 5_000)
    core.account("ben", 5_000)
    start(core, mode)
    assert core.market.settings.mode == mode
    core.sell("s", 15, 100, by="ben")
    core.buy("b", 10, 100, by="ann")
    core.clear()
    core.sell("stop", 5, stop=50, by="ann")
    assert room.scores(core.engine.context) == {"ann": 0, "ben": 0}
    assert end(core, "103.4") == {"ann": 30, "ben": -30}  # At the nearest tick.
    assert [holding(core, name) for name in ("ann", "ben")] == [(5_000, 0)] * 2
    assert (core.asks, core.market.stops.waiting, core.market.halt.reason) == ([], {}, "round")
    assert core.statement("ann").profit == 30
    start(core)
    assert (core.market.settings.mode, core.market.halt) == ("cda", None)
    assert end(core, 90) == {"ann": 0, "ben": 0}
    assert [each.mode for each in core.engine.context.room.started] == [mode, "cda"]


def test_a_round_has_no_mode_where_its_markets_differ():
    core = Core()
    core.add_market("BETA", mode="fba")
    for mode in ("", "ama"):
        start(core, mode)
        end(core)
    assert [each.mode for each in core.engine.context.room.started] == ["", "ama"]


def test_without_a_value_the_last_trade_settles():
    core = Core()
    start(core)
    core.sell("s", 10, 100)
    core.buy("b", 10, 100)
    core.trade_at(98)
    assert [end(core)[name] for name in "bs"] == [-20, 20]


def test_an_opening_position_is_kept_and_its_drift_is_no_profit():
    core = Core(taker_fee="1%", auction_fee="1%")
    core.holder("ann", 20, 100, "1", cash=5_000, short=False)
    core.holder("idle", 20, 100, "1", cash=5_000, short=False)
    start(core)
    core.buy("b", 5, 110)
    core.sell("s", 5, 110, by="ann")
    profits = end(core, 120)
    assert (profits["ann"], profits["idle"]) == (Decimal("-55.5"), 0)  # Settling is free of fees.
    assert holding(core, "ann") == holding(core, "idle") == (3_000, 20)


def test_neither_practice_nor_a_deposit_counts():
    core = Core()
    core.account("ann", 5_000)
    core.sell("s", 10, 100)
    core.buy("b", 10, 100, by="ann")
    core.trade_at(150)
    start(core)
    assert holding(core, "ann") == (5_000, 0)
    core.apply(commands.Deposit("ann", Decimal(700)))
    core.account("late", 300)
    assert [end(core, 1)[name] for name in ("ann", "late")] == [0, 0]
    assert holding(core, "ann") == (5_000, 0)


def test_a_position_that_waits_to_be_liquidated_is_settled():
    core = Core()
    core.account("ann", 100, margin="0.1")
    start(core)
    core.sell("s", 10, 100)
    core.buy("b", 10, 100, by="ann")
    core.trade_at(50)
    assert core.statement("ann").positions[0].closing
    assert end(core, 40)["ann"] == -600
    assert (holding(core, "ann"), core.statement("ann").positions[0].closing) == ((100, 0), False)


@pytest.mark.parametrize(("held", "margin", "trigger"), [(10, "0.1", "93.6"), (-10, "1", "208")])
def test_an_opening_position_starts_a_round_equally_far_from_liquidation(held, margin, trigger):
    core, names = Core(), ("buyer", "seller", "idle")
    for name in names:
        core.holder(name, held, 100, margin)
    start(core)
    core.sell("s", 30, 104, by="seller")
    core.buy("b", 30, 104, by="buyer")
    assert set(end(core, 104).values()) == {0}
    core.holder("late", held, 100, margin)
    start(core)
    found = {
        (*holding(core, name), core.statement(name).positions[0].trigger_price)
        for name in (*names, "late")
    }
    assert found == {(10**6 - held * 100, held, Decimal(trigger))}
    assert set(end(core, 90).values()) == {0}


@pytest.mark.parametrize("margin_mode", ["isolated", "cross"])
def test_a_margin_call_does_not_reach_into_the_next_round(margin_mode):
    core = Core()
    core.holder("ann", 10, 100, "0.1", cash=100, margin_mode=margin_mode)
    start(core)
    core.trade_at(50)
    assert core.statement("ann").positions[0].closing
    end(core, 100)
    start(core)
    core.buy("b", 10, 99)
    assert (holding(core, "ann"), core.statement("ann").positions[0].closing) == ((-900, 10), False)


def test_a_round_begins_once_and_ends_once():
    core = Core()
    for command, codes in [
        (commands.EndRound(0), ["no_round"]),
        (commands.StartRound(1, "", "", 5), []),
        (commands.StartRound(1, "", "", 5), ["round_running"]),
        (commands.StartRound(2, "", "", 5), ["round_running"]),
        (commands.EndRound(1), []),
        (commands.EndRound(1), ["no_round"]),
        (commands.StartRound(1, "", "", 5), ["round_running"]),
    ]:
        core.apply(command)
        assert declined(core) == codes


def test_seats_and_names_are_given_once():
    core = Core()
    core.account("player-1")
    core.apply(commands.SetJoinCode("ABCD", 2, ""))
    for code, name, codes in [
        ("ABCD", "Ada L", []),
        ("ABCD", "ada-l", ["duplicate_account"]),
        ("ABCD", "\uff21da L", ["duplicate_account"]),
        ("OLD1", "Bo", ["wrong_code"]),
        ("ABCD", "Bo", []),
        ("ABCD", "Cy", ["room_full"]),
    ]:
        core.apply(commands.Join(code, name, commands.SetAccount("", key_digest=name.encode())))
        assert declined(core) == codes
    assert core.engine.context.room.names == {"player-2": "Ada L", "player-3": "Bo"}


@pytest.mark.parametrize("seed", range(12))
def test_random_rounds_add_up_and_recover(seed):
    random, names = Random(seed), ["ann", "ben", "cy", "di"]
    core = Core(maker_fee="0.1%" if seed % 2 else None)
    held = 5 if seed % 3 else 0
    for name in names:
        opening = [("ACME", held, 100 * NANOS)] * bool(held)
        core.account(name, 2_000, margin=random.choice(["1", "0.1"]), positions=opening)
    for number in range(4):
        start(core, random.choice(MODES))
        before, cash, lots = len(core.journal), dict.fromkeys(names, 0), dict.fromkeys(names, 0)
        for step in range(40):
            core.at(core.now_us / 1000 + random.choice([1, 60]))
            terms = random.choice([{}, {"tif": "ioc"}, {"stop": random.randint(80, 120)}])
            side, price = random.choice(["buy", "sell"]), random.randint(80, 120)
            by = random.choice(names)
            core.place(side, f"{number}-{step}", random.randint(1, 30), price, by=by, **terms)
        for trade in (event for event in core.journal[before:] if type(event) is events.Traded):
            for name, sign, fee in (
                (trade.buyer, 1, trade.buy_fee),
                (trade.seller, -1, trade.sell_fee),
            ):
                lots[name] += sign * trade.qty
                cash[name] -= sign * trade.qty * trade.price + fee
        value = random.randint(50, 150)
        assert end(core, value) == {name: cash[name] + lots[name] * value for name in names}
        assert [holding(core, name) for name in names] == [(2_000 - 100 * held, held)] * 4
    recovery.replay(replayed := new_engine(), core.journal)
    state = recovery.snapshot(core.engine)
    recovery.restore(
        restored := new_engine(), msgspec.msgpack.decode(MSGPACK.encode(state), type=State)
    )
    assert recovery.snapshot(replayed) == recovery.snapshot(restored) == state
    assert violations(replayed) == []
