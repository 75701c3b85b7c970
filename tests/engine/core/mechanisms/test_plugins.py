from pathlib import Path

import pytest

from engine.modes import find_mechanism
from protocol.errors import TickyardError
from tests.core import Core
from tickyard import AuctionMechanism, Mechanism, Refused, dealer


class AfterQuiet(AuctionMechanism):
    def on_order(self, order):
        self.admit(order)
        self.market.wake_at(self.market.now_us + self.market.settings.settings["quiet_us"])

    def on_timer(self):
        self.run_auction()


class TradesThrough(Mechanism):
    def on_order(self, order):
        if resting := self.market.book.next_match(order):
            self.market.trade(order, resting, order.price + 1, 1)


class RefusesTooLate(Mechanism):
    def on_order(self, order):
        raise Refused("late", "the order has been accepted by now")


def test_a_refusal_after_acceptance_is_a_failure_and_not_a_rejection():
    with pytest.raises(Refused):
        Core(f"{__name__}:RefusesTooLate").buy("x", 1, at=100)


def test_a_stored_mechanism_that_has_gone_refuses_orders():
    assert Core("gone.py:Gone").buy("x", 1, at=100) == [("rejected", "x", "no_mechanism")]


def test_a_mechanism_from_a_file():
    core = Core(str(Path(dealer.__file__)))
    assert core.buy("x", 1)[0][3:] == (1, 101)
    assert core.buy("y", 1, at=90, tif="fok") == [("rejected", "y", "not_supported")]


def test_a_mechanism_from_a_module_with_settings_and_a_timer():
    core = Core(f"{__name__}:AfterQuiet", settings={"quiet_us": 7_000})
    core.sell("A", 1, at=98)
    core.buy("x", 1, at=102)
    assert core.at(6) == []
    assert core.at(7) == [("trade", "x", "A", 1, 100)]


def test_a_mechanism_from_an_entry_point(tmp_path, monkeypatch):
    info = tmp_path / "quiet-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: quiet\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        f"[tickyard.mechanisms]\nquiet = {__name__}:AfterQuiet\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert find_mechanism("quiet") is AfterQuiet


def test_a_mechanism_cannot_trade_beyond_a_limit():
    core = Core(f"{__name__}:TradesThrough")
    core.sell("A", 1, at=100)
    with pytest.raises(ValueError, match="beyond the limit"):
        core.buy("x", 1, at=100)


@pytest.mark.parametrize(
    ("mode", "words"),
    [
        ("amma", "did you mean 'ama'"),
        ("nowhere:X", "no module named"),
        (f"{__name__}:No", "AfterQuiet"),
    ],
)
def test_an_unknown_mode_says_what_is_known(mode, words):
    with pytest.raises(TickyardError, match=words):
        find_mechanism(mode)
