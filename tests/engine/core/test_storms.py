"""Cascades, halts and changes of mode at random. `Core` checks the invariants each time."""

from collections import Counter
from random import Random

import pytest
from msgspec import structs

from engine.core import recovery
from engine.modes import new_engine
from protocol.journal import commands, events
from protocol.journal.state import State
from protocol.settings.markets import Breaker
from tests.core import Core
from tests.engine.core.test_properties import stored
from tests.flow import TIMING, open_leveraged, random_rules, stormy_flow

MODES = ["cda", "fba", "ama", "dealer"]
BREAKERS = [
    None,
    Breaker(kind="halt", threshold="4%", duration="5ms", window="30ms"),
    Breaker(kind="stretch", threshold="1%", extra="2ms", turnover=50, max_extra="6ms"),
]


def storm(mode, seed, terms=None, vary=lambda flow, seed: flow, spot=""):
    """Yields the core and each command that it has just applied."""
    random = Random(seed)
    rules = random_rules(mode, seed) | TIMING | {"settings": {"max_vol": 6}} | (terms or {})
    core = Core(**rules, breaker=BREAKERS[seed % 3], seed=seed)
    core.add_market("ACME", venue="east", **rules)
    core.add_market("BOLT", **rules)
    open_leveraged(core, spot)
    for core.now_us, command in vary(stormy_flow(seed), seed):
        if isinstance(command, commands.ChangeMarket):
            command.settings = structs.replace(core.market.settings, mode=random.choice(MODES))
        core.apply(command)
        yield core, command


def is_pending(engine):
    accounts = engine.context.accounts.values()
    return any(held.called_at is not None for each in accounts for held in each.positions.values())


@pytest.mark.parametrize("mode", MODES)
def test_cash_and_shares_are_conserved_through_cascades(mode):
    seen = Counter()
    for seed in range(40):
        *_, (core, _) = storm(mode, seed)
        seen.update(getattr(event, "rule", type(event)) for event in core.journal)
    assert (
        min(seen[what] for what in ("isolated", "cross", events.PositionClosed, events.HaltChanged))
        > 10
    )


@pytest.mark.parametrize("mode", MODES)
def test_a_restart_in_the_middle_of_a_pending_closure_changes_nothing(mode):
    restarts = 0
    for seed in range(20):
        recovered = []
        for step, (core, command) in enumerate(storm(mode, seed)):
            for engine in recovered:
                engine.apply(command, core.now_us)
                assert engine.take_events() == core.events, (seed, step)
            if not recovered and step > 5 * seed and is_pending(core.engine):
                restarts += 1
                recovered = [new_engine(), new_engine()]
                recovery.restore(recovered[0], stored(recovery.snapshot(core.engine), State))
                recovery.replay(recovered[1], stored(core.journal, list[events.Event]))
        for engine in recovered:
            assert recovery.snapshot(engine) == recovery.snapshot(core.engine)
    assert restarts >= 5
