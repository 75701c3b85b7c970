"""An exchange for one test: a process, a port and a Redis of its own."""

import asyncio
import subprocess
import tempfile
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self, TypeVar

from clients.client import Client
from clients.operator import Operator
from lab.crowd import wait_for_crowd
from lab.service import START_WITHIN_S, TICKYARD, launch
from protocol.errors import TickyardError, unknown
from tickyard.server.connecting import configuration
from tickyard.server.data_folder import find_running

T = TypeVar("T")


class PrivateExchange:
    """Use it in a `with`. `scenario` is a built-in name, a file, or TOML text."""

    def __init__(
        self, scenario: str | Path | None = None, mode: str | None = None, bots: bool = True
    ) -> None:
        self.url = self.admin_token = ""
        self.fix_port = 0
        self._scenario = str(scenario or "empty")
        self._options = ["--no-bots"] * (not bots) + (["--mode", mode] if mode else [])
        self._has_bots = bots
        self._keys: dict[str, str] = {}
        self._secrets: dict[str, str] = {}
        self._latency: dict[str, dict[str, object]] = {}
        self._stack = ExitStack()
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            stack.callback(self._stop)
            if "[[" in self._scenario:
                (self._folder / "scenario.toml").write_text(self._scenario, encoding="utf-8")
                self._scenario = str(self._folder / "scenario.toml")
            self._start("0")
            self._wait_for_crowd()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def api_key(self, account: str = "alice") -> str:
        if account not in self._keys:
            raise TickyardError(unknown("account", account, self._keys))
        return self._keys[account]

    def api_secret(self, account: str = "alice") -> str:
        self.api_key(account)
        return self._secrets[account]

    def connect(self, client: str, account: str = "alice") -> Any:
        """What `tickyard connect` prints: a dictionary in place of JSON, and else the text."""
        return configuration(client, self.url, self.api_key(account), self.api_secret(account))

    def client(self, account: str = "alice", **options: Any) -> Client:
        return Client(self.url, self.api_key(account), **options)

    def operator(self) -> Operator:
        return Operator(self.url, self.admin_token)

    def set_latency(self, account: str = "alice", **links: object) -> None:
        """Replaces an account's links."""
        self._operate(lambda operator: operator.set_latency(account, **links))
        self._latency[account] = links

    def inject(self, kind: str, account: str = "alice", **options: object) -> None:
        """Adds a fault. Unless told when, it strikes now, or else the next order."""
        self._operate(lambda operator: operator.inject(account, kind, **options))

    def faults_met(self, account: str = "alice") -> dict[str, int]:
        """By kind, how many requests, streams or markets they have struck."""
        return self._operate(lambda operator: operator.faults(account)).met

    def clear_faults(self, account: str = "alice") -> None:
        self._operate(lambda operator: operator.clear_faults(account))

    def restart(self) -> None:
        """Kills the exchange as a crash would, and starts it again on the same port and data."""
        if self._process is not None:
            self._process.kill()
        self._stop()
        self._start(self.url.rpartition(":")[2])
        for account, links in self._latency.items():
            self.set_latency(account, **links)
        self._wait_for_crowd()

    def _wait_for_crowd(self) -> None:
        if self._has_bots:
            self._operate(wait_for_crowd)

    def _operate(self, ask: Callable[[Operator], Awaitable[T]]) -> T:
        """It blocks, so plain and async tests can both call it."""

        async def call() -> T:
            async with self.operator() as operator:
                return await ask(operator)

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, call()).result()

    def _start(self, port: str) -> None:
        log = self._folder / "up.log"
        log.unlink(missing_ok=True)
        where = ["--port", port, "--fix-port", str(self.fix_port), "--data-dir", str(self._folder)]
        self._process = launch([*TICKYARD, "up", self._scenario, *self._options, *where], log)
        give_up = time.monotonic() + START_WITHIN_S
        while not (running := find_running(self._folder)):
            if self._process.poll() is not None or time.monotonic() > give_up:
                raise TickyardError(f"the exchange did not start: {log.read_text().strip()}")
            time.sleep(0.02)
        self.url, self.admin_token = running[0].url, running[0].admin_token
        self.fix_port = running[0].fix_port or 0
        self._keys, self._secrets = running[0].api_keys, running[0].api_secrets

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.communicate()
