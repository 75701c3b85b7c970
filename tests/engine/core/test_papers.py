"""The worked examples of Sun (2023) and of Tsang, Olsen and Masry (2012)."""

import pytest

from tests.core import Core


def test_sun_section_3_2():
    core = Core(tick="0.01")
    core.sell("a1", 3, at="102.00")
    core.sell("a2", 2, at="101.50")
    core.buy("b1", 4, at="100.00")
    assert core.buy("b2", 2, at="101.00") == []
    assert core.bids == [("b2", 2, "101.00"), ("b1", 4, "100.00")]
    assert core.sell("a3", 3, at="101.00") == [("trade", "b2", "a3", 2, "101.00")]
    assert core.bids == [("b1", 4, "100.00")]
    assert core.asks == [("a3", 1, "101.00"), ("a2", 2, "101.50"), ("a1", 3, "102.00")]


def sun_appendix_a(mode, arrival):
    core = Core(mode, tick="0.01")
    for name, price in zip("ACE", ("100.0", "100.1", "100.2"), strict=True):
        core.sell(name, 1, at=price)
    for name, price in zip("BDF", ("99.9", "99.8", "99.7"), strict=True):
        core.buy(name, 1, at=price)
    told = core.clear()
    for name in arrival:
        told += core.sell(name, 1, at="100.0") if name == "I" else core.buy(name, 1, at="100.1")
    return [(buyer + seller, price) for _, buyer, seller, _, price in told + core.clear()]


@pytest.mark.parametrize(
    ("arrival", "trades"),
    [
        ("GHI", [("GA", "100.00"), ("HC", "100.10")]),
        ("GIH", [("GA", "100.00"), ("HI", "100.00")]),
        ("IGH", [("GA", "100.00"), ("HI", "100.00")]),
    ],
)
def test_sun_appendix_a(arrival, trades):
    assert sun_appendix_a("cda", arrival) == trades
    # The thesis prices its two batch trades differently. One uniform price is 100.05.
    assert sun_appendix_a("fba", arrival) == [("GA", "100.05"), ("HI", "100.05")]


def test_tsang_example_1():
    core = Core(tick="0.01")
    for number, qty in enumerate((2500, 2000, 2500, 1500, 4000)):
        core.buy(f"O{number + 1}", qty, at=f"1.{60 - number}")
    for number, qty in enumerate((3000, 2000, 1500)):
        core.sell(f"O{number + 6}", qty, at=f"1.{61 + number}")
    assert core.sell("O9", 5000) == [
        ("trade", "O1", "O9", 2500, "1.60"),
        ("trade", "O2", "O9", 2000, "1.59"),
        ("trade", "O3", "O9", 500, "1.58"),
    ]
    assert core.buy("O10", 1000, at="1.57") == []
    assert core.buy("O11", 6000, at="1.62") == [
        ("trade", "O11", "O6", 3000, "1.61"),
        ("trade", "O11", "O7", 2000, "1.62"),
    ]
    assert core.bids == [
        ("O11", 1000, "1.62"),
        ("O3", 2000, "1.58"),
        ("O4", 1500, "1.57"),
        ("O10", 1000, "1.57"),
        ("O5", 4000, "1.56"),
    ]
    assert core.asks == [("O8", 1500, "1.63")]
