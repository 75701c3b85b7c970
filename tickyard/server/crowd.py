"""A scenario's bots, in a process of their own, trading over real WebSockets.

The parent writes the plan to this process's standard input, so no key appears in a command line.
When that pipe closes, however the parent ended, the bots stop.
"""

import asyncio
import logging
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from itertools import count

import msgspec
import uvloop

from clients.bots import find_strategy
from clients.client import Client
from clients.connection import Unreachable
from clients.operator import Operator
from clients.runner import run_strategy
from clients.settings import configure
from protocol.errors import TickyardError
from protocol.live.open_files import allow_open_files
from protocol.scenario import Seat
from tickyard.server.logs import log_to_stderr

_STOP_WITHIN_S, _ASK_EVERY_S = 3.0, 0.5
_log = logging.getLogger("tickyard")


class Plan(msgspec.Struct):
    url: str
    seed: int
    seats: list[Seat]
    api_keys: dict[str, str]
    import_path: list[str]
    feed_url: str | None = None
    admin_token: str = ""  # To hear which bots the operator has stopped.
    all_on: bool = True


@asynccontextmanager
async def crowd(plan: Plan) -> AsyncIterator[None]:
    # -P keeps the current folder off the front of the path, where a user's feed.py would hide ours.
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-u", "-m", __name__),
        stdin=asyncio.subprocess.PIPE,
        start_new_session=True,
    )
    assert process.stdin is not None
    try:
        process.stdin.write(msgspec.json.encode(plan) + b"\n")
        yield
    finally:
        process.stdin.close()
        try:
            await asyncio.wait_for(process.wait(), _STOP_WITHIN_S)
        except TimeoutError:
            process.kill()
            await process.wait()


async def play(plan: Plan, seat: Seat) -> None:
    """A bot that fails is reported, and the others play on."""
    try:
        await _once_reached(
            lambda: run_strategy(
                configure(find_strategy(seat.bot.strategy), seat.bot.settings),
                plan.url,
                plan.api_keys[seat.account],
                feed_url=plan.feed_url,
                symbol=seat.market.symbol,
                venue=seat.market.venue,
                seed=seat.seed(plan.seed),
            )
        )
    except TickyardError as error:
        _log.error("the bot %s stopped: %s", seat.account, error)
    except Exception:
        _log.exception("the bot %s stopped", seat.account)


async def wait_for_exchange(plan: Plan) -> None:
    """Services start in any order. A wrong key is no reason to wait, though."""

    async def log_in() -> None:
        async with Client(plan.url, plan.api_keys[plan.seats[0].account], feed_url=plan.feed_url):
            pass

    await _once_reached(log_in)


async def _once_reached(start: Callable[[], Awaitable[None]]) -> None:
    for attempt in count():
        try:
            return await start()
        except Unreachable as error:
            if attempt % 60 == 0:
                _log.info("waiting: %s", error)
            await asyncio.sleep(0.5)


async def play_all(plan: Plan) -> None:
    """Starts and stops bots as the operator says, until it is cancelled or every bot has failed."""
    seats = {seat.account: seat for seat in plan.seats}
    allow_open_files(4 * len(seats) + 256)  # Each has two sockets and a timer.
    obeyed = dict.fromkeys(seats, 0)
    async with asyncio.TaskGroup() as bots, Operator(plan.url, plan.admin_token) as operator:
        starting = set(seats) if plan.all_on else set()
        with suppress(TickyardError):
            starting -= {state.account for state in await operator.bots() if not state.on}
        tasks = {
            name: bots.create_task(play(plan, seats[name])) for name in seats if name in starting
        }
        while len(tasks) < len(seats) or not all(task.done() for task in tasks.values()):
            await asyncio.sleep(_ASK_EVERY_S)
            states = []
            with suppress(TickyardError):  # The exchange may be restarting.
                states = await operator.bots()
            for state in states:
                name = state.account
                if obeyed.get(name, state.since_us) == state.since_us:
                    continue
                obeyed[name] = state.since_us
                if not state.on and name in tasks:
                    tasks.pop(name).cancel()
                elif state.on and (name not in tasks or tasks[name].done()):
                    tasks[name] = bots.create_task(play(plan, seats[name]))
    raise TickyardError("every bot has stopped")


async def _main(plan: Plan) -> None:
    playing = asyncio.create_task(play_all(plan))
    await asyncio.to_thread(sys.stdin.buffer.read)
    playing.cancel()
    await asyncio.gather(playing, return_exceptions=True)


if __name__ == "__main__":
    log_to_stderr()
    # A crowd that loses its exchange would say so once for each socket.
    logging.getLogger("tickyard.connection").setLevel(logging.ERROR)
    if line := sys.stdin.buffer.readline():
        given = msgspec.json.decode(line, type=Plan)
        sys.path += [folder for folder in given.import_path if folder not in sys.path]
        uvloop.run(_main(given))
