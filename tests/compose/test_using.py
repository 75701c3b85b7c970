"""What docs/guides/docker.md says to do, done."""

import asyncio
import json
import os
import re
import shutil
import subprocess
from contextlib import AsyncExitStack
from pathlib import Path

import httpx
import pytest
import yaml
from playwright.async_api import expect

from tests.compose.docker import docker, run
from tests.compose.stand_ins import ROOT, TOOLS
from tests.dashboard.conftest import visit  # noqa: F401
from tests.fix import Fix
from tests.gateway.binance.conftest import Signer, equipped, limit
from tests.live import TICKYARD, Live, eventually

GUIDE = (ROOT / "docs/guides/docker.md").read_text()
SHELL_BOT = r"""
place() {
  local order='{"symbol":"ACME","side":"buy","qty":1,"price":'$price'}'
  exec 3<>/dev/tcp/127.0.0.1/${TICKYARD_URL##*:}
  printf 'POST /v1/orders HTTP/1.0\r\nAuthorization: Bearer %s\r\nContent-Length: %s\r\n\r\n%s' \
    "$TICKYARD_API_KEY" ${#order} "$order" >&3
  [[ $(cat <&3) == 'HTTP/1.1 200'* ]]
}
echo reaches $(ls /sys/class/net)
trap 'echo stopping; exit' TERM
for price in {10..19}.{10..99}; do
  place || eval "$1"
  sleep 0.1
done
"""


def example(language, words):
    (text,) = [t for t in re.findall(f"```{language}\n(.*?)```", GUIDE, re.S) if words in t]
    return text


async def logged(project, service, pattern):
    """Waits for it, and gives the service's whole log without the names in the margin."""

    async def look():
        log = re.sub(r"(?m)^\S+ +\| ?", "", await asyncio.to_thread(project.logs, service))
        return re.search(pattern, log) and log

    return await eventually(look)


def get(project, path, key=""):
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    answer = httpx.get(project.url("gateway") + path, headers=headers, trust_env=False)
    return answer.raise_for_status().json()  # A redirect to another address raises too.


def behind_a_proxy(project, folder):
    """As Docker's manual says to set one. Nothing listens there, in any container."""
    folder.mkdir()
    proxy = {"httpProxy": "http://127.0.0.1:9", "httpsProxy": "http://127.0.0.1:9"}
    (folder / "config.json").write_text(json.dumps({"proxies": {"default": proxy}}))
    own = Path(os.environ.get("DOCKER_CONFIG") or Path.home() / ".docker")
    (folder / "cli-plugins").symlink_to(own / "cli-plugins")
    project.env["DOCKER_CONFIG"] = str(folder)


async def test_up_prints_all_that_a_first_trade_needs_even_behind_a_proxy(project, tmp_path, visit):  # noqa: F811
    behind_a_proxy(project, tmp_path / "config")
    project.compose("up", "--detach", profiles=["standby"])
    log = await logged(project, "gateway", "--api-key")
    await eventually(lambda: all(market["volume"] for market in get(project, "/v1/markets")))

    curl = re.search(r"curl .*?-d '.*?'", log, re.S)[0]
    assert json.loads(run("bash", "-c", curl, env={"PATH": os.defpath}))[0]["type"] == "accepted"
    keys = dict(re.findall(r"Key of (\w+) +(\w+)", log))
    assert [get(project, "/v1/account", key)["name"] for key in keys.values()] == ["alice", "bob"]

    run(TICKYARD, "init", cwd=tmp_path)
    _, *words = re.search(r"tickyard bot bot.py .*", log)[0].split()
    assert "trading as alice" in run(TICKYARD, *words, "--duration", "2s", cwd=tmp_path)

    page, asked = await visit("about:blank"), set()
    page.on("request", lambda request: asked.add(httpx.URL(request.url).port))
    await page.goto(re.search(r"Dashboard +(\S+)", log)[1])
    await expect(page.locator("main")).to_contain_text(re.compile("ACME.*sniper.*BOLT.*CRUX", re.S))
    assert asked == {project.ports["gateway"]}

    assert "The store is sound." in project.compose("exec", "-T", "engine", "tickyard", "audit")
    for service in ("redis", "engine", "standby", "gateway", "feed", "bots"):
        about = project.inspect(service)
        assert "http_proxy=http://127.0.0.1:9" in about["Config"]["Env"]
        assert about["Config"]["User"] in ("redis", "tickyard")
        published = [at for each in about["HostConfig"]["PortBindings"].values() for at in each]
        assert all(at["HostIp"] == "127.0.0.1" for at in published)
        assert about["RestartCount"] == 0
    await eventually(lambda: health(project, "standby")["Status"] == "healthy")

    project.compose("stop", "engine", "standby")
    await eventually(lambda: health(project, "gateway")["FailingStreak"])
    assert "no engine holds the lease" in health(project, "gateway")["Log"][-1]["Output"]


async def test_binances_api_from_the_host(project):
    project.env["TICKYARD_SCENARIO"] = "crypto"
    project.compose("up", "--detach")
    log, url = await logged(project, "gateway", "--api-secret"), project.url("gateway")
    inside = project.compose(
        "exec", "-T", "gateway", "tickyard", "connect", "ccxt", "--public-url", url
    )
    _, *words = re.search(r"tickyard connect .*", log)[0].split()
    config = json.loads(run(TICKYARD, *words))
    assert (json.loads(inside), config["urls"]["api"]["private"]) == (config, f"{url}/api/v3")
    async with AsyncExitStack() as stack:
        spot = equipped(Live(url, stack))
        alice = Signer(spot, "", config["apiKey"], config["secret"])
        stream, trades = await alice.listen(), await spot.frames("/ws/btcusdt@trade")
        await trades.event()
        await alice.place(limit("BUY", "0.001", "90000"))
        while await stream.reports(1, "X") != [("FILLED",)]:
            pass


