"""The journal in Redis: one stream entry for each batch, committed with the accounts it changed."""

import asyncio
import logging
import secrets
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any

import msgspec
from redis.asyncio import Redis
from redis.exceptions import RedisError

from engine.store import archive
from protocol import trading
from protocol.codec import MSGPACK
from protocol.commands import Command
from protocol.errors import TickyardError
from protocol.events import Event
from protocol.state import State

FORMAT = 1
_RETRY_S = 0.1
_PING_WITHIN_S = 1.0
_log = logging.getLogger("tickyard")

# Lua does not roll back, so every check comes before the first write. The first line makes a full
# Redis refuse the script before it starts. Numbers stay strings, because Lua's are doubles.
_COMMIT = """#!lua
local epoch, seq, previous = ARGV[1], ARGV[2], ARGV[3]
local meta = redis.call('HMGET', KEYS[1], 'epoch', 'seq')
if not meta[1] then return 'lost' end
if meta[1] ~= epoch then return 'deposed' end
if meta[2] == seq then return 'ok' end
if meta[2] ~= previous then return 'lost' end
for i = 4, #KEYS do
  local kind = redis.call('TYPE', KEYS[i]).ok
  if kind ~= 'hash' and kind ~= 'none' then return redis.error_reply(KEYS[i] .. ' is no hash') end
end
redis.call('XADD', KEYS[2], seq .. '-0', 'commands', ARGV[4], 'events', ARGV[5])
redis.call('HSET', KEYS[1], 'seq', seq)
if ARGV[6] ~= '' then
  redis.call('SET', KEYS[3], ARGV[6])
  redis.call('HSET', KEYS[1], 'snapshot_seq', seq)
end
for i = 4, #KEYS do
  local fields = cmsgpack.unpack(ARGV[i + 3])
  redis.call('DEL', KEYS[i])
  for first = 1, #fields, 1000 do
    redis.call('HSET', KEYS[i], unpack(fields, first, math.min(first + 999, #fields)))
  end
end
return 'ok'
"""

_decode_events = msgspec.msgpack.Decoder(list[Event]).decode


class Commit(msgspec.Struct):
    steps: list[tuple[int, Sequence[Command]]]
    events: list[Event]
    accounts: list[trading.Account]
    snapshot: State | None = None


class Stored(msgspec.Struct):
    snapshot: State | None
    earlier: list[Event]
    since_snapshot: list[Event]


