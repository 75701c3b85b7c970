"""Starts a private exchange and the user's program, runs the faults, and stops both."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from random import Random

from clients.operator import Operator
from engine.store.connection import connected
from engine.store.embedded import embedded_redis
from engine.store.layout import Keys
from engine.store.reader import Reader
from engine.store.watermark import Watermark
from lab.audit import audit
from lab.crowd import wait_for_crowd
from lab.service import TICKYARD, Service, free_ports
from lab.verdict.conduct import Conduct
from lab.verdict.program import Program
from lab.verdict.turns import Ended, Stage, one_round
from protocol.errors import TickyardError
from protocol.live.clock import wall_us
from protocol.live.trace import TraceReader

_FIRST_ORDER_S, _CALM_S = 60.0, 5.0
_CALM_ORDERS = 5
_SHORTEST_BEAT_S, _LONGEST_BEAT_S = 1.0, 4.0


@dataclass
class Trial:
    command: str
    exchange: Sequence[str]  # The arguments of `tickyard up`.
    seed: int
    account: str
    api_key: str
    api_secret: str
    admin_token: str
    faults: Sequence[str]
    duration_s: float | None  # None for one round of the faults.
    patience_s: float
    lots: dict[str, Decimal]
    opening: dict[str, Decimal]  # Positions in units, as the limits are.
    position_limits: dict[str, Decimal]
    impossible: dict[str, str] = field(default_factory=dict)  # Faults left out, and why.
    comp_ids: tuple[str, str] = ("", "")  # In FIX: the account's, and the exchange's.


@dataclass
class Run:
    trial: Trial
    conduct: Conduct
    started_us: int = 0
    stopped_us: int = 0
    turns: list[tuple[str, int, int]] = field(default_factory=list)  # Kind, start and end.
    round_trip_us: int = 0
    exit_status: int | None = None
    had_to_be_killed: bool = False
    output: str = ""
    exchange_faults: list[str] = field(default_factory=list)


async def run_trial(trial: Trial, folder: Path, progress: Callable[[str], None]) -> Run:
    run = Run(trial, Conduct(trial.lots, trial.opening))
    async with AsyncExitStack() as stack:
        redis_url = await stack.enter_async_context(embedded_redis(folder / "redis"))
        words = ["--data-dir", str(folder), "--redis-url", redis_url, f"--trace={trial.account}"]
        port, fix_port = free_ports(2)
        command = [*TICKYARD, "up", *trial.exchange, *words, f"--fix-port={fix_port}"]
        exchange = Service("exchange", command, port, folder / "exchange.log")
        stack.callback(exchange.kill)
        exchange.start()
        await exchange.healthy()
        url = f"http://127.0.0.1:{port}"
        operator = await stack.enter_async_context(Operator(url, trial.admin_token))
        await wait_for_crowd(operator)

        access = {"URL": url, "API_KEY": trial.api_key, "API_SECRET": trial.api_secret}
        access |= {"FIX_HOST": "127.0.0.1", "FIX_PORT": str(fix_port)}
        access |= {"FIX_SENDER": trial.comp_ids[0], "FIX_TARGET": trial.comp_ids[1]}
        settings = {f"TICKYARD_{name}": value for name, value in access.items()}
        run.started_us = wall_us()
        with closing(Program(trial.command, settings)) as program:
            seen = (run.conduct, TraceReader(folder))
            stage = Stage(exchange, operator, trial.account, program, *seen, trial.patience_s)
            try:
                await _play(run, stage, operator, progress)
            except Ended:
                run.exit_status = program.status
            except TickyardError as error:
                run.exchange_faults.append(str(error))
            finally:
                run.stopped_us = wall_us()
                run.had_to_be_killed = not await program.stop(trial.patience_s)
        run.output = program.output
        if not run.exchange_faults:
            await _let_requests_land(run, operator)
            stage.catch_up()
        exchange.kill()
        redis = await stack.enter_async_context(connected(redis_url))
        found, _ = await audit(Watermark(folder / "journal", Reader(redis, Keys())))
        run.exchange_faults += found.findings
    return run


async def _let_requests_land(run: Run, operator: Operator) -> None:
    """Its last cancels may still be on their links."""
    await asyncio.sleep(0.2 + run.round_trip_us / 1e6)
    await operator.clear_faults(run.trial.account)


async def _play(
    run: Run, stage: Stage, operator: Operator, progress: Callable[[str], None]
) -> None:
    trial, conduct, duration_s = run.trial, run.conduct, run.trial.duration_s
    first_s = _FIRST_ORDER_S if duration_s is None else max(duration_s, trial.patience_s)
    if not await stage.wait(first_s, lambda: conduct.orders):
        return
    end = time.monotonic() + (duration_s or 0)
    calm_s, beat_s = _CALM_S, _LONGEST_BEAT_S
    if duration_s is not None:
        calm_s = min(_CALM_S, duration_s / 4)
        # A turn takes about half as long again as its beat.
        beat_s = min(beat_s, max(_SHORTEST_BEAT_S, (duration_s - calm_s) / len(trial.faults) / 1.5))
    await stage.wait(calm_s)
    await stage.let_orders_pass(_CALM_ORDERS - len(conduct.orders))
    links = [each for each in await operator.links() if each.account == trial.account]
    run.round_trip_us = 2 * sum(each.measured_us or 0 for each in links)
    random = Random(f"{trial.seed}/turns")
    while True:
        for kind in one_round(trial.faults, random):
            if duration_s is not None and run.turns and time.monotonic() >= end:
                return
            start_us = wall_us()
            progress(f"{(start_us - run.started_us) / 1e6:5.1f} s  {kind}")
            try:
                await stage.inflict(kind, beat_s, random)
            finally:
                run.turns.append((kind, start_us, wall_us()))
        if duration_s is None:
            return
