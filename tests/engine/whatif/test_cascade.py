from engine.whatif.cascade import cascade
from protocol.api.risk import AskCascade
from protocol.settings.markets import Breaker
from tests.core import Core


def test_a_halt_ends_the_story_and_other_symbols_stay_out_of_it():
    core = Core(breaker=Breaker(kind="halt", duration="30s"))
    core.add_market("BOLT")
    core.holder("unrelated", 5, 100, "0.04", symbol="BOLT")
    core.trade_at(50, symbol="BOLT")
    core.holder("X", 100, 100, "0.04")
    core.trade_at(100)
    core.buy("near", 10, at=94)
    core.buy("far", 200, at=80)
    found = cascade(core.engine, AskCascade(0, False, 10))
    assert (found.halted, found.last_price, found.steps[1].unfilled) == (True, 94, 100)
    assert [each.account for each in found.pending] == ["X"]
