"""A scenario is edited over its store. Each edit is applied, or the start is refused."""

import pytest
from msgspec import structs

from engine.store.layout import Keys
from protocol.errors import TickyardError
from protocol.journal.commands import SetAccount
from protocol.scenario import Scenario, bot_of
from protocol.settings.accounts import AccountSettings
from protocol.settings.markets import MarketSettings
from protocol.settings.room import RoomSettings
from protocol.settings.values import ValueSettings
from tests.live import ONE_MARKET, eventually, order, pick, start_exchange, tickyard

BEFORE = """
admin_token = "admin-key"
seed = 1
currency = "USD"

[[market]]
symbol = "ACME"
base = "ACM"
tick = "0.01"
lot = "1"

[[market]]
symbol = "BOLT"
mode = "fba"
interval = "never"

[[value]]
symbols = ["ACME"]
start = "100"
jump = "0.20"
every = "10000d"
history = "1h"

[[account]]
name = "alice"
api_key = "alice-key"
cash = "5000"
positions = [{ symbol = "ACME", qty = 10, price = "90" }]

[[account]]
name = "bob"
api_key = "bob-key"
cash = "100"
margin = "0.1"
"""
BOB = BEFORE[BEFORE.index('[[account]]\nname = "bob"') :]
BOLT = '[[market]]\nsymbol = "BOLT"\nmode = "fba"\ninterval = "never"\n'
ROOM = BEFORE + '[room]\ncode = "ABCD"\naccount = { cash = "900", max_position = 5 }\n'
BOT = '[[bot]]\nstrategy = "sniper"\nsymbol = "ACME"\n'


def edited(old, new, text=BEFORE):
    assert text.count(old) == 1
    return text.replace(old, new)


async def trade(live):
    await live.ok("POST", "/v1/orders", "alice", json=order("s", "sell", 5, "101"))
    await live.ok("POST", "/v1/orders", "bob", json=order("b", "buy", 3, "101"))


async def stored(live):
    return await live.get("/v1/admin/accounts", "admin"), await live.get("/v1/orders")


def test_every_key_has_been_thought_of():
    """A new key needs a decision: is an edit of it applied at a start, or refused in `Edits`?"""
    kinds = (Scenario, MarketSettings, AccountSettings, ValueSettings, RoomSettings)
    assert [len(structs.fields(kind)) for kind in kinds] == [14, 22, 21, 17, 5]


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ('"USD"', '"JPY"', "its cash is in USD, and the currency cannot become JPY"),
        ('currency = "USD"', "", "the currency cannot become none"),
        ('tick = "0.01"', 'tick = "0.05"', "a tick of 0.01, which cannot change to 0.05"),
        ('lot = "1"', 'lot = "10"', "a lot of 1, which cannot change to 10"),
        ('"ACM"', '"BTC"', "the base ACM, which cannot change to BTC"),
        (BOLT, "", "the market BOLT on main, which cannot be removed"),
        ('"BOLT"', '"BOLT"\nvenue = "east"', "the market BOLT on main, which cannot be removed"),
        ('start = "100"', 'start = "20"', "its start of 100 cannot change to 20"),
        ('jump = "0.20"', 'jump = "3"', "the history of ACME"),
        ("seed = 1", "seed = 2", "the history of ACME was made with seed = 1"),
        ("seed = 1", "", "the history of ACME was made with seed = 1"),
        ("seed = 1", "seed = 1\nroom.hide_value = true", "the history of ACME"),
        ('"5000"', '"7000"', "alice opened with cash of 5000"),
        ("qty = 10", "qty = 11", "alice opened with 10 ACME at 90.00"),
        ('margin = "0.1"', "short = false", "bob owes 203.00, so it cannot be a spot account"),
    ],
)
async def test_an_edit_that_cannot_be_applied_is_refused_and_alters_nothing(
    tmp_path, old, new, why
):
    async with start_exchange(tmp_path, BEFORE) as live:
        await trade(live)
        before, epoch = await stored(live), await live.redis().hget(Keys().meta, "epoch")
    with pytest.raises(TickyardError, match=f"{why}.*Nothing was altered.*--fresh"):
        async with start_exchange(tmp_path, edited(old, new)):
            pass
    async with start_exchange(tmp_path, BEFORE) as live:
        assert await stored(live) == before
        assert int(await live.redis().hget(Keys().meta, "epoch")) == int(epoch) + 1


async def test_cash_is_given_no_other_name_than_binances_api_has_shown(tmp_path):
    async with start_exchange(tmp_path, edited('currency = "USD"', "")):
        pass
    with pytest.raises(TickyardError, match="has been shown as E"):
        async with start_exchange(tmp_path, edited("USD", "JPY")):
            pass


async def test_a_value_begins_anywhere_until_its_symbol_has_traded(tmp_path):
    async with start_exchange(tmp_path, BEFORE):
        pass
    async with start_exchange(tmp_path, edited('start = "100"', 'start = "20"')) as live:
        assert (await live.get("/v1/markets"))[0]["value"] == "20.00"


