import json
import shutil
from pathlib import Path

import pytest

from tests.fix import Fix
from tests.live import order, pick, start_exchange, tickyard
from tickyard.server.data_folder import find_running

HERE = Path(__file__).parent
STORES = sorted(path.parent for path in HERE.glob("*/expected.json"))
ZOE = "2823f01b1ae0fc06bc974cdd4f5e519a"  # The key that she was given when she joined.


def holds(answer, expected):
    """A later release may add fields, and nothing else."""
    if isinstance(expected, dict):
        return all(holds(answer[name], value) for name, value in expected.items())
    if isinstance(expected, list):
        return len(answer) == len(expected) and all(map(holds, answer, expected))
    return answer == expected


@pytest.fixture(params=STORES, ids=lambda path: path.name)
def store(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "store")


def opened(store):
    return start_exchange(store, (store / "scenario.toml").read_text(), fix_port=0)


async def test_it_opens_whole(store):
    async with opened(store) as live:
        for call in json.loads((store / "expected.json").read_text()):
            assert holds(await live.get(call["path"], call["as"]), call["answer"]), call["path"]


@pytest.mark.parametrize("store", [HERE / "v1"], indirect=True)
async def test_a_closure_a_queue_and_an_auction_go_on(store):
    async with opened(store) as live:
        # First a closure that was pending, and then a queue whose head had lost its place.
        alice = await live.trader()
        fills = await live.ok("POST", "/v1/orders", "bob", json=order("x", "buy", 60, "96"))
        assert pick(fills[-1], "qty", "price") == (60, "96.00")
        await live.ok("POST", "/v1/orders", "bob", json=order("y", "buy", 1))
        assert (await alice.next())["id"] == "B"
        assert (await live.ok("POST", "/v1/admin/markets/BOLT/clear", "admin"))["volume"] == 3


@pytest.mark.parametrize("store", [HERE / "f94213d"], indirect=True)
async def test_a_room_a_fix_session_and_a_stop_go_on(store):
    async with opened(store) as live:
        leader = (await live.get("/v1/scoreboard", None))["players"][0]
        assert pick(leader, "name", "total") == ("Zoë", "9.01")
        player = await live.http.get("/v1/account", headers={"Authorization": f"Bearer {ZOE}"})
        assert player.json()["name"] == "player-1"

        fix = Fix(live.stack, find_running(store / "data")[0].fix_port)
        fix.next_in, fix.next_out = 7, 6
        (missed,) = await fix.recover()
        missed.has("150=F|11=F2|32=3|14=7|17=4|37=1")  # By the IDs that it has always had.
        fix.order("F3", "buy", 1, "1")
        await fix.expect("150=0|17=10000000005|37=10000000005")
        fix.replace("F4", "F2", "buy", 13, "100", "37=1")
        await fix.expect("150=5|17=10000000006|37=1")

        sale = order("x", "sell", 1000, "190", symbol="COIN")
        await live.ok("POST", "/v1/orders", "bob", json=sale)
        for who, side in (("bob", "buy"), ("alice", "sell")):
            low = order("y", side, 400 if side == "buy" else 100, "180", symbol="COIN")
            await live.ok("POST", "/v1/orders", who, json=low)
        guard = await live.get("/v1/orders/guard?status=any", "carol")
        assert pick(guard, "status", "fee") == ("filled", "0.108")
    assert tickyard("audit", "--data-dir", store / "data").returncode == 0


def test_its_history_is_sound_and_exports(store):
    audited = tickyard("audit", "--data-dir", store / "data").stdout
    *notes, verdict = audited.splitlines()[1:]
    assert verdict == "The store is sound."
    assert all("an earlier release's rules" in note for note in notes)
    done = tickyard("export", "--data-dir", store / "data", "--out", store / "out")
    markets = json.loads((store / "expected.json").read_text())[1]["answer"]
    assert f"trades.csv: {sum(market['trades'] for market in markets)} rows" in done.stdout
