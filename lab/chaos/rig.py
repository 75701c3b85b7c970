"""The processes of a private exchange. It signals only those that it started, by their IDs."""

import asyncio
import os
import signal
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from redis.asyncio import Redis

from engine.store.connection import connected, patiently
from engine.store.embedded import embedded_redis
from engine.store.layout import Keys
from lab.service import TICKYARD, Service, free_ports


class Rig:
    def __init__(self, folder: Path, redis: Redis, redis_url: str) -> None:
        self.folder = folder
        self.redis = redis
        self.redis_url = redis_url
        self.services: dict[str, Service] = {}

    def url(self, name: str) -> str:
        return f"http://127.0.0.1:{self.port(name)}"

    def port(self, name: str) -> int:
        return (self.services.get(name) or self.services["exchange"]).port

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
    fix_port: int | None = None,
) -> AsyncIterator[Rig]:
    """Two engines, a gateway and a feed, or else one `up`. `program` swaps a command's launcher."""
    (folder / "scenario.toml").write_text(scenario)
    async with AsyncExitStack() as stack:
        url = redis_url or ""
        if not url:
            url = await stack.enter_async_context(embedded_redis(folder / "redis"))
        rig = Rig(folder, await stack.enter_async_context(connected(url)), url)
        shared = [str(folder / "scenario.toml"), "--data-dir", str(folder), "--redis-url", url]
        fix = [] if fix_port is None else [f"--fix-port={fix_port}"]
        commands = {"exchange": ["up", "--no-bots", *engine_options, *fix]}
        if split:
            commands = {name: ["engine", *engine_options] for name in ("engine-a", "engine-b")}
            commands |= {"gateway": ["gateway", *fix], "feed": ["feed"]}
        for (name, words), port in zip(commands.items(), free_ports(len(commands)), strict=True):
            launcher = (program or {}).get(words[0], TICKYARD)
            service = Service(name, [*launcher, *words, *shared], port, folder / f"{name}.log")
            rig.services[name] = service
            stack.callback(service.kill)
            service.start()
        await rig.healthy()
        yield rig
