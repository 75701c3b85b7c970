from engine.whatif.cascade import cascade
from protocol.api.risk import AskCascade
from protocol.settings.markets import Breaker
from tests.core import Pit


def test_a_halt_ends_the_story_and_other_symbols_stay_out_of_it():
    pit = Pit(breaker=Breaker(kind="halt", duration="30s"))
    pit.add_market("BOLT")
    pit.holder("unrelated", 5, 100, "0.04", symbol="BOLT")
    pit.trade_at(50, symbol="BOLT")
    pit.holder("X", 100, 100, "0.04")
    pit.trade_at(100)
    pit.buy("near", 10, at=94)
    pit.buy("far", 200, at=80)
    found = cascade(pit.engine, AskCascade(0, False, 10))
    assert (found.halted, found.last_price, found.steps[1].unfilled) == (True, 94, 100)
    assert [each.account for each in found.pending] == ["X"]
