"""Seeded order flow, crowded into few prices and accounts so that the awkward cases are common."""

from decimal import Decimal
from random import Random

from protocol.journal import commands
from protocol.money import NANOS

TRADERS = {"A": "cancel_resting", "B": "cancel_incoming", "C": "cancel_both", "D": "allow"}
TIMING = {"interval": "4ms", "call": "3ms", "limit": "8ms"}


def random_rules(mode, seed):
    random = Random(seed)
    return {
        "mode": mode,
        "pricing": random.choice(["midpoint", "reference"]),
        "allocation": random.choice(["pro_rata", "time"]),
        "restart_on": random.choice(["price", "imbalance", "order"]),
        "transparency": random.choice(["price", "levels", "orders"]),
    }


def random_flow(seed, length=150):
    """Yields each command with its time in microseconds."""
    random, now_us, placed = Random(seed), 0, []
    for number in range(length):
        now_us += random.choice([0, 0, 0, 1_000, 1_000, 3_000])
        price, roll = random.randint(97, 103) * NANOS, random.random()
        if roll < 0.65 or not placed:
            placed.append((random.choice(list(TRADERS)), str(number)))
            yield (
                now_us,
                commands.Place(
                    *placed[-1],
                    symbol="ACME",
                    venue="",
                    buy=random.random() < 0.5,
                    price_nanos=price if random.random() < 0.9 else 0,
                    qty=random.randint(1, 9),
                    tif=random.choice(["gtc"] * 7 + ["ioc", "ioc", "fok"]),
                    post_only=random.random() < 0.07,
                    ttl_us=random.choice([0, 0, 0, 0, 2_000, 7_000]),
                ),
            )
        elif roll < 0.8:
            yield now_us, commands.Cancel(*random.choice(placed[-12:]))
        else:
            change = random.choice([(price, None), (0, random.randint(0, 12)), (price, 6)])
            yield now_us, commands.Amend(*random.choice(placed[-12:]), *change)
    yield now_us + 50_000, commands.Tick()


def with_conditions(flow, seed):
    """Makes a third of the orders stops or take-profits, and lets a quarter only reduce."""
    random = Random(seed)
    for now_us, command in flow:
        stop = random.randint(97, 103) * NANOS * (random.random() < 0.33)
        if isinstance(command, commands.Place):
            given = (stop, bool(stop) and random.random() < 0.4, random.random() < 0.25)
            command.conditions = commands.Conditions(*given) if any(given) else None
        elif isinstance(command, commands.Amend):
            command.stop_nanos = stop
        yield now_us, command


LEVERAGED = {
    "A": {"margin": "0.01"},
    "B": {"margin": "0.02"},
    "C": {"margin": "0.1", "margin_mode": "cross", "cash": 120},
    "D": {"margin": "0.02", "margin_mode": "cross", "cash": 45},
}


def open_leveraged(core, spot=""):
    """The flow's traders, on margins so thin that its prices sweep them out again and again."""
    for name, terms in LEVERAGED.items():
        core.account(name, **{"cash": 10**5, **terms}, self_trade=TRADERS[name], short=name != spot)


def stormy_flow(seed):
    """The flow over two symbols and two venues, with the operator stepping in now and then."""
    random = Random(seed)
    for now_us, command in random_flow(seed, 250):
        if isinstance(command, commands.Place):
            command.symbol, command.venue = random.choice(
                [("ACME", "")] * 4 + [("ACME", "east"), ("BOLT", "")]
            )
        yield now_us, command
        if random.random() < 0.06:
            who = random.choice(list(TRADERS))
            yield (
                now_us,
                random.choice(
                    [
                        commands.Halt(0, 4_000),
                        commands.Resume(0),
                        commands.Deposit(who, Decimal(random.choice([-20, 30]))),
                        commands.Kill(who, random.random() < 0.2),
                        commands.ChangeMarket(0, None),
                    ]
                ),
            )
