import json
import shutil
from pathlib import Path

import pytest

from tests.live import order, pick, start_exchange, tickyard

STORES = sorted(Path(__file__).parent.glob("v*"))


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


async def test_it_opens_whole_and_trades_on(store):
    async with start_exchange(store, (store / "scenario.toml").read_text()) as live:
        for call in json.loads((store / "expected.json").read_text()):
            assert holds(await live.get(call["path"], call["as"]), call["answer"]), call["path"]
        # First a closure that was pending, and then a queue whose head had lost its place.
        alice = await live.trader()
        fills = await live.ok("POST", "/v1/orders", "bob", json=order("x", "buy", 60, "96"))
        assert pick(fills[-1], "qty", "price") == (60, "96.00")
        await live.ok("POST", "/v1/orders", "bob", json=order("y", "buy", 1))
        assert (await alice.next())["id"] == "B"
        assert (await live.ok("POST", "/v1/admin/markets/BOLT/clear", "admin"))["volume"] == 3


def test_its_history_is_sound_and_exports(store):
    audited = tickyard("audit", "--data-dir", store / "data").stdout
    assert audited.splitlines()[1:] == ["The store is sound."]
    done = tickyard("export", "--data-dir", store / "data", "--out", store / "out")
    markets = json.loads((store / "expected.json").read_text())[1]["answer"]
    assert f"trades.csv: {sum(market['trades'] for market in markets)} rows" in done.stdout
