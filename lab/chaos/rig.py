"""The processes of a private exchange. It signals only those that it started, by their IDs."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from redis.asyncio import Redis

from engine.store.connection import connected, patiently
from engine.store.embedded import embedded_redis
from engine.store.layout import Keys
from protocol.errors import TickyardError

TICKYARD = (sys.executable, "-P", "-m", "tickyard")
_START_WITHIN_S = 60


def free_ports(count: int) -> list[int]:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


async def fetch(port: int, path: str) -> str:
    """The body of a 200 answer from loopback, or "" for anything else."""
    with suppress(OSError):
        async with asyncio.timeout(2):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            try:
                writer.write(f"GET {path} HTTP/1.0\r\n\r\n".encode())
                head, _, body = (await reader.read()).decode().partition("\r\n\r\n")
            finally:
                writer.close()
            return body if " 200 " in head.partition("\n")[0] else ""
    return ""


class Service:
    def __init__(self, name: str, command: Sequence[str], port: int, log: Path) -> None:
        self.name = name
        self.port = port
        self.log = log
        self._command = [*command, "--port", str(port)]
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int:
        assert self._process is not None
        return self._process.pid

    def start(self) -> None:
        env = {
            name: value
            for name, value in os.environ.items()
            if name == "TICKYARD_UNCOMPILED" or "TICKYARD_" not in name
        }
        with self.log.open("ab") as output:
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=env | {"TICKYARD_STOP_WITH_STDIN": "1"},
                # In a group of its own, a paused child is woken and hung up on if we die.
                process_group=0,
            )

    def check_alive(self) -> None:
        if self._process is not None and self._process.poll() is not None:
            said = self.log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise TickyardError(f"the {self.name} stopped by itself: {said}")

    async def healthy(self) -> None:
        try:
            async with asyncio.timeout(_START_WITHIN_S):
                while not await fetch(self.port, "/healthz"):
                    self.check_alive()
                    await asyncio.sleep(0.03)
        except TimeoutError:
            raise TickyardError(f"the {self.name} did not become healthy; see {self.log}") from None

    async def leads(self) -> bool:
        return "\ntickyard_leading 1" in await fetch(self.port, "/metrics")

    def kill(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.communicate()


class Rig:
    def __init__(self, folder: Path, redis: Redis, redis_url: str) -> None:
        self.folder = folder
        self.redis = redis
        self.redis_url = redis_url
        self.services: dict[str, Service] = {}

    def url(self, name: str) -> str:
        service = self.services.get(name) or self.services["exchange"]
        return f"http://127.0.0.1:{service.port}"

    async def leader(self) -> Service:
        while True:
            for name, service in self.services.items():
                service.check_alive()
                if name.startswith(("engine", "exchange")) and await service.leads():
                    return service
            await asyncio.sleep(0.03)

    async def healthy(self) -> None:
        for service in self.services.values():
            await service.healthy()

    async def redis_pid(self) -> int:
        return int((await patiently(lambda: self.redis.info("server")))["process_id"])

    async def meta(self, field: str) -> int:
        return int(await patiently(lambda: self.redis.hget(Keys().meta, field)) or 0)


@asynccontextmanager
async def paused(pid: int) -> AsyncIterator[None]:
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)


@asynccontextmanager
async def open_rig(
    folder: Path,
    scenario: str,
    *,
    split: bool = True,
    engine_options: Sequence[str] = (),
    program: Mapping[str, Sequence[str]] | None = None,
    redis_url: str | None = None,
) -> AsyncIterator[Rig]:
    """Two engines, a gateway and a feed, or else one `up`. `program` swaps a command's launcher."""
    (folder / "scenario.toml").write_text(scenario)
    async with AsyncExitStack() as stack:
        url = redis_url or ""
        if not url:
            url = await stack.enter_async_context(embedded_redis(folder / "redis"))
        rig = Rig(folder, await stack.enter_async_context(connected(url)), url)
        shared = [str(folder / "scenario.toml"), "--data-dir", str(folder), "--redis-url", url]
        commands = {"exchange": ["up", "--no-bots", *engine_options]}
        if split:
            commands = {name: ["engine", *engine_options] for name in ("engine-a", "engine-b")}
            commands |= {"gateway": ["gateway"], "feed": ["feed"]}
        for (name, words), port in zip(commands.items(), free_ports(len(commands)), strict=True):
            launcher = (program or {}).get(words[0], TICKYARD)
            service = Service(name, [*launcher, *words, *shared], port, folder / f"{name}.log")
            rig.services[name] = service
            stack.callback(service.kill)
            service.start()
        await rig.healthy()
        yield rig
