"""Who writes the journal, by Redis's own account: its MONITOR names the sender of every command."""

import asyncio
from contextlib import suppress

from engine.store.layout import Keys

_JOURNAL = f'"{Keys().journal}"'.encode()
_WRITE, _TAKE_OVER = b'"XADD" ' + _JOURNAL, f'"HINCRBY" "{Keys().meta}" "epoch"'.encode()


class Writers:
    def __init__(self):
        self.writes = 0
        self.stale_tries = 0  # Commits that a replaced engine sent, whatever became of them.
        self.stale_writes = 0
        self._leader = self._caller = None

    async def watch(self, port):
        while True:
            with suppress(OSError):
                reader, writer = await asyncio.open_connection("127.0.0.1", port, limit=1 << 30)
                self._leader = None  # It may have changed unseen.
                try:
                    writer.write(b"MONITOR\r\n")
                    async for line in reader:
                        self.read(line)
                finally:
                    writer.close()
            await asyncio.sleep(0.02)

    def read(self, line):
        """A script's commands follow its call, and have `lua` in place of an address."""
        head, _, command = line[:500].partition(b"] ")
        if not head.endswith(b" lua"):
            self._caller = head.rpartition(b" ")[2].rpartition(b":")[0]
            if command.startswith(b'"EVALSHA"') and _JOURNAL in command:
                self.stale_tries += self._leader not in (None, self._caller)
        elif command.startswith(_TAKE_OVER):
            self._leader = self._caller
        elif command.startswith(_WRITE):
            self._leader = self._leader or self._caller
            self.writes += 1
            self.stale_writes += self._caller != self._leader
