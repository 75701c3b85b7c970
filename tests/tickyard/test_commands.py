"""Runs every command that the manual or a greeting gives, as a reader would, only for less long."""

import asyncio
import json
import os
import re
import shlex
import subprocess
import zipfile
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import pytest

from benchmarks.records import write_lobster
from engine.store.embedded import embedded_redis
from lab.service import fetch, free_ports
from tests import live as running
from tests.live import TICKYARD, Live, eventually, order
from tests.tickyard.test_docs import PAGES, ROOT, blocks
from tickyard.scenarios.loading import BUILT_IN
from tickyard.server.data_folder import find_running

SAVED = re.compile(r"[Ss]ave th[^`]*? as\s`([\w.]+)`.*?```\w+\n(.*?)```", re.S)
SERVERS = ("up", "engine", "gateway", "feed", "bots")
# Options that make a command end soon. They replace any that it has.
SHORT = {
    "sim": {"--runs": "1", "--duration": "30s"},
    "compare": {"--runs": "2", "--duration": "2s"},
    "bot": {"--duration": "600ms"},
}
# What a page's reader is taken to have started, where the page does not say it in a command.
ALREADY_RUNNING = {"binance-api": "crypto", "rooms": "classroom", "store": "scenario.toml"}
# Where a page only names a command, or stands a word in capitals for one of its arguments.
STAND_INS = {
    "bot FILE.py": "bot bot.py",
    "bot NAME": "bot market_maker",
    "connect CLIENT": "connect ccxt",
    "explain ORDER --report FOLDER": "explain 42 --report report",
    "explain ORDER": "explain first --account alice",
    "risk closure$": "risk closure ACME sell 5",
    "chaos --run$": "chaos --run PROGRAM",
    " FILE": " day.zip",
    "--out FOLDER": "--out round",
    r"LOBSTER_\S+": "day.zip",
    r" \[.*": "",
    " --full": "",
    "--kills \\d+": "--kills 1",
    "--host 0.0.0.0": "--host 127.0.0.1",
    # The programs that need other people's clients are run in tests/outside.
    r'--run ("[^"]*"|PROGRAM)': '--run "tickyard bot market_maker"',
}


def commands_of(page):
    """In the order of the page. A name alone, as in "`tickyard sim` does this", is no command."""
    found = []
    for block, inline in re.findall(r"```(\w+\n.*?)```|`(tickyard\s[^`]*)`", PAGES[page], re.S):
        language, _, text = block.replace("\\\n", "").partition("\n")
        if language == "sh":
            found += [line.partition(" #")[0] for line in text.splitlines()]
        elif language == "console":
            found += [line[2:] for line in text.splitlines() if line.startswith("$ ")]
        elif len(inline.split()) > 2:
            found.append(inline)
    commands = (" ".join(each.split()) for each in found)
    return [each for each in commands if each.startswith(("tickyard ", "curl "))]


def with_options(words, options):
    for name, value in options.items():
        at = words.index(name) if name in words else len(words)
        words[at : at + 2] = [name, value]
    return words


