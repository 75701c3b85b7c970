"""The user's command, in a process group that holds nothing else and that ends when we do."""

import asyncio
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress

_KEPT_BYTES = 1 << 20
_OF_ANOTHER_EXCHANGE = ("TICKYARD_FEED_URL", "TICKYARD_ADMIN_TOKEN", "TICKYARD_DATA_DIR")
# It leads the group, so that the group's ID can be nobody else's. Our end closes its input.
_KEEPER = "trap '' TERM; read line; kill -s KILL 0"


class Program:
    def __init__(self, command: str, settings: Mapping[str, str]) -> None:
        env = {
            name: value for name, value in os.environ.items() if name not in _OF_ANOTHER_EXCHANGE
        }
        for name in ("no_proxy", "NO_PROXY"):
            others = env.get(name) or env.get(name.swapcase())
            env[name] = others if others == "*" else ",".join(filter(None, [others, "127.0.0.1"]))
        self._keeper = subprocess.Popen(_KEEPER, shell=True, stdin=subprocess.PIPE, process_group=0)
        self._process = subprocess.Popen(
            command,
            shell=True,
            bufsize=0,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={"PYTHONUNBUFFERED": "1", **env, **settings},
            process_group=self._keeper.pid,
        )
        self._output = bytearray()
        self._copier = threading.Thread(target=self._copy_output, daemon=True)
        self._copier.start()

    @property
    def status(self) -> int | None:
        """None while it runs. A shell that leaves its work in the background has not ended."""
        status = self._process.poll()
        return None if status == 0 and self._copier.is_alive() else status

    @property
    def output(self) -> str:
        """Its last mebibyte."""
        return bytes(self._output[-_KEPT_BYTES:]).decode(errors="replace")

    async def stop(self, patience_s: float) -> bool:
        """Sends SIGTERM, and returns whether it has ended in time."""
        os.killpg(self._keeper.pid, signal.SIGTERM)
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                while self._copier.is_alive() or self._process.poll() is None:
                    await asyncio.sleep(0.02)
                return True
        return False

    def close(self) -> None:
        self._keeper.communicate()
        self._process.kill()  # In case it has left the group.
        self._process.wait()
        self._copier.join(1)

    def _copy_output(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            while data := pipe.read(1 << 16):
                self._output += data
                if len(self._output) > 2 * _KEPT_BYTES:
                    del self._output[:-_KEPT_BYTES]
                with suppress(OSError):
                    os.write(sys.stderr.fileno(), data)
