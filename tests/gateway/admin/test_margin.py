import asyncio
import json
from decimal import Decimal

import pytest

from tests.live import ACCOUNTS, ONE_MARKET, order, pick, start_exchange, tickyard
from tickyard import Operator, Refused

BOOK = [("buy", 2500, "1.60"), ("buy", 2000, "1.59"), ("buy", 2500, "1.58"), ("buy", 1500, "1.57")]
BOOK += [
    ("buy", 4000, "1.56"),
    ("sell", 3000, "1.61"),
    ("sell", 2000, "1.62"),
    ("sell", 1500, "1.63"),
]

pytestmark = pytest.mark.usefixtures("whole_searches")


def example_2(third_margin="0.05"):
    """State 2.1 of Tsang, Olsen and Masry (2012), with an account for each order."""
    text = ONE_MARKET
    held = {
        "P1": (4000, "1.65", "0.04"),
        "P2": (2000, "1.64", "0.04"),
        "P3": (2000, "1.64", third_margin),
    }
    for name in [*held, *(f"O{number}" for number in range(4, 12))]:
        qty, price, margin = held.get(name, (0, "", "0.04"))
        text += f'[[account]]\nname = "{name}"\napi_key = "{name}-key"\nmargin = "{margin}"\n'
        if qty:
            text += 'cash = "300"\n'
            text += f'positions = [{{ symbol = "ACME", qty = {qty}, price = "{price}" }}]\n'
    return text


async def lay_book(live):
    for number, (side, qty, price) in enumerate(BOOK, 4):
        await live.ok("POST", "/v1/orders", f"O{number}", json=order("a", side, qty, price))


async def positions(live):
    """By the API, having checked that Redis says the same."""
    redis, found = live.redis(), {}
    for account in await live.get("/v1/admin/accounts", "admin"):
        stored = await redis.hgetall("tickyard:v1:{main}:account:" + account["name"])
        found[account["name"]] = sum(position["qty"] for position in account["positions"])
        assert int(stored.get(b"position:ACME", 0)) == found[account["name"]]
        assert stored[b"cash"].decode() == account["cash"]
    return found


@pytest.fixture
async def operator():
    opened = []
    yield lambda live: opened.append(Operator(live.url, "admin-key")) or opened[-1]
    for each in opened:
        await each.close()


async def test_example_2_over_sockets(start):
    live = await start(example_2())
    await lay_book(live)
    owner, client, trades = (
        await live.trader("P1"),
        await live.client("P2"),
        await live.watcher("trades"),
    )
    await (await live.trader()).ask(order("O12", "sell", 5000))
    assert [pick(trade, "qty", "price", "closure") for trade in await trades.take(7)] == [
        (2500, "1.60", False),
        (2000, "1.59", False),
        (500, "1.58", False),
        (2000, "1.58", True),
        (1500, "1.57", True),
        (500, "1.56", True),
        (2000, "1.56", True),
    ]
    call, accepted, *fills, closed = await owner.take(6)
    assert pick(call, "type", "seq", "qty", "trigger_price") == ("margin_call", 1, 4000, "1.584")
    assert "the last trade at 1.58 is below 1.584" in call["message"]
    assert all(report["closure"] for report in (accepted, *fills))
    assert pick(closed, "type", "deficit") == ("position_closed", "5.00")
    await client.until(lambda: client.holdings.positions == {"ACME": 0})
    assert (await live.levels())[0] == [["1.56", 1500]]
    assert pick((await live.get("/v1/markets"))[0], "volume", "closure_volume") == (11_000, 6_000)
    assert pick(await positions(live), "P1", "P2", "P3", "O8", "alice") == (0, 0, 2000, 2500, -5000)


@pytest.mark.parametrize("snapshot_every", [1, 10_000])
async def test_its_variation_stays_pending_across_a_restart(tmp_path, snapshot_every):
    async with start_exchange(tmp_path, example_2("0.04"), snapshot_every=snapshot_every) as live:
        await lay_book(live)
        await live.ok("POST", "/v1/orders", json=order("O12", "sell", 5000))
        assert ((await positions(live))["P3"], (await live.levels())[0]) == (500, [])
        before = await live.get("/v1/admin/accounts", "admin")
    async with start_exchange(tmp_path, example_2("0.04")) as live:
        assert await live.get("/v1/admin/accounts", "admin") == before
        await live.ok("POST", "/v1/orders", "bob", json=order("b", "buy", 600, "1.55"))
        assert pick(await positions(live), "P3", "bob") == (0, 500)


async def test_what_if_questions_foretell_and_change_nothing(start, operator):
    live = await start(example_2("0.04"))
    await lay_book(live)
    ask, redis = operator(live), live.redis()
    before = (
        await live.get("/v1/admin/accounts", "admin"),
        await redis.xlen("tickyard:v1:{main}:journal"),
    )
    cascade, drop, rise, curve = await asyncio.gather(
        ask.closure("ACME", "sell", 5000),
        ask.min_drop("ACME", 1.56),
        ask.min_rise("ACME", "1.70"),
        ask.curve("ACME"),
    )
    assert [(step.account, step.qty, step.unfilled) for step in cascade.steps] == [
        (None, 5000, 0),
        ("P1", 4000, 0),
        ("P2", 2000, 0),
        ("P3", 2000, 500),
    ]
    assert (cascade.volume, cascade.positions_closed, cascade.deficits) == (12_500, 2, {"P1": 5})
    assert [(each.account, each.qty) for each in cascade.pending] == [("P3", 500)]
    assert (drop.qty, drop.qty_without_closures, rise.reachable) == (4_501, 8_501, False)
    assert (curve.bids[1].total_qty, curve.bids[1].total_value) == (4_500, Decimal("7180"))
    assert before == (
        await live.get("/v1/admin/accounts", "admin"),
        await redis.xlen("tickyard:v1:{main}:journal"),
    )
    await live.ok("POST", "/v1/orders", json=order("O12", "sell", 5000))
    assert (await live.get("/v1/markets"))[0]["volume"] == cascade.volume


