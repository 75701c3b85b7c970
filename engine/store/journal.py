"""Writes the journal: one stream entry for each batch, committed with the accounts it changed.

Only the holder of the lease writes. Taking the lease raises the epoch, and every write names its
writer's epoch, so an engine that has been replaced changes nothing however late it wakes.
"""

import asyncio
import logging
import secrets
import time
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

import msgspec

from engine.store import archive
from engine.store.connection import answering, patiently
from engine.store.layout import RULES_SINCE, Broadcast, Steps, Told, account_fields
from engine.store.reader import as_dict
from engine.store.shortcut import Shortcut
from engine.store.watermark import Watermark
from protocol.api import trading
from protocol.api.codec import JSON, MSGPACK
from protocol.errors import Damaged, TickyardError
from protocol.journal import notices
from protocol.journal.events import Event
from protocol.journal.state import State

LEASE_MS = 1_500
_LOST = "Redis has lost orders that it had stored, so the engine has stopped"
_log = logging.getLogger("tickyard")

# Lua does not roll back, so every check comes before the first write. The first line makes a full
# Redis refuse a script before it starts. Numbers stay strings, because Lua's are doubles.
_FENCED = """#!lua
local meta = redis.call('HMGET', KEYS[1], 'epoch', 'seq')
if not meta[1] or tonumber(meta[1]) < tonumber(ARGV[1]) then return 'lost' end
if tonumber(meta[2] or 0) < tonumber(ARGV[2]) then return 'lost' end
if meta[1] ~= ARGV[1] then return 'deposed' end
"""
_RENEW = _FENCED + "redis.call('SET', KEYS[2], ARGV[3], 'PX', ARGV[4]) return 'ok'"
_TRIM = _FENCED + "redis.call('XTRIM', KEYS[2], 'MINID', ARGV[3]) return 'ok'"
_COMMIT = (
    _FENCED
    + """
local previous, seq, cursor = ARGV[2], ARGV[3], ARGV[8]
if meta[2] == seq then return 'ok' end
if meta[2] ~= previous then return 'lost' end
for i = 7, #KEYS do
  local kind = redis.call('TYPE', KEYS[i]).ok
  if kind ~= 'hash' and kind ~= 'none' then return redis.error_reply(KEYS[i] .. ' is no hash') end
end
redis.call('XADD', KEYS[2], seq .. '-0', 'commands', ARGV[4], 'events', ARGV[5], 'told', ARGV[6])
redis.call('HSET', KEYS[1], 'seq', seq)
if ARGV[7] ~= '' then
  redis.call('SET', KEYS[3], ARGV[7])
  redis.call('HSET', KEYS[1], 'snapshot_seq', seq)
end
if cursor ~= '' then
  redis.call('HSET', KEYS[1], 'cursor', cursor)
  redis.call('XTRIM', KEYS[4], 'MINID', cursor)
end
for topic, notice in pairs(cmsgpack.unpack(ARGV[9])) do
  redis.call('HSET', KEYS[5], topic, notice)
end
for i = 7, #KEYS do
  local fields = cmsgpack.unpack(ARGV[i + 3])
  if redis.call('DEL', KEYS[i]) == 0 then redis.call('SADD', KEYS[6], fields[1]) end
  for first = 2, #fields, 1000 do
    redis.call('HSET', KEYS[i], unpack(fields, first, math.min(first + 999, #fields)))
  end
end
return 'ok'
"""
)
_ACQUIRE = """#!lua
if tonumber(redis.call('HGET', KEYS[1], 'seq') or 0) < tonumber(ARGV[4]) then return 'lost' end
local holder = redis.call('GET', KEYS[2])
if holder ~= ARGV[1] then
  if holder and ARGV[3] == '' then return {} end
  redis.call('HSETNX', KEYS[1], 'id', ARGV[1])
  redis.call('HSETNX', KEYS[1], 'seq', '0')
  local upcoming = tonumber(redis.call('HGET', KEYS[1], 'seq')) + 1
  if upcoming <= tonumber(redis.call('HGET', KEYS[1], ARGV[5]) or upcoming) then
    redis.call('HSET', KEYS[1], ARGV[5], string.format('%d', upcoming))
  end
  redis.call('HINCRBY', KEYS[1], 'epoch', 1)
  redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[2])
end
return redis.call('HGETALL', KEYS[1])
"""


class Deposed(TickyardError):
    pass


class Commit(msgspec.Struct):
    steps: Steps
    events: list[Event]
    accounts: list[trading.Account]
    snapshot: State | None = None
    told: Told | None = None
    cursor: str = ""  # The last request in Redis that this batch has dealt with.


