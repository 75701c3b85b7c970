from collections import Counter
from random import Random

import msgspec
import pytest

from engine.core import recovery
from engine.invariants import violations
from engine.modes import new_engine
from protocol.api.codec import MSGPACK
from protocol.journal import commands, events
from protocol.journal.state import State
from protocol.money import NANOS
from tests.core import Core
from tests.engine.core.reference import Order, Reference
from tests.flow import TIMING, TRADERS, random_flow, random_rules

pytestmark = pytest.mark.parametrize("mode", ["cda", "fba", "ama"])


def tell_reference(reference, command, now_us):
    reference.advance(now_us)
    if isinstance(command, commands.Place):
        price, qty = command.price_nanos // NANOS or None, command.qty
        terms = (command.tif, command.post_only, TRADERS[command.account])
        expires = now_us + command.ttl_us if command.ttl_us else None
        reference.new(
            Order(command.id, command.account, command.buy, price, qty, qty, *terms, expires)
        )
    elif isinstance(command, commands.Cancel):
        reference.cancel(command.id)
    elif isinstance(command, commands.Amend):
        reference.amend(command.id, command.price_nanos // NANOS, command.qty)


@pytest.mark.parametrize("seed", range(60))
def test_the_engine_agrees_with_a_plain_matcher(mode, seed):
    rules = random_rules(mode, seed)
    core, reference = Core(**rules, **TIMING, seed=seed), Reference(rules, 4_000, 3_000, 8_000)
    for name, rule in TRADERS.items():
        core.account(name, self_trade=rule)
    fills = reference.lottery = Counter()
    for core.now_us, command in random_flow(seed):
        core.apply(command)
        for trade in (event for event in core.events if isinstance(event, events.Traded)):
            for name in (trade.buy_id, trade.sell_id):
                fills[trade.ts_us, name, trade.price] += trade.qty
        tell_reference(reference, command, core.now_us)
        assert fills == reference.fills
        for ours, buy in ((core.bids, True), (core.asks, False)):
            assert ours == [(order.id, order.left, order.price) for order in reference.side(buy)]
    assert core.market.trades > 5


def stored(value, model):
    return msgspec.msgpack.decode(MSGPACK.encode(value), type=model)


@pytest.mark.parametrize("seed", range(25))
def test_a_recovered_engine_is_the_same_and_goes_on_the_same(mode, seed):
    core = Core(**random_rules(mode, seed), **(TIMING | {"limit": "5ms..9ms"}), count=5, seed=seed)
    for name, rule in TRADERS.items():
        core.account(name, cash=3_000, margin="0.5", self_trade=rule)
    snapshot_at, crash_at = sorted(Random(seed).sample(range(150), 2))
    recovered = None
    for step, (core.now_us, command) in enumerate(random_flow(seed)):
        if step == snapshot_at:
            snapshot, kept = stored(recovery.snapshot(core.engine), State), len(core.journal)
        if step == crash_at:
            recovered, from_nothing = new_engine(), new_engine()
            recovery.restore(recovered, snapshot)
            recovery.replay(recovered, stored(core.journal[kept:], list[events.Event]))
            recovery.replay(from_nothing, stored(core.journal, list[events.Event]))
            for engine in (recovered, from_nothing):
                assert violations(engine) == []
                assert recovery.snapshot(engine) == recovery.snapshot(core.engine)
        core.apply(command)
        if recovered is not None:
            recovered.apply(command, core.now_us)
            assert recovered.take_events() == core.events


def test_a_refusal_changes_nothing_but_the_sequence_number(mode):
    core, refusals = Core(mode, **TIMING), Counter()
    for name, rule in TRADERS.items():
        core.account(name, cash=1_500, self_trade=rule)
    for now_us, command in random_flow(1, 400):
        core.at(now_us / 1000)
        before = recovery.snapshot(core.engine)
        told = core.apply(command)
        if told and told[0][0] == "rejected":
            refusals[told[0][2]] += 1
            before.accounts[list(TRADERS).index(command.account)].seq += 1
            assert recovery.snapshot(core.engine) == before
    assert refusals["buying_power"] > 5
    assert refusals["unknown_order"] > 5
