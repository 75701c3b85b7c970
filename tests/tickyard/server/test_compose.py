"""No Docker engine is needed: each service's own command and environment run as a local process."""

import asyncio
import os
import re
import subprocess
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import pytest
import yaml

from lab.service import free_ports
from tests.live import Live, eventually
from tests.servers import need
from tickyard.server.data_folder import find_running

ROOT = Path(__file__).parents[3]


@pytest.fixture
def services():
    need("docker-compose")
    command = ["docker-compose", "--profile", "standby", "--profile", "chaos", "config"]
    env = os.environ | {"TICKYARD_CHAOS_KILLS": "1"}
    return yaml.safe_load(subprocess.check_output(command, cwd=ROOT, env=env))["services"]


def test_ports_are_on_loopback_nobody_is_root_and_no_secret_is_fixed(services):
    published = [str(port) for service in services.values() for port in service.get("ports", ())]
    assert len(published) == 2
    assert all("127.0.0.1" in port for port in published)
    assert services["redis"]["user"] == "redis"
    assert re.findall(r"^USER (\w+)", (ROOT / "Dockerfile").read_text(), re.M) == ["tickyard"]
    assert not re.search("token|api.key|password", str(services), re.I)


async def test_the_services_run_as_the_file_says(services, tmp_path):
    need("redis-server")
    ports = dict(
        zip(("6379", "8080", "8081", "8082", "8083"), map(str, free_ports(5)), strict=True)
    )
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

    def here(text):
        """Swaps the containers' names, ports and volume for this machine's."""
        text = re.sub(r"//(redis|gateway|feed):", "//127.0.0.1:", text).replace(
            "0.0.0.0", "127.0.0.1"
        )
        text = re.sub("|".join(ports), lambda port: ports[port[0]], text)
        return str(tmp_path) if text == "/data" else text

    async def healthy(name):
        kind, *test = map(here, services[name]["healthcheck"]["test"])
        command = ["sh", "-c", *test] if kind == "CMD-SHELL" else test
        done = await asyncio.to_thread(subprocess.run, command, env=path, capture_output=True)
        return done.returncode == 0

    async def start(name):
        service = services[name]
        for needed in service.get("depends_on", ()):
            await eventually(lambda needed=needed: healthy(needed))
        env = {key: here(value) for key, value in service.get("environment", {}).items()}
        command = [*map(here, service["command"]), *["--bind", "127.0.0.1"] * (name == "redis")]
        process = subprocess.Popen(command, env=env | path, cwd=tmp_path)
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    async def volume():
        return sum(market["volume"] for market in await live.get("/v1/markets", None))

    async def grows():
        return await volume() > before

    async with AsyncExitStack() as stack:
        order = ("redis", "engine", "standby", "gateway", "feed", "bots")
        processes = {name: await start(name) for name in order}
        assert {*order, "chaos"} == set(services)
        assert await eventually(lambda: healthy("standby"))
        live, before = Live(f"http://127.0.0.1:{ports['8080']}", stack), 0
        live.http.follow_redirects = True
        await eventually(grows)
        processes["engine"].kill()
        key = find_running(tmp_path)[0].api_keys["alice"]
        answer = await live.http.get("/v1/account", headers={"Authorization": f"Bearer {key}"})
        assert answer.json()["name"] == "alice"
        before = await volume()
        await eventually(grows)
        processes["bots"].terminate()
        assert await asyncio.to_thread((await start("chaos")).wait) == 0