class Journal:
    def __init__(self, watermark: Watermark, lease_ms: int = LEASE_MS) -> None:
        self.watermark = watermark
        self.reader = watermark.reader
        self.epoch = self.seq = 0
        self.cursor = "0-0"
        redis = self._redis = self.reader.redis
        self._keys = self.reader.keys
        self._lease_ms = lease_ms
        self._holder = secrets.token_hex(8)
        self._scripts: dict[str, Any] = {_COMMIT: Shortcut(redis, _COMMIT)}
        self._scripts |= {text: redis.register_script(text) for text in (_ACQUIRE, _RENEW, _TRIM)}
        self._id = ""
        self._snapshot_seq = 0
        self._problems: dict[str, tuple[float, str]] = {}  # Since when each script fails, and why.
        self._trimming: asyncio.Task[None] | None = None

    async def acquire(self, force: bool = False, seen: int = 0) -> bool:
        """Becomes the store's writer, unless another holds the lease.

        `seen` is the last entry that the caller has read, which Redis must still have.
        """
        args = [self._holder, self._lease_ms, "force" if force else "", seen, RULES_SINCE]
        if (answer := await self._run(_ACQUIRE, [self._keys.lease], args)) == b"lost":
            raise Damaged(_LOST)
        if meta := as_dict(answer):
            self._id, self.epoch, self.seq = meta["id"], int(meta["epoch"]), int(meta["seq"])
            self._snapshot_seq = int(meta.get("snapshot_seq", 0))
            self.cursor = meta.get("cursor", "0-0")
        return bool(meta)

    async def is_free(self) -> bool:
        """Whether nobody holds the lease."""
        exists = partial(self._redis.exists, self._keys.lease)
        return not await patiently(exists, partial(self._trouble, _ACQUIRE))

    async def keep_lease(self) -> None:
        """Runs until it is cancelled, or raises `Deposed`.

        While commits keep failing it lets the lease run out, for another engine may fare better.
        """
        lease_s, holding = self._lease_ms / 1000, True
        while True:
            await asyncio.sleep(lease_s / 5)
            failing = self._problems.get(_COMMIT)
            if failing is None or time.monotonic() - failing[0] < lease_s:
                await self._fenced(_RENEW, [self._keys.lease], [self._holder, self._lease_ms])
                holding = True
            elif holding:
                _log.warning("this engine cannot commit, so it gives up its lease until it can")
                holding = False

    async def commit(self, commit: Commit) -> None:
        """Returns once the batch is stored, however long Redis is away. A repeat is harmless."""
        encode, keys, told = MSGPACK.encode, self._keys, commit.told
        names = [keys.journal, keys.snapshot, keys.requests, keys.notices, keys.accounts]
        names += [keys.account(account.name) for account in commit.accounts]
        heard = [note.notice for note in told.notes if isinstance(note, Broadcast)] if told else []
        kept = [notice for notice in heard if isinstance(notice, notices.Standing)]
        args: list[Any] = [self.seq + 1, encode(commit.steps), encode(commit.events)]
        args += [b"" if part is None else encode(part) for part in (told, commit.snapshot)]
        args.append(commit.cursor)
        args.append(encode({notices.topic(each): JSON.encode(each).decode() for each in kept}))
        args += [encode([a.name, *chain(*account_fields(a).items())]) for a in commit.accounts]
        await self._fenced(_COMMIT, names, args)
        self.seq += 1
        self.watermark.note(self._id, self.seq)
        if commit.snapshot is not None:
            # Entries since the snapshot before stay, so that clients can resume after a restart.
            if self._trimming is None or self._trimming.done():
                trim = self._trim_through(self._snapshot_seq, self.seq, commit.snapshot)
                self._trimming = asyncio.create_task(trim)
            self._snapshot_seq = self.seq

    async def check(self) -> str | None:
        """Why a commit would not go through just now, if that is known."""
        return await answering(self._redis) or next(
            (why for _, why in self._problems.values()), None
        )

    async def close(self) -> None:
        """Gives the lease up, so that a standby need not wait for it to run out."""
        self.watermark.close()
        with suppress(TickyardError, TimeoutError):
            async with asyncio.timeout(2):
                if self._trimming is not None:
                    await self._trimming
                if self.epoch:
                    await self._fenced(_RENEW, [self._keys.lease], [self._holder, 1])

    async def _fenced(self, script: str, keys: list[str], args: list[Any]) -> None:
        verdict = await self._run(script, keys, [self.epoch, self.seq, *args])
        if verdict == b"deposed":
            raise Deposed("another engine has taken over this store, so this one has stopped")
        if verdict != b"ok":
            raise Damaged(_LOST)

    async def _run(self, script: str, keys: list[str], args: list[Any]) -> Any:
        call = partial(self._scripts[script], [self._keys.meta, *keys], args)
        result = await patiently(call, partial(self._trouble, script))
        if self._problems.pop(script, None) and not self._problems:
            _log.warning("Redis is storing again")
        return result

    def _trouble(self, script: str, error: Exception) -> None:
        if not self._problems:
            _log.warning("Redis is not storing, so nothing is acknowledged: %s", error)
        since, _ = self._problems.get(script, (time.monotonic(), ""))
        self._problems[script] = (since, f"Redis is not storing: {error}")

    async def _trim_through(self, last: int, seq: int, state: State) -> None:
        """It also files a checkpoint of the `state` after the entry `seq`."""
        folder = self.watermark.folder / self._id
        try:
            await asyncio.to_thread(archive.write_checkpoint, folder, seq, state)
            entries = [entry async for entry in self.reader.entries(1, last)]
            if entries:
                await asyncio.to_thread(archive.write, folder, entries)
                await self._fenced(_TRIM, [self._keys.journal], [f"{last + 1}-0"])
        except (OSError, TickyardError) as error:
            _log.warning("the journal was not trimmed: %s", error)