async def test_the_risk_command(start):
    live = await start(example_2())
    await lay_book(live)

    async def risk(*words):
        access = ("--url", live.url, "--admin-token", "admin-key")
        done = await asyncio.to_thread(tickyard, "risk", *words, *access)
        return done.stdout + done.stderr

    assert "Traded 11,000, positions closed 2, last price 1.56" in await risk(
        "closure", "ACME", "sell", 5000
    )
    assert "A sale of 4,501 takes ACME to 1.56" in await risk("min-drop", "ACME", "1.56")
    assert "Unreachable" in await risk("min-rise", "ACME", "2")
    assert "give the target as a price" in await risk("min-drop", "ACME", "5%")
    assert "19,725.00" in await risk("curve", "ACME")
    assert json.loads(await risk("min-drop", "ACME", "1.56", "--json"))["qty"] == 4_501


async def test_what_if_sees_a_sealed_book_and_so_needs_the_token(start, operator):
    live = await start(ONE_MARKET + 'mode = "fba"\ninterval = "never"')
    await live.ok("POST", "/v1/orders", json=order("a", "buy", 5, "99"))
    assert (await operator(live).closure("ACME", "sell", 9)).steps[0].trades == [(99, 5)]
    for question in ("closure", "min-drop", "min-rise", "curve"):
        for who, status in ((None, 401), ("alice", 403)):
            assert (await live.call("GET", f"/v1/risk/{question}/ACME", who)).status_code == status


async def test_the_operators_changes_take_effect_and_survive_a_restart(tmp_path, operator):
    async with start_exchange(tmp_path) as live:
        boss, status = operator(live), await live.watcher("status")
        await boss.add_account("carol", api_key="carol-key", cash="100", latency={"order": "1ms"})
        generated = await boss.add_account("dave")
        assert (await boss.deposit("carol", "900.5")).cash == Decimal("1000.50")
        await (await live.client("carol")).buy("ACME", 10, 100)
        await live.ok("POST", "/v1/orders", "bob", json=order("b", "buy", 1, "9"))
        assert (await boss.kill("bob")).killed
        await boss.change_market("ACME", mode="ama", call="1ms")
        await boss.halt("ACME")
        told = [pick(each, "mode", "halted") for each in await status.take(3)]
        assert told == [("cda", False), ("ama", False), ("ama", True)]
        await live.ok("POST", "/v1/orders", json=order("a", "sell", 4, "100"))
        stored = await live.redis().xrange("tickyard:v1:{main}:journal")
        assert not any(generated.encode() in part for _, entry in stored for part in entry.values())
    async with start_exchange(tmp_path) as live:
        boss = operator(live)
        assert pick((await live.get("/v1/markets"))[0], "mode", "halted", "volume") == (
            "ama",
            True,
            0,
        )
        assert (await boss.resume("ACME")).volume == 4
        assert (await live.get("/v1/account", "carol"))["cash"] == "600.50"
        assert (
            await live.call("POST", "/v1/orders", "bob", json=order("c", "buy", 1, "9"))
        ).json()["code"] == "killed"
        await boss.revive("bob")
        await live.ok("POST", "/v1/orders", "bob", json=order("c", "buy", 1, "9"))


async def test_a_dealer_market_over_sockets(start):
    live = await start(ACCOUNTS + '[[market]]\nsymbol = "ACME"\nmode = "dealer"')
    fills = (await live.ok("POST", "/v1/orders", json=order("a", "sell", 150)))[1:]
    assert [pick(fill, "qty", "price") for fill in fills] == [(100, "99.99"), (50, "99.98")]
    assert await live.levels() == ([["99.98", 100]], [["100.00", 100]])


async def test_the_operators_mistakes_are_named(live, operator, caplog):
    boss = operator(live)
    for call, words in [
        (boss.add_account("alice"), "exists already"),
        (boss.add_account("x", api_key="bob-key"), "another account"),
        (boss.add_account("x", margin="0"), "margin must be above 0"),
        (boss.add_account("x", positions=[{"symbol": "ACNE", "qty": 1, "price": 1}]), "'ACME'"),
        (boss.deposit("alice", -(10**7)), "1000000.00 free"),
        (boss.deposit("alice", "NaN"), "finite"),
        (boss.kill("alicia"), "'alice'"),
        (boss.change_market("ACME", mode="fbaa"), "'fba'"),
        (boss.change_market("ACME", mode="os:system"), "scenario names"),
        (boss.change_market("ACME", mode="dealer", settings={"max_vol": 0}), "max_vol"),
        (boss.change_market("ACME", settings={"n": 10**30}), "settings"),
        (boss.change_market("ACME", tick="1"), "cannot change"),
        (boss.change_market("ACME", intervl="1s"), "'interval'"),
        (boss.change_market("ACME", breaker={"kind": "halt", "threshold": "5"}), "percentage"),
        (boss.halt("ACME", "soon"), "no duration"),
        (boss.closure("ACME", "short", 1), "side"),
        (boss.closure("ACME", "sell", 0), "qty"),
        (boss.closure("ACME", "sell", 1, "1.001"), "off the tick"),
        (boss.closure("ACME", "buy", 10**6, 100, account="bob"), "buying power"),
        (boss.min_drop("ACME"), "either price or percent"),
        (boss.min_drop("ACME", percent=-1), "percentage"),
    ]:
        with pytest.raises(Refused, match=words):
            await call
    assert len(await boss.accounts()) == 2
    assert not caplog.records
