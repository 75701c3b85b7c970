"""Lots, fees, stops, reduce-only orders and spot accounts, all at once and at random."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction

import pytest

from engine.chronicle import Chronicle
from engine.core import recovery
from engine.modes import new_engine
from protocol.journal import commands, events
from protocol.journal.history import HistoryState
from protocol.journal.state import State
from protocol.money import NANOS
from tests.core import Core
from tests.engine.core.reference import Order
from tests.engine.core.reference_venue import ReferenceVenue
from tests.engine.core.test_properties import stored
from tests.engine.core.test_storms import MODES, storm
from tests.flow import TIMING, TRADERS, random_flow, random_rules, with_conditions

TERMS = {"lot": Decimal("0.5"), "min_notional": Decimal(100)}
TERMS |= {"maker_fee": "-2bp", "taker_fee": "0.1%", "auction_fee": "0.03"}
POSITIONS = {"A": 15, "B": -12, "C": 8, "D": 20}


def fee(account, role, value, qty):
    if (account, role) == ("B", "taker"):
        return value * Fraction(1, 200)
    return {
        "maker": value * -2 / 10_000,
        "taker": value / 1_000,
        "auction": Fraction(3, 100) * qty,
    }[role]


def tell(reference, command, now_us):
    reference.advance(now_us)
    if isinstance(command, commands.Place):
        given, qty = command.conditions or commands.Conditions(), command.qty
        head = (command.id, command.account, command.buy, command.price_nanos // NANOS or None)
        terms = (command.tif, command.post_only, TRADERS[command.account])
        expires = now_us + command.ttl_us if command.ttl_us else None
        conditions = (given.stop_nanos // NANOS or None, given.take_profit, given.reduce_only)
        reference.new(Order(*head, qty, qty, *terms, expires, 0, *conditions))
    elif isinstance(command, commands.Cancel):
        reference.cancel(command.id)
    elif isinstance(command, commands.Amend):
        prices = command.price_nanos // NANOS, command.stop_nanos // NANOS
        reference.amend(command.id, prices[0], command.qty, prices[1])


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
def test_the_engine_agrees_with_a_plain_venue(mode):
    seen = Counter()
    for seed in range(60):
        rules = random_rules(mode, seed)
        core = Core(**rules, **TIMING, **TERMS, seed=seed)
        terms = {"lot": Fraction(1, 2), "least": 100, "fees": fee, "spot": "AD"}
        reference = ReferenceVenue(rules, 4_000, 3_000, 8_000, **terms, positions=POSITIONS)
        for name, rule in TRADERS.items():
            own = {"short": name not in "AD", "fees": (None, "0.5%" if name == "B" else None, None)}
            core.account(name, self_trade=rule, positions=[("ACME", POSITIONS[name], 0)], **own)
        fills, accounts = Counter(), core.engine.context.accounts
        reference.lottery = fills
        for core.now_us, command in with_conditions(random_flow(seed, 200), seed):
            core.apply(command)
            for trade in (event for event in core.events if isinstance(event, events.Traded)):
                for name in (trade.buy_id, trade.sell_id):
                    fills[trade.ts_us, name, trade.price] += trade.qty
            tell(reference, command, core.now_us)
            assert fills == reference.fills, (seed, command)
            for ours, buy in ((core.bids, True), (core.asks, False)):
                assert ours == [(o.id, o.left, o.price) for o in reference.side(buy)], seed
            waiting = [(o.id, o.left, o.stop_price) for o in core.market.stops.waiting.values()]
            assert waiting == [(o.id, o.left, o.stop) for o in reference.waiting()], seed
        cash = {name: Fraction(account.cash, NANOS) for name, account in accounts.items()}
        assert (cash, sum(cash.values())) == ({name: reference.cash[name] for name in cash}, 0)
        seen.update(
            getattr(e, "code", "") or getattr(e, "reason", "") or type(e) for e in core.journal
        )
    common = (events.Triggered, "reduce_only", "not_held", "would_trigger", "min_notional")
    assert min(seen[what] for what in common) > 100


def rich_storm(mode, seed):
    return storm(mode, seed, TERMS | {"lot": Decimal(1)}, with_conditions, spot="B")


@pytest.mark.parametrize("mode", MODES)
def test_in_any_cascade_reduce_only_never_opens_and_spot_never_goes_short(mode):
    seen = Counter()
    for seed in range(30):
        *_, (core, _) = rich_storm(mode, seed)
        held, reducing = Counter(), set()
        for event in core.journal:
            seen[type(event)] += 1
            if isinstance(event, events.Accepted) and event.conditions:
                reducing |= {(event.account, event.id)} if event.conditions.reduce_only else set()
            if isinstance(event, events.Traded):
                symbol = core.engine.markets[event.market].settings.symbol
                sides = [(event.buyer, event.buy_id, 1), (event.seller, event.sell_id, -1)]
                for name, id, sign in sides:
                    seen["reduced"] += (name, id) in reducing
                    assert (name, id) not in reducing or -sign * held[name, symbol] >= event.qty
                for name, _, sign in sides:
                    held[name, symbol] += sign * event.qty
                assert held["B", symbol] >= 0
    assert min(seen[what] for what in ("reduced", events.Triggered, events.MarginCalled)) > 10


@pytest.mark.parametrize("mode", MODES)
def test_a_restart_changes_nothing_in_the_core_or_in_its_history(mode):
    for seed in range(12):
        engines, whole, restarted, told = [], Chronicle(), Chronicle(), 0
        for step, (core, command) in enumerate(rich_storm(mode, seed)):
            for engine in engines:
                engine.apply(command, core.now_us)
                assert engine.take_events() == core.events, (seed, step)
            for chronicle in (whole, restarted):
                chronicle.add(core.journal[told:])
            told = len(core.journal)
            if step == 30 + 15 * seed:
                engines = [new_engine(), new_engine()]
                recovery.restore(engines[0], stored(recovery.snapshot(core.engine), State))
                recovery.replay(engines[1], stored(core.journal, list[events.Event]))
                restarted = Chronicle(stored(restarted.state(), HistoryState))
        assert [recovery.snapshot(each) for each in engines] == [recovery.snapshot(core.engine)] * 2
        assert restarted.state() == whole.state()


@pytest.mark.parametrize("mode", MODES)
def test_a_spot_account_never_spends_what_it_lacks(mode):
    refusals = 0
    for seed in range(30):
        core = Core(**random_rules(mode, seed), **TIMING, **TERMS, seed=seed)
        for name, rule in TRADERS.items():
            held = [("ACME", 10, 50 * NANOS)]
            core.account(name, cash=1_100, self_trade=rule, short=False, positions=held)
        for core.now_us, command in with_conditions(random_flow(seed), seed):
            refusals += any("buying_power" in told for told in core.apply(command))
            for name in TRADERS:
                assert min(balance.free for balance in core.statement(name).balances) >= 0, seed
    assert refusals > 100
