"""Clients outside the containers trade through every fault, judged as in `tickyard chaos`."""

import asyncio
import logging
import os
import time
from collections import defaultdict
from contextlib import AsyncExitStack, suppress
from itertools import count, islice
from pathlib import Path
from random import Random
from statistics import median

import pytest

from engine.store.connection import connected
from engine.store.layout import Keys
from engine.store.reader import Reader
from engine.store.watermark import Watermark
from lab.chaos.cast import Cast, answered, settle
from lab.service import fetch
from protocol.errors import TickyardError
from protocol.live.tasks import Crew
from tests.compose import faults
from tests.compose.docker import inspect
from tests.compose.writers import Writers
from tickyard import Operator

FAULTS = int(os.environ.get("FAULTS") or len(faults.ROUND))
SEED = int(os.environ.get("SEED") or 1)
RECOVER_WITHIN_S = 90
ENGINES = ("engine", "standby")
CROWD = '[[bot]]\nstrategy = "zero_intelligence"\naccount = { margin = "0.5" }\n'


def plan():
    random = Random(SEED)
    for _ in count():
        yield from random.sample(faults.ROUND, len(faults.ROUND))


async def until(check):
    while not await check():
        await asyncio.sleep(0.05)


class Run:
    def __init__(self, project, cast, operator):
        self.project, self.cast, self.operator = project, cast, operator

    async def leaders(self):
        """An engine that is too busy to answer may well be leading, so it is asked again."""
        pages = {}
        for name in ENGINES:
            while not pages.get(name):
                pages[name] = await fetch(self.project.ports[name], "/metrics")
        return [name for name, page in pages.items() if "\ntickyard_leading 1" in page]

    async def inflict(self, fault):
        """Returns when the clients had service again, and when all was as before, in seconds.

        They count from a kill, or from the end of a cut. A leader's cut ends when it is replaced.
        """
        project, (leader,) = self.project, await self.leaders()
        (follower,) = {*ENGINES} - {leader}
        service = {"leader": leader, "follower": follower}.get(fault.target, fault.target)
        before = await asyncio.to_thread(project.inspect, service) if service else None
        served = None
        if fault.kind == "kill":
            since = await asyncio.to_thread(faults.kill, before["Id"])
            served = await self.served() - since
            await until(lambda: asyncio.to_thread(self.has_restarted, before))
        elif fault.target == "leader":
            since = await asyncio.to_thread(faults.cut, project, service, fault)
            served = await self.served() - since
            leaders = await self.leaders()
            since = await asyncio.to_thread(faults.heal, project, service)
            assert not self.has_restarted(before), project.logs(service)[-4000:]
            if leader not in leaders:  # On a busy machine, its lease can run out before the cut.
                await until(self.is_whole)
                return await self.inflict(fault)
            assert leaders == list(ENGINES), "the old leader runs on, and cannot know"
        elif fault.kind == "cut":
            await asyncio.to_thread(faults.cut, project, service, fault)
            probe = asyncio.ensure_future(answered(self.cast.players[:1]))
            await asyncio.sleep(fault.seconds)
            assert not probe.done(), "the cut had no effect"
            since = await asyncio.to_thread(faults.heal, project, service)
        else:
            await asyncio.to_thread(project.down)
            since = time.time()
            await asyncio.gather(self.up(), serving := asyncio.create_task(self.served()))
            served = serving.result() - since
        served = served or await self.served() - since
        await until(self.is_whole)
        if fault.target == "leader" and fault.kind == "cut":
            assert await self.leaders() == [follower]
        return served, time.time() - since

    async def up(self):
        await asyncio.to_thread(self.project.compose, "up", "--detach", profiles=["standby"])

    async def served(self):
        """The time by which every client has had an answer, and has seen its book change."""
        players, now_us = self.cast.players, time.time_ns() // 1000
        await answered(players)
        for player in players:
            await player.client.until(lambda book=player.book: book.live and book.ts_us > now_us)
        return time.time()

    def has_restarted(self, before):
        state = inspect("container", before["Id"])["State"]
        return state["Running"] and state["StartedAt"] != before["State"]["StartedAt"]

    async def is_whole(self):
        """Every service is healthy, one engine leads, and the scenario's own bots are trading."""
        for name in (*ENGINES, "gateway", "feed"):
            if not await fetch(self.project.ports[name], "/healthz"):
                return False
        with suppress(TickyardError):
            is_crowded = all(bot.connected for bot in await self.operator.bots())
            return is_crowded and len(await self.leaders()) == 1
        return False


@pytest.mark.timeout(600 + 2 * RECOVER_WITHIN_S * FAULTS)
async def test_nothing_is_lost_or_doubled_and_service_resumes(project, tmp_path, caplog, capsys):
    caplog.set_level(logging.ERROR, "tickyard.connection")
    cast, writers, times = Cast(SEED, ("cda", "fba", "ama")), Writers(), defaultdict(list)
    (mine := tmp_path / "mine").mkdir()
    (mine / "chaos.toml").write_text(cast.scenario() + CROWD)
    project.env |= {"TICKYARD_FOLDER": str(mine), "TICKYARD_SCENARIO": "chaos.toml"}

    def tell(line):
        with capsys.disabled():
            print(line, flush=True)

    async with AsyncExitStack() as stack:
        operator = await stack.enter_async_context(Operator(project.url("gateway"), cast.secret))
        run = Run(project, cast, operator)
        await run.up()
        await asyncio.wait_for(until(run.is_whole), RECOVER_WITHIN_S)
        (await stack.enter_async_context(Crew())).start(writers.watch(project.ports["redis"]))
        await cast.join(
            stack, project.url("gateway"), [project.url("gateway"), project.url("feed")]
        )
        for number, fault in enumerate(islice(plan(), FAULTS), 1):
            await asyncio.sleep(1)  # Of plain trading.
            tell(f"{number}/{FAULTS} {fault}")
            times[fault].append(await asyncio.wait_for(run.inflict(fault), RECOVER_WITHIN_S))

        await asyncio.to_thread(project.compose, "stop", "bots")
        await asyncio.wait_for(settle(operator, cast.players, cast.symbols), RECOVER_WITHIN_S)
        redis = await stack.enter_async_context(connected(project.url("redis")))
        data = Path(inspect("volume", f"{project.name}_data")["Mountpoint"])
        findings, record, _ = await cast.judge(
            Watermark(data / "journal", Reader(redis, Keys())), is_settled=True
        )

    tell(f"\n{'Seconds, median and longest':52}{'served':>12}{'whole':>12}")
    for fault in filter(times.get, faults.ROUND):
        columns = [
            f"{median(each):7.1f}{max(each):5.1f}" for each in zip(*times[fault], strict=True)
        ]
        tell(f"{fault!s:52}{''.join(columns)}")
    tell(
        f"{record.orders:,} orders, {record.trades:,} trades and "
        f"{sum(player.logins - 1 for player in cast.players):,} reconnections. Redis saw "
        f"{writers.writes:,} commits, and {writers.stale_tries} more from a replaced engine."
    )
    assert (findings, writers.stale_writes) == ([], 0)
    assert min(record.trades, writers.writes) > FAULTS
    assert writers.stale_tries or len(faults.ROUND) > FAULTS, "the fence was never put to the test"
