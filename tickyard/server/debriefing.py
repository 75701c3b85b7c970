"""Works out every player's debrief of a round, in a process of its own, so that trading goes on.

The parent writes the job to this process's standard input, and reads the answer from its output.
"""

import asyncio
import os
import sys
from collections.abc import Mapping
from pathlib import Path

import msgspec
import uvloop

from engine.store.connection import connected
from protocol.errors import Refused, TickyardError
from tickyard.server.store import watermark_of

_GIVE_UP_S, _NICENESS, _KEPT_ROUNDS = 300, 10, 8


class Job(msgspec.Struct):
    folder: str
    url: str  # Of Redis, as is the next, which is None for the embedded server.
    given_url: str | None
    partition: str
    kinds: Mapping[str, str]
    number: int = 0


class Debriefs:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._rounds: dict[int, asyncio.Task[dict[str, msgspec.Raw]]] = {}
        self._one_at_a_time = asyncio.Lock()

    async def of(self, number: int, account: str) -> bytes | None:
        if number not in self._rounds:
            done = [each for each, task in self._rounds.items() if task.done()]
            for oldest in done[:-_KEPT_ROUNDS]:
                del self._rounds[oldest]
            self._rounds[number] = asyncio.create_task(self._work_out(number))
        found = (await asyncio.shield(self._rounds[number])).get(account)
        return None if found is None else bytes(found)

    async def _work_out(self, number: int) -> dict[str, msgspec.Raw]:
        job = msgspec.json.encode(msgspec.structs.replace(self._job, number=number))
        async with self._one_at_a_time:
            pipe = asyncio.subprocess.PIPE
            process = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe
            )
            try:
                output, _ = await asyncio.wait_for(process.communicate(job), _GIVE_UP_S)
            except TimeoutError:
                output = b""
            finally:
                if process.returncode is None:
                    process.kill()
        if process.returncode != 0:
            # So that it can be tried again, though not as fast as anyone likes.
            asyncio.get_running_loop().call_later(5, self._rounds.pop, number, None)
            raise Refused("unavailable", "the debrief failed; the exchange's log says why")
        return msgspec.json.decode(output, type=dict[str, msgspec.Raw])


async def _main(job: Job) -> bytes:
    from lab.debrief.store import History
    from lab.report.player import player_debrief

    async with connected(job.url) as redis:
        history = History(watermark_of(redis, Path(job.folder), job.given_url, job.partition))
        await history.open()
        players = [name for name in history.accounts if name not in job.kinds]
        past = await history.round(job.number, players)
    return msgspec.json.encode({name: player_debrief(past, name, job.kinds) for name in past.homes})


if __name__ == "__main__":
    os.nice(_NICENESS)
    try:
        given = msgspec.json.decode(sys.stdin.buffer.read(), type=Job)
        sys.stdout.buffer.write(uvloop.run(_main(given)))
    except TickyardError as error:
        sys.exit(f"a round's debrief failed: {error}")
