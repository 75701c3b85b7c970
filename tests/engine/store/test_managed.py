"""Redis as a provider hands it out, with commands withheld."""

import asyncio
import re
import shlex
from contextlib import AsyncExitStack
from pathlib import Path

import pytest

from engine.store.connection import durability_warnings
from lab.service import TICKYARD, Service, free_ports
from protocol.errors import TickyardError
from tests.live import ONE_MARKET, Live, eventually, order, start_exchange, tickyard
from tests.servers import cli, redis_cluster, redis_server

MANUAL = (Path(__file__).parents[3] / "docs/reference/store.md").read_text()
RULE = shlex.split(re.search(r"^ACL SETUSER.*?(?=```)", MANUAL, re.M | re.S)[0])


def as_user(url, *less):
    assert cli(url.rpartition(":")[2], *RULE, *less) == "OK"
    return url.replace("//", "//tickyard:PASSWORD@")


async def test_the_permissions_in_the_manual_are_enough(tmp_path):
    async with redis_server(tmp_path / "redis") as open_url, AsyncExitStack() as stack:
        url = as_user(open_url)
        (tmp_path / "s.toml").write_text(ONE_MARKET)
        store = ["--data-dir", str(tmp_path), "--redis-url", url]
        commands = [["engine", "--snapshot-every", "3"], ["gateway"], ["feed"]]
        services = [
            Service(
                words[0],
                [*TICKYARD, *words, str(tmp_path / "s.toml"), *store],
                port,
                tmp_path / words[0],
            )
            for words, port in zip(commands, free_ports(3), strict=True)
        ]
        for service in services:
            stack.callback(service.kill)
            service.start()
        for service in services:
            await service.healthy()
        live = Live(f"http://127.0.0.1:{services[1].port}", stack)
        await live.ok("PUT", "/v1/admin/accounts/bob/latency", "admin", json={"order": "1ms"})
        for number in range(12):
            await live.ok("POST", "/v1/orders", json=order(str(number), "buy", 1, "9"))
        await eventually(lambda: list(tmp_path.glob("journal/*/*.gz")))
        assert "is sound" in (await asyncio.to_thread(tickyard, "audit", *store)).stdout
        refused = set(re.findall(r"object\n(\S+)", cli(open_url.rpartition(":")[2], "acl", "log")))
        assert refused <= {"info", "config|get", "cluster|slots", "client|setinfo"}


@pytest.mark.parametrize(
    ("less", "words"),
    [
        (["-hincrby", "-xtrim"], "does not allow what Tickyard needs: HINCRBY, XTRIM"),
        (["-evalsha"], "does not allow .*evalsha"),
        (["resetkeys"], "does not allow .*keys"),
        (["resetpass", ">other"], "refused the login"),
    ],
)
async def test_what_is_missing_is_named_before_anything_is_written(tmp_path, less, words):
    async with redis_server(tmp_path / "redis") as url:
        with pytest.raises(TickyardError, match=words):
            await start_exchange(tmp_path, redis_url=as_user(url, *less)).__aenter__()
        assert cli(url.rpartition(":")[2], "dbsize") == "0"


async def test_commands_that_have_been_renamed_away(tmp_path, caplog):
    hidden = [word for name in ("INFO", "CONFIG") for word in ("--rename-command", name, "")]
    async with (
        redis_server(tmp_path / "redis", *hidden) as url,
        start_exchange(tmp_path, redis_url=url) as live,
    ):
        await live.ok("POST", "/v1/orders", json=order("a", "buy", 1, "9"))
    assert "what it can lose is unknown" in caplog.text


async def test_a_cluster_is_known_without_info(tmp_path):
    async with redis_cluster(tmp_path) as ports:
        urls = [
            as_user(f"redis://127.0.0.1:{port}", "+cluster|slots", "+command") for port in ports
        ]
        for url in urls:
            async with start_exchange(tmp_path, redis_url=url) as live:
                await live.ok("POST", "/v1/orders", json=order(url[-5:], "buy", 1, "9"))


@pytest.mark.parametrize(
    ("config", "words"),
    [({}, "appendonly, appendfsync, maxmemory-policy"), ({"appendonly": "yes"}, "its appendfsync")],
)
async def test_a_config_that_tells_little(config, words):
    class Reticent:
        async def config_get(self, *names):
            return config

    (warning,) = await durability_warnings(Reticent())
    assert words in warning
