"""Fees, minimums and amounts in every mode, also while the rules change under open orders."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction
from math import ceil
from random import Random

import pytest
from msgspec import structs

from engine.core import recovery
from engine.modes import new_engine
from protocol.journal import commands, events
from protocol.journal.state import State
from protocol.money import NANOS
from tests.core import Core
from tests.engine.core.test_properties import stored
from tests.engine.core.test_storms import MODES
from tests.flow import TIMING, TRADERS, random_flow, random_rules, with_conditions

FEES = [None, None, "0.1%", "3%", "-1bp", "0.25", "150"]  # The last is more than a lot is worth.
NAMES = ("maker_fee", "taker_fee", "auction_fee")
LEAST = 250


def change(core, **rules):
    return core.apply(commands.ChangeMarket(0, structs.replace(core.market.settings, **rules)))


def for_amount(core, id, side, qty, amount):
    core.account(id)
    worth = commands.Conditions(worth_nanos=amount * NANOS)
    return core.apply(commands.Place(id, id, "ACME", "", side == "buy", 0, qty, conditions=worth))


def fees_paid(core):
    return [(e.buy_fee, e.sell_fee) for e in core.journal if isinstance(e, events.Traded)]


@pytest.mark.parametrize("mode", ["fba", "ama"])
@pytest.mark.parametrize(
    ("fees", "paid"),
    [
        ({"maker_fee": "1%", "taker_fee": "3%"}, "20"),
        ({"taker_fee": "3%"}, "15"),
        ({"maker_fee": "-0.5", "taker_fee": "1%"}, "2.5"),
        ({"maker_fee": "1%", "taker_fee": "3%", "auction_fee": "0"}, "0"),
    ],
)
def test_an_auctions_fee_is_the_mean_of_the_others_unless_it_is_given(mode, fees, paid):
    core = Core(mode, **fees)
    core.sell("s", 10, 100)
    core.buy("b", 10, 100)
    core.clear()
    assert fees_paid(core) == [(Decimal(paid), Decimal(paid))]


def test_the_mean_is_of_an_accounts_own_fees():
    core = Core("fba", maker_fee="1%", taker_fee="3%")
    core.account("member", fees=("0", None, None))
    core.sell("s", 10, 100)
    core.buy("b", 10, 100, by="member")
    core.clear()
    assert fees_paid(core) == [(15, 20)]


def test_a_new_fee_cancels_only_the_latest_bids_that_it_makes_unaffordable():
    core = Core()
    core.account("spot", cash=1_000, short=False)
    for id in "abcd":
        core.buy(id, 1, 250, by="spot")
    assert change(core, maker_fee="1%") == [("cancelled", "d", 1, "buying_power")]
    assert core.statement("spot").margin_reserved == Decimal("757.5")


def test_a_post_only_bid_must_be_able_to_pay_for_the_auction_that_ends_a_halt():
    core = Core(taker_fee="2%")
    core.account("spot", cash=1_000, short=False)
    core.buy("b", 10, 100, by="spot", post_only=True)
    assert ("cancelled", "b", 10, "buying_power") in core.apply(commands.Halt(0))


def test_a_sale_whose_fee_is_more_than_it_fetches_needs_the_rest():
    core = Core(taker_fee="5")
    core.holder("spot", 10, 1, "1", cash=20, short=False)
    core.buy("b", 10, 1)
    assert core.sell("s", 10, 1, by="spot") == [("rejected", "s", "buying_power")]
    core.sell("r", 10, 1, by="spot", reduce_only=True)
    assert (fees_paid(core), core.statement("spot").cash) == ([(0, 20)], 0)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("transparency", ["orders", "price"])
def test_a_market_order_meets_the_minimum_before_the_first_trade(mode, transparency):
    core = Core(mode, min_notional=Decimal(LEAST), transparency=transparency)
    core.sell("s", 10, 101)
    told = core.buy("small", 2) + core.clear()
    assert [each[-1] for each in told if each[1] == "small"] == ["min_notional"]
    core.buy("enough", 3)
    core.clear()
    assert core.market.volume == 3


@pytest.mark.parametrize("mode", ["fba", "ama"])
def test_an_order_for_an_amount_is_cut_down_at_the_auctions_price(mode):
    core = Core(mode)
    core.sell("s", 10, 45)
    for_amount(core, "b", "buy", 10, 100)
    assert core.clear() == [("amended", "b", 2, None), ("trade", "b", "s", 2, 45)]


def test_an_order_for_an_amount_stops_where_a_dealers_quotes_have_used_it_up():
    core = Core("dealer", settings={"price": "10", "max_vol": 2, "impact_ticks": 10})
    for_amount(core, "b", "buy", 9, 100)
    assert core.statement("b").cash == -(2 * 11 + 2 * 21 + 1 * 31)
    assert core.market.recall("held") == -5


def changing_flow(mode, seed):
    """Spot accounts with little cash, and an operator who keeps changing what they pay."""
    random = Random(seed)
    rules = random_rules(mode, seed) | TIMING | {"settings": {"max_vol": 3}}
    core = Core(**rules, min_notional=Decimal(LEAST), seed=seed)
    terms = {"short": False, "positions": [("ACME", 10, 50 * NANOS)], "cash": Decimal(1_200)}
    for name, rule in TRADERS.items():
        core.apply(commands.SetAccount(name, self_trade=rule, **terms))
    for core.now_us, command in with_conditions(random_flow(seed), seed):
        is_plain = isinstance(command, commands.Place) and command.conditions is None
        if is_plain and random.random() < 0.15:
            command.price_nanos, command.post_only = 0, False
            command.conditions = commands.Conditions(worth_nanos=random.randint(250, 600) * NANOS)
        yield core, command
        if random.random() < 0.12:
            fees = {name: random.choice(FEES) for name in NAMES}
            now = core.market.settings
            choices = [
                commands.ChangeMarket(0, structs.replace(now, **fees)),
                commands.ChangeMarket(0, structs.replace(now, mode=random.choice([mode, *MODES]))),
                commands.SetAccount(random.choice("ABCD"), fees=tuple(fees.values()), **terms),
                commands.Halt(0, 3_000),
            ]
            yield core, random.choice(choices)


def listed_fee(given, role, value, qty):
    def exact(text):
        if text is None:
            return 0
        for unit, parts in (("%", 100), ("bp", 10_000)):
            if text.endswith(unit):
                return value * Fraction(text.removesuffix(unit)) / parts
        return qty * Fraction(text)

    maker, taker, auction = given
    fees = {"maker": exact(maker), "taker": exact(taker), "auction": exact(auction)}
    if auction is None:
        fees["auction"] = Fraction(fees["maker"] + fees["taker"], 2)
    return Fraction(ceil(fees[role] * NANOS), NANOS)


@pytest.mark.parametrize("mode", MODES)
def test_whatever_changes_cash_stays_above_zero_and_each_trade_pays_what_is_listed(mode):
    seen = Counter()
    for seed in range(40):
        usual, own, budgets = (None,) * 3, {}, {}
        for core, command in changing_flow(mode, seed):
            core.apply(command)
            for event in core.events:
                seen[getattr(event, "reason", type(event))] += 1
                if isinstance(event, events.MarketSet):
                    usual = tuple(getattr(event.settings, name) for name in NAMES)
                elif isinstance(event, events.AccountSet):
                    own[event.terms.name] = event.terms.fees
                elif isinstance(event, events.Accepted) and event.conditions:
                    budgets[event.id] = event.conditions.worth_nanos // NANOS or None
                for side in ("buy", "sell") if isinstance(event, events.Traded) else ():
                    name, value = getattr(event, f"{side}er"), event.price * event.qty
                    given = [a or b for a, b in zip(own.get(name, usual), usual, strict=True)]
                    role = "taker" if event.taker == side else "maker" if event.taker else "auction"
                    due = listed_fee(given, role, value, event.qty)
                    paid = Fraction(getattr(event, f"{side}_fee"))
                    assert paid == due or (side == "sell" and value <= paid < due), (seed, event)
                    id = getattr(event, f"{side}_id")
                    if name in TRADERS and budgets.get(id) is not None:
                        budgets[id] -= value
                        assert budgets[id] >= 0, (seed, event)
            for name in TRADERS:
                assert min(each.free for each in core.statement(name).balances) >= 0, (seed, name)
    assert min(seen[what] for what in ("buying_power", "amount", events.FeesReserved)) > 3, seen


@pytest.mark.parametrize("mode", MODES)
def test_a_restart_keeps_budgets_and_what_is_set_aside(mode):
    for seed in range(15):
        engines = []
        for step, (core, command) in enumerate(changing_flow(mode, seed)):
            core.apply(command)
            for engine in engines:
                engine.apply(command, core.now_us)
                assert engine.take_events() == core.events, (seed, step)
            if core.market.budgets or step % 40 == 39:
                engines = [new_engine(), new_engine()]
                recovery.restore(engines[0], stored(recovery.snapshot(core.engine), State))
                recovery.replay(engines[1], stored(core.journal, list[events.Event]))
        assert [recovery.snapshot(each) for each in engines] == [recovery.snapshot(core.engine)] * 2


def test_orders_that_an_earlier_release_left_short_of_their_fee_are_checked_at_a_start():
    core = Core()
    core.account("spot", cash=1_000, short=False)
    core.buy("b", 10, 100, by="spot")
    dearer = structs.replace(core.market.settings, maker_fee="1%")
    recovery.replay(core.engine, [structs.replace(core.market.rules, settings=dearer)])
    assert core.apply(commands.RenewReserves()) == [("cancelled", "b", 10, "buying_power")]
