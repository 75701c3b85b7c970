"""No account spends more than it may, in any mode and under any self-trade rule."""

from collections import Counter
from decimal import Decimal
from random import Random

import pytest

from protocol.journal import commands, events
from protocol.money import NANOS
from tests.core import Core
from tests.flow import TIMING, TRADERS

MODES = {
    "cda": {"mode": "cda"},
    "fba": {"mode": "fba"},
    "ama": {"mode": "ama"},
    "dark ama": {"mode": "ama", "transparency": "price"},
    "dealer": {"mode": "dealer", "settings": {"price": "30", "max_vol": 4, "impact_ticks": 6}},
}


def wild_flow(seed):
    """Prices far apart and accounts near their limits, so that a wrong valuation shows."""
    random, placed = Random(seed), []
    for number in range(300):
        who, roll = random.choice([*TRADERS, "rich"]), random.random()
        price = random.choice([0, 0, 1, 2, 10, 30, 31, 100, 300]) * NANOS
        if roll < 0.75 or not placed:
            placed.append((who, str(number)))
            buy, qty = random.random() < 0.5, random.randint(1, 12)
            tif = random.choice(["gtc"] * 6 + ["ioc", "fok"])
            yield commands.Place(*placed[-1], "ACME", "", buy, price, qty, tif)
        elif roll < 0.85:
            yield commands.Cancel(*random.choice(placed[-20:]))
        elif roll < 0.97:
            yield commands.Amend(*random.choice(placed[-20:]), price, random.randint(1, 15))
        else:
            yield random.choice([commands.Halt(0, 3_000), commands.Resume(0)])


@pytest.mark.parametrize("mode", MODES)
def test_an_account_without_leverage_pays_for_every_share_that_it_comes_to_own(mode):
    purchases = Counter()
    for seed in range(20):
        core = Core(**MODES[mode], **TIMING, seed=seed)
        core.account("rich")
        for name, rule in TRADERS.items():
            core.account(name, cash=600, self_trade=rule)
        cash, held = Counter(dict.fromkeys(TRADERS, 600)), Counter()
        for step, command in enumerate(wild_flow(seed)):
            core.now_us = step * 1_000
            core.apply(command)
            trades = [event for event in core.events if isinstance(event, events.Traded)]
            for trade in trades:
                for name, qty in ((trade.buyer, trade.qty), (trade.seller, -trade.qty)):
                    held[name] += qty
                    cash[name] -= qty * trade.price
                if trade.buyer in TRADERS and held[trade.buyer] > 0:
                    purchases[trade.buyer] += 1
                    assert cash[trade.buyer] >= 0, (seed, step, trade)
    assert min(purchases[name] for name in TRADERS) > 30


@pytest.mark.parametrize("margin", ["1", "0.25"])
@pytest.mark.parametrize("mode", MODES)
def test_an_order_that_adds_risk_never_takes_more_than_was_free(mode, margin):
    checked = 0
    for seed in range(8):
        core = Core(**MODES[mode], **TIMING, seed=seed)
        core.account("rich")
        for name, rule in TRADERS.items():
            core.account(name, cash=600, margin=margin, self_trade=rule)
        for step, command in enumerate(wild_flow(seed)):
            core.at(step)
            if not isinstance(command, commands.Place) or command.account == "rich":
                core.apply(command)
                continue
            before = core.statement(command.account)
            own = core.engine.context.accounts[command.account]
            sign, held = 1 if command.buy else -1, sum(each.qty for each in before.positions)
            others = sum(order.left for order in own.orders.values() if order.buy == command.buy)
            core.apply(command)
            trades = [event for event in core.events if isinstance(event, events.Traded)]
            rests = command.price_nanos and command.id in own.orders and not trades
            if rests and command.qty + others + sign * held > 0:
                assert core.statement(command.account).free >= 0, (seed, step)
                checked += 1
            elif mode == "cda":
                prices = [
                    trade.price
                    for trade in trades
                    if command.id in (trade.buy_id, trade.sell_id) and trade.buyer != trade.seller
                    for _ in range(trade.qty)
                ]
                opened = sum(prices[max(0, -sign * held) :])
                assert not opened or opened * Decimal(margin) <= before.free, (seed, step)
    assert checked > 100


@pytest.mark.parametrize(
    ("rule", "outcome"),
    [
        ("cancel_resting", ("rejected", "x", "buying_power")),
        ("cancel_incoming", ("cancelled", "x", 100, "self_trade")),
        ("cancel_both", ("cancelled", "x", 100, "self_trade")),
        ("allow", ("trade", "x", "own", 100, 1)),
    ],
)
def test_a_market_buy_is_valued_at_what_its_self_trade_rule_leaves_of_the_book(rule, outcome):
    core = Core()
    core.account("X", cash=300, self_trade=rule)
    core.sell("A", 100, at=100)
    core.sell("own", 100, at=1, by="X")
    assert core.buy("x", 100, by="X")[-1] == outcome
    assert core.statement("X").cash == 300


def test_the_dearest_shares_of_a_reversal_are_the_ones_to_pay_for():
    core = Core()
    core.holder("X", -10, at=1, margin="1", cash=520)
    core.sell("A", 10, at=1)
    core.sell("B", 10, at=100)
    assert core.buy("x", 20, by="X") == [("rejected", "x", "buying_power")]
    assert core.events[0].message.endswith("1000.00 needed, 510.00 free")


def test_a_sale_may_not_turn_a_resting_exit_into_a_short_beyond_the_account():
    core = Core()
    core.holder("X", 10, at=100, margin="1", cash=2_000)
    core.buy("A", 10, at=100)
    assert core.sell("exit", 10, at=1_000, by="X") == []
    assert core.sell("now", 10, by="X") == [("rejected", "now", "buying_power")]
