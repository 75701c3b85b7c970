"""Which store a scenario gets, and setting one aside."""

import asyncio
import re

from tests.live import ONE_MARKET, order, tickyard


def write(folder, name, text=ONE_MARKET):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(text)


async def open_orders(up, *words, place=None):
    live = await up(*words)
    if place:
        await live.ok("POST", "/v1/orders", json=order(place, "buy", 1, "9"))
    found = [each["id"] for each in await live.get("/v1/orders")]
    live.process.terminate()
    live.said = await live.finish()
    return found, live


async def test_each_file_has_a_store_of_its_own_however_it_is_named(up, tmp_path):
    for name in ("monday/empty.toml", "tuesday/empty.toml"):
        write(tmp_path, name)
        assert (await open_orders(up, name, place=name[:3]))[0] == [name[:3]]
    assert (await open_orders(up, str(tmp_path / "monday/../tuesday/empty.toml")))[0] == ["tue"]
    built_in = await up("empty")
    assert re.search(r"Keys +\.tickyard/empty-3/keys", built_in.greeting)


async def test_a_store_that_names_no_scenario_goes_to_the_first_that_fits(up, tmp_path):
    write(tmp_path, "monday/s.toml")
    write(tmp_path, "tuesday/s.toml", ONE_MARKET.replace("ACME", "BOLT"))
    await open_orders(up, "monday/s.toml", "--data-dir", ".tickyard/s", place="old")
    refused = await asyncio.to_thread(tickyard, "up", "tuesday/s.toml", "--port=0", cwd=tmp_path)
    assert "it has the market ACME" in refused.stderr
    assert (await open_orders(up, "monday/s.toml"))[0] == ["old"]
    assert (await open_orders(up, "tuesday/s.toml"))[0] == []


async def test_fresh_sets_each_old_store_aside_whole(up, tmp_path):
    write(tmp_path, "s.toml")
    assert (await open_orders(up, "s.toml", "--fresh", place="first"))[0] == ["first"]
    found, live = await open_orders(up, "s.toml", "--fresh", place="second")
    assert found == ["second"]
    assert "The old store is now in .tickyard/s/old-1." in live.said
    assert (await open_orders(up, "s.toml", "--fresh"))[0] == []
    for number, id in enumerate(["first", "second"], 1):
        aside = f".tickyard/s/old-{number}"
        assert tickyard("audit", "--data-dir", aside, cwd=tmp_path).returncode == 0
        assert (await open_orders(up, "s.toml", "--data-dir", aside))[0] == [id]


async def test_fresh_leaves_a_running_exchange_and_an_outside_redis_alone(up, tmp_path):
    write(tmp_path, "s.toml")
    await up("s.toml")
    for more, why in (([], "another exchange"), (["--redis-url=unix://none"], "outside Redis")):
        words = ("up", "s.toml", "--port=0", "--fresh", *more)
        assert why in (await asyncio.to_thread(tickyard, *words, cwd=tmp_path)).stderr
    assert not list(tmp_path.glob(".tickyard/s/old-*"))


async def test_commands_that_read_a_store_take_the_one_that_is_running(up, tmp_path):
    for name in ("a.toml", "b.toml"):
        write(tmp_path, name)
        await open_orders(up, name, place=name[0])
    assert "choose with --data-dir" in tickyard("audit", cwd=tmp_path).stderr
    await up("b.toml")
    for words in (["audit"], ["debrief", "--account", "alice"], ["explain", "b"]):
        done = await asyncio.to_thread(tickyard, *words, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
