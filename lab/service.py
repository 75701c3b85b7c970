"""A part of the exchange as a child process, which stops when its parent does."""

import asyncio
import os
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from protocol.errors import TickyardError

TICKYARD = (sys.executable, "-P", "-m", "tickyard")
START_WITHIN_S = 60


def launch(command: Sequence[str], log: Path) -> subprocess.Popen[bytes]:
    """It ends when its standard input closes. Settings in our environment do not reach it."""
    env = {
        name: value
        for name, value in os.environ.items()
        if name == "TICKYARD_UNCOMPILED" or "TICKYARD_" not in name
    }
    with log.open("ab") as output:
        return subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=env | {"TICKYARD_STOP_WITH_STDIN": "1"},
            # In a group of its own, a paused child is woken and hung up on if we die.
            process_group=0,
        )


def free_ports(count: int) -> list[int]:
    """For servers that start within a minute, in which the system gives them to nobody else."""
    return [_reserved_port() for _ in range(count)]


def _reserved_port() -> int:
    """The end that closes first lingers, and only a server that names its port can then have it."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        port: int = server.getsockname()[1]
        with socket.create_connection(("127.0.0.1", port)):
            server.accept()[0].close()
    return port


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
        self._process = launch(self._command, self.log)

    def check_alive(self) -> None:
        if self._process is not None and self._process.poll() is not None:
            said = self.log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise TickyardError(f"the {self.name} stopped by itself: {said}")

    async def healthy(self) -> None:
        try:
            async with asyncio.timeout(START_WITHIN_S):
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