class Reader:
    """Somebody in a folder of their own, with the files that the manual has them save."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.ports = dict(zip(("8080", "8081", "9878"), map(str, free_ports(3)), strict=True))
        self.env = os.environ | {"PATH": f"{Path(TICKYARD).parent}:{os.environ['PATH']}"}
        self.env["no_proxy"] = "*"
        self.exchange = None

    def save_files(self, page):
        files = {
            "breakout.py": blocks("crypto", "python")[0],
            "seat.py": blocks("built-in-bots", "python")[0],
            "btc.csv": "time_s,price\n0,60000\n200000,50000\n",
        }
        if "tickyard init" not in commands_of(page) and "init [FOLDER]" not in PAGES[page]:
            running.tickyard("init", cwd=self.folder)
        for each in [*(name for name in PAGES if name != "README"), page]:
            files |= dict(SAVED.findall(PAGES[each]))
        for name, text in files.items():
            (self.folder / name).write_text(text)
        (self.folder / "examples").symlink_to(ROOT / "examples")
        (record := self.folder / "record").mkdir()
        write_lobster(record, 400, depth=5)
        with zipfile.ZipFile(self.folder / "day.zip", "w") as day:
            for path in record.iterdir():
                day.write(path, path.name)

    async def start(self, words):
        process = await asyncio.create_subprocess_exec(
            TICKYARD, *words, cwd=self.folder, env=self.env, stdout=subprocess.DEVNULL
        )
        self.stack.push_async_callback(self.stop, process)
        return process

    async def stop(self, process):
        with suppress(ProcessLookupError):
            process.terminate()
        assert await process.wait() == 0

    async def up(self, *words):
        """One exchange at a time, in which alice has traded."""
        if self.exchange is not None:
            await self.stop(self.exchange)
        port = self.ports["8080"]
        self.exchange = await self.start(with_options(["up", *words], {"--port": port}))

        async def is_serving():
            assert self.exchange.returncode is None, words
            return await fetch(port, "/healthz") and self.running()

        await eventually(is_serving)

    def running(self):
        folders = (self.folder / ".tickyard").glob("*/")
        return next((each for folder in folders for each in find_running(folder)), None)

    async def call(self, key, method, path, **body):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        live = Live(self.running().url, self.stack)
        answer = await live.http.request(method, path, headers=headers, json=body or None)
        return answer.raise_for_status().json()

    async def run(self, command):
        for pattern, stand_in in STAND_INS.items():
            command = re.sub(pattern, stand_in, command)
        for usual, own in self.ports.items():
            command = command.replace(usual, own)
        if (exchange := self.running()) is not None:
            key = next(iter(exchange.api_keys.values()), "")
            command = command.replace("Bearer KEY", f"Bearer {key}")
            command = command.replace("Bearer TOKEN", f"Bearer {exchange.admin_token}")
        words = shlex.split(command.removesuffix("&").partition(" > ")[0])
        if words[0] == "curl":
            assert f"http://127.0.0.1:{self.ports['8080']}/" in command
            return await self.shell(shlex.join([*words, "--silent", "--fail-with-body"]))
        if words[1] == "up":
            return await self.up(*words[2:])
        if words[1] in SERVERS:
            return await self.start(words[1:])
        if "--run" in words:
            with_options(words, {"--faults": "lost_answer", "--duration": "1s"})
            return await self.shell(shlex.join(words), statuses=(0, 3))
        if words[1:] == ["sim", "--out", "."]:  # The page shows how it is refused.
            return await self.shell(command, statuses=(1,))
        return await self.shell(shlex.join(with_options(words, SHORT.get(words[1], {}))))

    async def shell(self, command, statuses=(0,)):
        done = await asyncio.to_thread(
            subprocess.run,
            command,
            shell=True,
            cwd=self.folder,
            env=self.env,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        said = f"{command}\n{done.stdout}{done.stderr}"
        assert done.returncode in statuses, said
        assert "Traceback" not in said, said
        return said


@pytest.fixture
async def reader(tmp_path):
    async with AsyncExitStack() as stack:
        yield Reader(tmp_path, stack)


async def set_the_scene(reader, page, command):
    """Does what the page tells in prose, or takes for granted."""
    name = command.split()[1]
    is_live = name in ("bot", "risk", "connect", "debrief", "audit", "export")
    if (is_live or command.startswith("curl")) and reader.exchange is None:
        await reader.up(ALREADY_RUNNING.get(page, "three-modes"), "--fix-port=0")
    if "CRUX" in command and page == "README":
        await reader.up()
    if name == "bot" and "seat.py" in command:
        await reader.up("flash-crash")
    if name == "risk":

        async def has_traded():
            return (await reader.call("", "GET", "/v1/markets"))[0]["last"]

        await eventually(has_traded)
    if name == "debrief":
        await give_it_a_past(reader, page)
    if "--tls-cert" in command:
        (making,) = (each for each in blocks(page, "sh") if each.startswith("openssl"))
        await reader.shell(making.replace("key.pem", "privkey.pem").replace("cert.", "fullchain."))


async def give_it_a_past(reader, page):
    exchange = reader.running()
    if page != "rooms":
        await reader.call(
            exchange.api_keys["alice"], "POST", "/v1/orders", **order("first", "buy", 1, "9")
        )
        return
    code = json.loads(next(reader.folder.glob(".tickyard/*/keys.json")).read_text())["join_code"]
    for number in range(7):
        joined = await reader.call("", "POST", "/v1/join", code=code, name=f"P{number}")
    for _ in range(2):
        await reader.call(exchange.admin_token, "POST", "/v1/admin/rounds/start", duration="1h")
        await reader.call(joined["api_key"], "POST", "/v1/orders", symbol="ACME", side="buy", qty=1)
        await reader.call(exchange.admin_token, "POST", "/v1/admin/rounds/end")


@pytest.mark.parametrize("page", [page for page in PAGES if commands_of(page)])
async def test_each_command_of_the_manual(reader, page):
    reader.save_files(page)
    commands = commands_of(page)
    if page == "deployment":
        commands = await run_the_services(reader, commands)
    for command in commands:
        await set_the_scene(reader, page, command)
        await reader.run(command)


async def run_the_services(reader, commands):
    """They run side by side, until their bots trade. Returns the page's other commands."""
    url = await reader.stack.enter_async_context(embedded_redis(reader.folder / "redis"))
    reader.env["TICKYARD_REDIS_URL"] = url
    services = [each for each in commands if each.split()[1] in SERVERS[1:]]
    started = [await reader.run(each) for each in services[:-1]]
    await eventually(reader.running)
    started.append(await reader.run(services[-1]))

    async def have_traded():
        return '"last":"' in await fetch(reader.ports["8081"], "/v1/markets")

    await eventually(have_traded)
    for process in reversed(started):
        await reader.stop(process)
    del reader.env["TICKYARD_REDIS_URL"]
    return [each for each in commands if each not in services]


@pytest.mark.parametrize("scenario", BUILT_IN)
async def test_each_command_of_a_greeting(reader, scenario):
    command = (TICKYARD, "up", scenario, "--port=0", "--fix-port=0", "--duration=1h")
    with (log := reader.folder / "log").open("w") as output:
        process = await asyncio.create_subprocess_exec(
            *command, cwd=reader.folder, env=reader.env, stdout=output
        )
    reader.stack.push_async_callback(reader.stop, process)
    await eventually(lambda: re.search("connect quickfix|Start each round", log.read_text()))
    commands = re.findall(r"^  ((?:tickyard|curl) .*)", log.read_text().replace("\\\n", ""), re.M)
    assert len(commands) >= 3 or scenario == "classroom"
    for command in commands:
        more = {"curl": " --silent --fail-with-body", "tickyard init": " --duration 1s"}
        command += next((words for first, words in more.items() if command.startswith(first)), "")
        assert "rejected" not in await reader.shell(command)
