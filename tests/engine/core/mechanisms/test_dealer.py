import pytest
from msgspec import structs

from engine.modes import check_market
from protocol.errors import TickyardError
from protocol.journal import commands
from protocol.settings.markets import MarketSettings
from tests.core import Core
from tickyard import Dealer

SETTINGS = {"max_vol": 10, "spread_ticks": 4, "impact_ticks": 2}


@pytest.fixture
def core(open_core):
    return open_core("dealer", settings=SETTINGS)


def deals(told):
    return [each[3:] for each in told if each[0] == "trade"]


def quotes(core):
    return [side[0][1:] for side in (core.bids, core.asks)]


def test_it_takes_max_vol_and_requotes_between_slices(core):
    assert quotes(core) == [(10, 98), (10, 102)]
    assert deals(core.sell("s", 25)) == [(10, 98), (10, 96), (5, 94)]
    assert quotes(core) == [(10, 93), (10, 97)]


def test_a_limit_order_waits_until_the_quote_comes_to_it(core):
    assert deals(core.sell("s", 25, at=97)) == [(10, 98)]
    assert deals(core.buy("b", 10)) == [(10, 100), (10, 98)]
    assert core.asks[0] == ("s", 5, 97)


def test_traders_never_deal_with_each_other_until_the_mode_changes(core):
    core.sell("s", 1, at=99)
    assert core.buy("b", 1, at=101) == []
    told = core.apply(commands.ChangeMarket(0, structs.replace(core.market.settings, mode="cda")))
    assert (deals(told), core.bids, core.asks) == ([(1, 100)], [], [])


def test_a_cascade_runs_through_the_dealer(core):
    core.holder("X", 20, 100, "0.03")
    assert deals(core.sell("s", 11)) == [(10, 98), (1, 96), (10, 96), (10, 94)]


def test_small_orders_move_the_quotes_no_further_than_one_large_one(core):
    for number in range(10):
        core.buy(str(number), 1, by="X")
    assert quotes(core) == [(10, 100), (10, 104)]


def test_a_huge_closure_is_dealt_in_turns():
    core = Core("dealer", settings={"max_vol": 1, "impact_ticks": 0})
    core.holder("X", 2_500, 200, "0.01")
    assert [len(deals(told)) for told in (core.sell("s", 1), core.at(50), core.at(100))] == [
        1_001,
        1_000,
        500,
    ]


def test_buying_power_ends_a_sweep():
    core = Core("dealer", settings=SETTINGS)
    core.account("X", cash=2_500)
    assert core.buy("b", 10**9, by="X")[-1] == ("cancelled", "b", 10**9 - 20, "buying_power")


def test_a_halt_takes_the_quotes_away_and_its_end_brings_them_back(core):
    core.apply(commands.Halt(0))
    assert (core.bids, core.asks) == ([], [])
    core.apply(commands.Resume(0))
    assert quotes(core) == [(10, 98), (10, 102)]


class Widening(Dealer):
    def requote(self, bid, ask, bought):
        return bid - 5, ask + 5


def test_the_requoting_function_can_be_replaced(open_core):
    assert deals(open_core(f"{__name__}:Widening", settings=SETTINGS).sell("s", 20)) == [
        (10, 98),
        (10, 93),
    ]


@pytest.mark.parametrize(
    "settings",
    [{"max_vol": 0}, {"maxvol": 5}, {"price": "x"}, {"price": "1e999999"}, {"impact_ticks": 0.5}],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(TickyardError, match="dealer's"):
        check_market(MarketSettings(symbol="X", mode="dealer", settings=settings))