class Journal:
    def __init__(self, redis: Redis, archive_folder: Path) -> None:
        self._problem: str | None = None
        self.prefix = f"tickyard:v{FORMAT}:{{main}}:"
        self._redis = redis
        self._archive_folder = archive_folder
        self._script = redis.register_script(_COMMIT)
        self._keys = [self.prefix + name for name in ("meta", "journal", "snapshot")]
        self._id = ""
        self._epoch = self._seq = self._snapshot_seq = 0
        self._trimming: asyncio.Task[None] | None = None

    async def load(self) -> Stored:
        """Becomes the store's only writer, and reads what it holds."""
        try:
            return await self._load()
        except RedisError as error:
            raise TickyardError(f"Redis refused to open the store: {error}") from None
        except msgspec.DecodeError as error:
            raise TickyardError(
                f"the store is damaged, or from a newer Tickyard: {error}"
            ) from None

    async def commit(self, commit: Commit) -> None:
        """Returns once the batch is stored, however long Redis is away."""
        encode = MSGPACK.encode
        keys = self._keys + [f"{self.prefix}account:{account.name}" for account in commit.accounts]
        args: list[Any] = [self._epoch, self._seq + 1, self._seq]
        args += [encode(commit.steps), encode(commit.events)]
        args.append(b"" if commit.snapshot is None else encode(commit.snapshot))
        args += [encode(_fields(account)) for account in commit.accounts]
        verdict = await self._run_until_answered(keys, args)
        if verdict == b"deposed":
            raise TickyardError("another engine has taken over this Redis, so this one has stopped")
        if verdict != b"ok":
            raise TickyardError(
                "Redis has lost orders that it had stored, so the engine has stopped"
            )
        self._seq += 1
        if commit.snapshot is not None:
            # Entries since the snapshot before stay, so that clients can resume after a restart.
            if self._trimming is None or self._trimming.done():
                self._trimming = asyncio.create_task(self._trim_through(self._snapshot_seq))
            self._snapshot_seq = self._seq

    async def check(self) -> str | None:
        """Why a commit would not go through just now, if that is known."""
        try:
            await asyncio.wait_for(self._redis.ping(), _PING_WITHIN_S)
        except (RedisError, OSError) as error:
            return f"Redis is not answering: {str(error) or 'no reply to a ping'}"
        return self._problem

    async def close(self) -> None:
        if self._trimming is not None:
            await self._trimming

    async def entries(self, last: int) -> AsyncIterator[archive.Entry]:
        """The entries that Redis still holds, up to and including `last`."""
        first = 1
        while first <= last:
            page: Any = await self._redis.xrange(self._keys[1], f"{first}-0", f"{last}-0", 500)
            if not page:
                return
            for name, fields in page:
                first = int(name.partition(b"-")[0]) + 1
                yield archive.Entry(first - 1, fields[b"commands"], fields[b"events"])

    async def _load(self) -> Stored:
        meta_key, _, snapshot_key = self._keys
        async with self._redis.pipeline(transaction=True) as step:
            step.hsetnx(meta_key, "id", secrets.token_hex(8))
            step.hsetnx(meta_key, "seq", "0")
            step.hincrby(meta_key, "epoch", 1)
            step.hgetall(meta_key)
            step.get(snapshot_key)
            *_, meta, snapshot = await step.execute()
        self._id, self._epoch, self._seq = (
            meta[b"id"].decode(),
            int(meta[b"epoch"]),
            int(meta[b"seq"]),
        )
        reached = self._snapshot_seq = int(meta.get(b"snapshot_seq", 0))
        if reached and snapshot is None:
            raise TickyardError("the store is damaged: its snapshot is missing")
        stored = Stored(msgspec.msgpack.decode(snapshot, type=State) if reached else None, [], [])
        async for entry in self.entries(self._seq):
            if entry.seq <= self._snapshot_seq:
                stored.earlier += _decode_events(entry.events)
            elif entry.seq == reached + 1:
                stored.since_snapshot += _decode_events(entry.events)
                reached += 1
        if reached != self._seq:
            raise TickyardError(f"the store is damaged: journal entry {reached + 1} is missing")
        return stored

    async def _run_until_answered(self, keys: list[str], args: list[Any]) -> object:
        while True:
            try:
                verdict = await self._script(keys, args)
            except (RedisError, OSError) as error:
                if self._problem is None:
                    _log.warning("Redis is not storing, so nothing is acknowledged: %s", error)
                self._problem = f"Redis is not storing: {error}"
                await asyncio.sleep(_RETRY_S)
            else:
                if self._problem is not None:
                    _log.warning("Redis is storing again")
                self._problem = None
                return verdict

    async def _trim_through(self, last: int) -> None:
        try:
            entries = [entry async for entry in self.entries(last)]
            if entries:
                await asyncio.to_thread(archive.write, self._archive_folder / self._id, entries)
                await self._redis.xtrim(self._keys[1], minid=f"{last + 1}-0", approximate=False)
        except (RedisError, OSError) as error:
            _log.warning("the journal was not trimmed, and will be at the next snapshot: %s", error)


def _fields(account: trading.Account) -> list[str]:
    """An account as a flat hash that reads well in redis-cli."""
    fields = []
    for name in ("seq", "cash", "equity", "margin", "margin_used", "margin_reserved", "free"):
        fields += [name, str(getattr(account, name))]
    fields += ["margin_mode", account.margin_mode, "deficit", str(account.deficit)]
    fields += ["killed", str(int(account.killed))]
    for position in account.positions:
        fields += [f"position:{position.symbol}", str(position.qty)]
        fields += [f"realised:{position.symbol}", str(position.realised)]
        if position.average_price is not None:
            fields += [f"average_price:{position.symbol}", str(position.average_price)]
        if position.trigger_price is not None:
            fields += [f"trigger_price:{position.symbol}", str(position.trigger_price)]
        if position.closing:
            fields += [f"closing:{position.symbol}", "1"]
    return fields