async def test_fix_from_the_host(project):
    project.compose("up", "--detach")
    log = await logged(project, "gateway", "connect quickfix")
    _, *words = re.search(r"tickyard connect quickfix .*", log)[0].split()
    settings = dict(re.findall(r"^(\w+)=(.*)", run(TICKYARD, *words), re.M))
    async with AsyncExitStack() as stack:
        fix = await Fix(
            stack, int(settings["SocketConnectPort"]), settings["SenderCompID"]
        ).connect()
        fix.send("A", f"98=0|108=30|554={settings['Password']}")
        fix.order("a", "buy", 1, "90", symbol="CRUX")
        await fix.expect("35=A", "11=a|150=0")


def health(project, service):
    return project.inspect(service)["State"]["Health"]


async def test_prometheus_scrapes_every_service_by_its_name(project, tmp_path):
    project.compose("up", "--detach", profiles=["standby"])
    token = re.search(r"token=(\w+)", await logged(project, "gateway", "token="))[1]
    settings = yaml.safe_load(example("yaml", "scrape_configs").replace("ADMIN_TOKEN", token))
    settings["global"] = {"scrape_interval": "1s"}
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(settings))
    options = [f"--network={project.name}_default", "--dns=127.0.0.1", "--publish=127.0.0.1::9090"]
    options.append(f"--volume={tmp_path / 'prometheus.yml'}:/prometheus.yml:ro")
    id = docker("run", "--detach", *options, TOOLS, "prometheus", "--config.file=/prometheus.yml")
    try:
        url = f"http://{docker('port', id, '9090')}/api/v1/query"

        def instances(query):
            try:
                answer = httpx.get(url, params={"query": query}, trust_env=False).raise_for_status()
            except httpx.HTTPError:
                return set()
            return {row["metric"]["instance"] for row in answer.json()["data"]["result"]}

        everyone = {"engine:8082", "standby:8083", "gateway:8080", "feed:8081"}
        await eventually(lambda: instances("up == 1") == everyone)
        await eventually(lambda: instances("tickyard_commands_total > 0") == {"engine:8082"})
    finally:
        docker("rm", "--force", "--volumes", id)


async def test_a_mounted_scenario_and_bots_of_ones_own(project, tmp_path):
    mine = shutil.copytree(ROOT / "tickyard/starter", tmp_path / "mine")
    scenario = (mine / "scenario.toml").read_text().replace("ACME", "MINE")
    (mine / "scenario.toml").write_text(scenario + '[[account]]\nname = "bob"\n')
    project.env |= dict(re.findall(r"(\w+)=(.*)", example("ini", "TICKYARD_FOLDER")))
    project.env["TICKYARD_FOLDER"] = str(mine)
    second = yaml.safe_load(example("yaml", "wide:").replace("./mine", str(mine)))
    second["services"]["wide"] |= {"image": project.env["TICKYARD_IMAGE"], "dns": ["127.0.0.1"]}
    (tmp_path / "second.yml").write_text(yaml.safe_dump(second))
    project.files.append(tmp_path / "second.yml")

    project.compose("up", "--detach", profiles=["bot"])
    assert [market["symbol"] for market in get(project, "/v1/markets")] == ["MINE"]
    assert "MyBot is trading as alice" in await logged(project, "bot", r"(bought|sold) \d MINE")
    assert "MyBot is trading as bob" in await logged(project, "wide", "trading as")

    (mine / "bot.py").write_text((mine / "bot.py").read_text().replace("MyBot", "Edited"))
    project.compose("restart", "bot", profiles=["bot"])
    await logged(project, "bot", "Edited is trading as alice")


def test_a_chaos_run_in_a_container_of_its_own(project):
    project.env["TICKYARD_CHAOS_KILLS"] = "2"
    printed = project.compose("run", "--rm", "-T", "chaos", stderr=subprocess.STDOUT)
    assert "Nothing was lost or doubled" in printed


def test_a_verdict_on_a_program_in_an_image_that_knows_nothing_of_tickyard(project, tmp_path):
    (mine := tmp_path / "mine").mkdir()
    (mine / "bot.sh").write_text(SHELL_BOT)
    out = tmp_path / "out"
    project.env |= {"TICKYARD_FOLDER": str(mine), "TICKYARD_CHAOS_OUT": str(out)}
    project.env["TICKYARD_CHAOS_IMAGE"] = TOOLS

    def verdict(on_error):
        words = [f"bash /work/bot.sh '{on_error}'", "--faults", "lost_answer", "--duration", "3s"]
        return project.compose("run", "--rm", "-T", "verdict", *words, "--json")

    with pytest.raises(RuntimeError, match=r'(?s)status 3:.*"kind":"duplicate_order"'):
        verdict("place")
    assert 'type="duplicate_order"' in (out / "junit.xml").read_text()
    assert json.loads(verdict("true"))["passed"]
    assert (out / "program.log").read_text() == "reaches lo\nstopping\n"
    with pytest.raises(RuntimeError, match=r"(?s)status 3:.*it ended with status 5"):
        verdict("exit 5")
