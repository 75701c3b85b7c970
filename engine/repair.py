"""Rebuilds a damaged store from all that Redis and the archive still hold.

It keeps the longest history that has no hole. Whatever lies beyond is set aside, never deleted.
"""

import asyncio
import time
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any

from msgspec import structs

from engine.replica import Replica
from engine.statements import statement
from engine.store import archive
from engine.store.connection import patiently
from engine.store.journal import LEASE_MS, Commit, Journal
from engine.store.layout import Entry
from engine.store.reader import Head, Reader
from engine.store.watermark import Watermark, span
from protocol.api.codec import MSGPACK
from protocol.errors import Damaged, TickyardError

_ENDLESS = 2**62
# The snapshot stays until the next commit replaces it, so a repair that is cut short can be redone.
_REWIND = """#!lua
for _, name in ipairs(redis.call('SMEMBERS', KEYS[4])) do redis.call('DEL', ARGV[4] .. name) end
redis.call('DEL', KEYS[2], KEYS[3], KEYS[4])
redis.call('HSET', KEYS[1], 'id', ARGV[1], 'seq', ARGV[2], 'losses', ARGV[3])
"""


async def repair(watermark: Watermark) -> list[str]:
    """A sentence for each thing that was done. A store that is whole is left alone."""
    reader, stores, done = watermark.reader, watermark.stores(), []
    head = await reader.head()
    here = sorted((known.last, name) for name, known in stores.items() if known.is_here)
    store = head.id or (here[-1][1] if here else "")
    for _, name in here:
        if name != store:
            watermark.forget(name)
            done.append(f"Another store has taken the place of {watermark.folder / name}.")
    try:
        await watermark.check()
        await (replica := Replica(reader)).load([])
    except Damaged:
        await _wait_for_lease(reader)
        replica = await _rebuild(watermark, head, store, done)
    folder = watermark.folder / store
    if missing := archive.first_missing(folder, await reader.oldest(), by_content=True):
        archive.write_origin(folder, replica.seq, replica.state())
        done.append(
            f"The archive lacks entry {missing:,}. Books and accounts are whole, but audit and "
            f"export now start after entry {replica.seq:,}."
        )
    return done


async def _rebuild(watermark: Watermark, head: Head, store: str, done: list[str]) -> Replica:
    reader, stores = watermark.reader, watermark.stores()
    folder = watermark.folder / store
    held = {entry.seq: entry async for entry in reader.entries(1, _ENDLESS)}
    known_last = max([head.seq, *held, stores[store].last if store in stores else 0])

    replica = _furthest(reader, head, folder, held, _ENDLESS)
    if replica.seq < known_last and (head.snapshot_seq or archive.origin(folder)):
        seq, state = archive.origin(folder) or (0, None)
        earliest = structs.replace(head, snapshot_seq=seq, snapshot=MSGPACK.encode(state))
        from_start = _furthest(reader, earliest, folder, held, _ENDLESS)
        replica = max(replica, from_start, key=lambda each: each.seq)
    aside, losses = _file_away(folder, held, replica.seq), head.losses
    if replica.seq:
        then = datetime.fromtimestamp(replica.engine.context.now_us // 10**6, UTC)
        done.append(f"Rebuilt the store up to entry {replica.seq:,}, of {then:%F %T} UTC.")
    if replica.seq < known_last:
        lost = span(replica.seq + 1, known_last)
        done.append(f"Gave up {lost}, with every order and trade in between.")
        losses = [*losses, f"On {datetime.now(UTC):%F} a repair gave up {lost}."]
    if aside is not None:
        done.append(f"What was left of later entries is in {aside}.")
    keys, rewind = reader.keys, reader.redis.register_script(_REWIND)
    names = [keys.meta, keys.journal, keys.requests, keys.accounts]
    values: list[Any] = [store, replica.seq, "\n".join(losses), keys.account("")]
    await patiently(lambda: rewind(names, values))
    await _commit_state(watermark, replica)
    return replica


async def _wait_for_lease(reader: Reader) -> None:
    give_up = time.monotonic() + 2 * LEASE_MS / 1000
    while await patiently(lambda: reader.redis.exists(reader.keys.lease)):
        if time.monotonic() > give_up:
            raise TickyardError("an engine is using this store; stop every service first")
        await asyncio.sleep(0.05)


def _furthest(
    reader: Reader, head: Head, folder: Path, held: dict[int, Entry], limit: int
) -> Replica:
    replica = Replica(reader)
    try:
        replica.restore(head)
    except Damaged:
        return Replica(reader)
    filed = [(last, path) for path, last in archive.files(folder).items()]
    entries: dict[int, Entry] = {}
    while (seq := replica.seq + 1) <= limit:
        if seq not in entries:
            paths = [path for last, path in filed if int(path.name[:16]) <= seq <= last]
            entries = {entry.seq: entry for path in paths for entry in archive.legible(path)}
        if (entry := entries.get(seq) or held.get(seq)) is None:
            break
        try:
            replica.apply(entry)
        except Damaged:  # It may have been applied in part.
            return _furthest(reader, head, folder, held, seq - 1)
    return replica


def _file_away(folder: Path, held: dict[int, Entry], last: int) -> Path | None:
    """Leaves the archive with every entry up to `last`, and returns where the later ones went."""
    archive.drop_checkpoints(folder, last)
    beyond = [path for path, end in archive.files(folder).items() if end > last]
    entries = held | {entry.seq: entry for path in beyond for entry in archive.legible(path)}
    filed = max((end for end in archive.files(folder).values() if end <= last), default=0)
    aside = folder / f"set-aside-{time.time_ns()}"
    numbers = sorted(seq for seq in entries if seq > filed)
    for _, run in groupby(enumerate(numbers), lambda pair: (pair[1] - pair[0], pair[1] > last)):
        part = [entries[seq] for _, seq in run]
        archive.write(aside if part[0].seq > last else folder, part)
    for path in beyond:
        aside.mkdir(exist_ok=True)
        path.replace(aside / path.name)
    return aside if aside.exists() else None


async def _commit_state(watermark: Watermark, replica: Replica) -> None:
    journal, engine = Journal(watermark), replica.engine
    try:
        await journal.acquire(force=True)
        accounts = [statement(account) for account in engine.context.accounts.values()]
        await journal.commit(Commit([], [], accounts, replica.state()))
    finally:
        await journal.close()