async def test_a_removed_accounts_orders_go_before_an_auction_that_is_overdue(tmp_path):
    async with start_exchange(tmp_path, BEFORE) as live:
        await trade(live)
        await live.ok("POST", "/v1/admin/accounts", "admin", json={"name": "c", "api_key": "c-key"})
        await live.ok("POST", "/v1/orders", "c", json=order("stays", "buy", 1, "5"))
        for who, side in (("alice", "sell"), ("bob", "buy")):
            await live.ok("POST", "/v1/orders", who, json=order("x", side, 1, "9", symbol="BOLT"))
    without_bob = edited('"never"', '"1ms"', edited(BOB, ""))
    async with start_exchange(tmp_path, without_bob) as live:
        assert (await live.get("/v1/markets"))[1]["volume"] == 0
        assert len(await live.get("/v1/orders", "c")) == 1
    async with start_exchange(tmp_path, BEFORE) as live:
        assert (await live.get("/v1/orders/x?status=any", "bob"))["reason"] == "removed"
        assert (await live.get("/v1/account", "bob"))["positions"][0]["qty"] == 3
    assert tickyard("audit", "--data-dir", tmp_path / "data").returncode == 0


async def test_a_rooms_new_terms_reach_those_who_have_joined(tmp_path):
    async with start_exchange(tmp_path, ROOM) as live:
        joined = await live.ok("POST", "/v1/join", None, json={"code": "ABCD", "name": "P"})
    with pytest.raises(TickyardError, match="player-1 opened with cash of 900"):
        async with start_exchange(tmp_path, edited('"900"', '"1"', ROOM)):
            pass
    async with start_exchange(tmp_path, edited("position = 5", "position = 1", ROOM)) as live:
        key = {"Authorization": f"Bearer {joined['api_key']}"}
        refused = await live.http.post("/v1/orders", json=order("a", "buy", 2, "9"), headers=key)
        assert refused.json()["code"] == "position_limit"


async def test_past_results_stay_as_they_were(tmp_path):
    async def results(live):
        board = await live.get("/v1/scoreboard", None)
        names = [[score["name"] for score in board[part]] for part in ("players", "bots")]
        return names, (await live.call("GET", "/v1/admin/results.csv", "admin")).content

    async with start_exchange(tmp_path, ROOM + BOT) as live:
        await live.ok("POST", "/v1/admin/rounds/start", "admin", json={})
        await trade(live)
    with pytest.raises(TickyardError, match="round 1 has not ended"):
        async with start_exchange(tmp_path, BEFORE):
            pass
    async with start_exchange(tmp_path, ROOM + BOT) as live:
        await live.ok("POST", "/v1/admin/rounds/end", "admin")
        before = await results(live)
    with pytest.raises(TickyardError, match="bob has results as a player"):
        async with start_exchange(tmp_path, ROOM + BOT + 'account = "bob"\n'):
            pass
    (file := tmp_path / "data/results.csv").unlink(missing_ok=True)
    async with start_exchange(tmp_path, ROOM) as live:
        assert await results(live) == before
        await eventually(lambda: file.exists() and file.read_bytes() == before[1])
    async with start_exchange(tmp_path, BEFORE) as live:
        assert pick((await live.get("/v1/markets"))[0], "halted") == (False,)


async def test_a_new_value_goes_on_from_the_last_trade_or_is_refused(tmp_path):
    async with start_exchange(tmp_path, ONE_MARKET) as live:
        await trade(live)
    with pytest.raises(TickyardError, match=r"last trade at 101\.00, and cannot start at 7"):
        async with start_exchange(tmp_path, ONE_MARKET + '[[value]]\nstart = "7"'):
            pass
    for value in ('[[value]]\nstart = "101"\nevery = "never"', "") * 2:
        async with start_exchange(tmp_path, ONE_MARKET + value) as live:
            assert (await live.get("/v1/markets"))[0]["value"] == ("101.00" if value else None)


async def test_a_new_account_cannot_take_over_somebodys(tmp_path):
    async with start_exchange(tmp_path, ROOM) as live:
        await live.ok("POST", "/v1/join", None, json={"code": "ABCD", "name": "P"})
    with pytest.raises(TickyardError, match="player-1 is somebody's account already"):
        async with start_exchange(tmp_path, ROOM + '[[account]]\nname = "player"\ncount = 2'):
            pass


async def test_the_operators_rules_outlast_an_edit_of_anything_but_their_market(tmp_path):
    async with start_exchange(tmp_path, ONE_MARKET) as live:
        await live.ok("PATCH", "/v1/admin/markets/ACME", "admin", json={"mode": "fba"})
    renamed = edited("seed = 1", 'seed = 2\ncurrency = "EUR"', ONE_MARKET)
    for text, mode in ((renamed, "fba"), (renamed + 'band = "9%"', "cda")):
        async with start_exchange(tmp_path, text) as live:
            assert pick((await live.get("/v1/markets"))[0], "mode", "currency") == (mode, "EUR")


async def test_a_file_of_results_that_is_not_ours_is_left_alone(tmp_path):
    (tmp_path / "data").mkdir()
    (own := tmp_path / "data/results.csv").write_text("marks\n")
    async with start_exchange(tmp_path, ROOM) as live:
        for _ in range(2):
            await live.ok("POST", "/v1/admin/rounds/start", "admin", json={})
            await live.ok("POST", "/v1/admin/rounds/end", "admin")
        served = (await live.call("GET", "/v1/admin/results.csv", "admin")).content
        ours = own.with_name("results-2.csv")
        await eventually(lambda: ours.exists() and ours.read_bytes() == served)
    assert own.read_text() == "marks\n"


def test_a_bots_account_is_known_by_its_name_where_the_store_does_not_say():
    names = ("slow_maker.BRK.B.main.12", "alice", "a.b")
    assert [bot_of(SetAccount(name)) for name in names] == ["slow_maker", "", ""]
    assert (
        bot_of(SetAccount(names[0], bot="")) == bot_of(SetAccount(names[0], key_digest=b"k")) == ""
    )
