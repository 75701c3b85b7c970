"""Reads a store, whether or not an engine is writing to it."""

from collections.abc import AsyncIterator
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
from redis.asyncio import Redis

from engine.store import archive
from engine.store.connection import patiently
from engine.store.layout import RULES_SINCE, Entry, Keys
from protocol.errors import TickyardError
from protocol.journal.notices import Standing

_PAGE = 200
_WAIT_MS = 500

_HEAD = """#!lua flags=no-writes
local accounts = {}
if ARGV[1] ~= '' then
  for _, name in ipairs(redis.call('SMEMBERS', KEYS[4])) do
    accounts[#accounts + 1] = {name, redis.call('HGETALL', ARGV[1] .. name)}
  end
end
return {redis.call('HGETALL', KEYS[1]), redis.call('GET', KEYS[2]) or '',
        redis.call('HVALS', KEYS[3]), accounts}
"""


class Missing(TickyardError):
    """The journal lacks an entry: it was trimmed while the reader lagged, or else is damaged."""

    def __init__(self, seq: int) -> None:
        super().__init__(f"journal entry {seq} is missing")


class Head(msgspec.Struct):
    """The store at one instant, less its journal."""

    id: str
    seq: int
    snapshot_seq: int
    snapshot: bytes
    notices: list[Standing]
    accounts: dict[str, dict[str, str]]
    rules_since: int  # Earlier entries were made under an earlier release's rules.
    losses: list[str]  # What repairs have given up.


def as_dict(flat: list[bytes]) -> dict[str, str]:
    return {
        name.decode(): value.decode() for name, value in zip(flat[::2], flat[1::2], strict=True)
    }


class Reader:
    def __init__(self, redis: Redis, keys: Keys) -> None:
        self.redis = redis
        self.keys = keys
        self._head = redis.register_script(_HEAD)

    async def head(self, with_accounts: bool = False) -> Head:
        keys = self.keys
        names = [keys.meta, keys.snapshot, keys.notices, keys.accounts]
        prefix = keys.account("") if with_accounts else ""
        flat, snapshot, notices, accounts = await patiently(lambda: self._head(names, [prefix]))
        meta = as_dict(flat)
        return Head(
            id=meta.get("id", ""),
            seq=int(meta.get("seq", 0)),
            snapshot_seq=int(meta.get("snapshot_seq", 0)),
            snapshot=snapshot,
            notices=[msgspec.json.decode(notice, type=Standing) for notice in notices],
            accounts={name.decode(): as_dict(fields) for name, fields in accounts},
            rules_since=int(meta.get(RULES_SINCE, int(meta.get("seq", 0)) + 1)),
            losses=meta.get("losses", "").splitlines(),
        )

    async def reached(self) -> tuple[str, int]:
        """The store's ID and its last entry. An empty Redis has "" and 0."""
        meta = await patiently(lambda: self.redis.hgetall(self.keys.meta))
        return meta.get(b"id", b"").decode(), int(meta.get(b"seq", 0))

    async def oldest(self) -> int:
        """The first entry that Redis still holds, or 0."""
        page = await patiently(lambda: self.redis.xrange(self.keys.journal, count=1))
        return _entry(page[0]).seq if page else 0

    async def entries(self, first: int, last: int) -> AsyncIterator[Entry]:
        """Those in this range that Redis still holds."""
        while first <= last:
            page = await patiently(
                partial(self.redis.xrange, self.keys.journal, f"{first}-0", f"{last}-0", _PAGE)
            )
            if not page:
                return
            for entry in map(_entry, page):
                first = entry.seq + 1
                yield entry

    async def after(self, seq: int, wait_ms: int = _WAIT_MS) -> list[Entry]:
        """The entries that follow `seq` without a gap. It waits a while for the first."""
        streams: Any = {self.keys.journal: f"{seq}-0"}
        found = await patiently(lambda: self.redis.xread(streams, _PAGE, wait_ms))
        entries = [_entry(item) for _, page in found or () for item in page]
        for expected, entry in enumerate(entries, seq + 1):
            if entry.seq != expected:
                raise Missing(expected)
        return entries

    async def history(self, folder: Path, last: int, reached: int = 0) -> AsyncIterator[Entry]:
        """Every entry after `reached`: from the archive, and then from Redis."""
        while reached < last:
            before = reached
            for entry in archive.read(folder, reached):
                if entry.seq == reached + 1 <= last:
                    reached += 1
                    yield entry
            async for entry in self.entries(reached + 1, last):
                if entry.seq != reached + 1:
                    break  # It has just been trimmed, so it is in the archive by now.
                reached += 1
                yield entry
            if reached == before:
                raise Missing(reached + 1)


def _entry(item: Any) -> Entry:
    name, fields = item
    seq = int(name.partition(b"-")[0])
    return Entry(seq, fields[b"commands"], fields[b"events"], fields.get(b"told", b""))
