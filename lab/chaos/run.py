"""One chaos run: start an exchange and its bots, inflict faults, let it settle, and check."""

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct

from clients.operator import Operator
from clients.strategy import Strategy
from engine.store.layout import Keys
from engine.store.reader import Reader
from engine.store.watermark import Watermark
from lab.chaos.cast import Cast, answered, settle, stop
from lab.chaos.checks import BotResult
from lab.chaos.faults import inflict, plan
from lab.chaos.rig import Rig, open_rig
from lab.chaos.trader_checks import Activity
from lab.service import free_ports
from protocol.errors import TickyardError

_RECOVER_WITHIN_S = 60
_BETWEEN_FAULTS_S = 0.15


@dataclass
class Chaos:
    seed: int
    kills: int
    modes: Sequence[str] = ("cda", "fba", "ama")
    split: bool = True
    guests: Sequence[Strategy] = ()
    program: Mapping[str, Sequence[str]] | None = None


class Outcome(Struct):
    seed: int
    faults: dict[str, int]
    kills: int
    takeovers: int
    reconnections: int
    orders: int
    trades: int
    closures: int
    reports: int
    findings: list[str]
    bot: BotResult | None  # The first of `bots`.
    bots: list[BotResult]
    protocols: dict[str, Activity]


async def run_chaos(chaos: Chaos, folder: Path, progress: Callable[[str], None]) -> Outcome:
    cast = Cast(chaos.seed, chaos.modes, chaos.guests, every_protocol=True)
    [fix_port] = free_ports(1)
    # Snapshots are frequent, so that faults fall on them and on the journal's trimming too.
    options = ["--snapshot-every", "10000", *(["--lease", "800ms"] if chaos.split else [])]
    faults: Counter[str] = Counter()
    findings: list[str] = []
    async with AsyncExitStack() as stack:
        opening = open_rig(
            folder,
            cast.scenario(),
            split=chaos.split,
            engine_options=options,
            program=chaos.program,
            fix_port=fix_port,
        )
        rig = await stack.enter_async_context(opening)
        operator = await stack.enter_async_context(Operator(rig.url("gateway"), cast.secret))
        await cast.join(stack, rig.url("gateway"), [rig.url("feed")])
        await cast.start_traders(stack, rig.port("gateway"), fix_port)
        try:
            await _torment(chaos, rig, operator, cast, faults, progress)
            async with asyncio.timeout(_RECOVER_WITHIN_S):
                await settle(operator, cast.players, cast.symbols, cast.traders)
        except TimeoutError:
            findings.append(f"service did not resume within {_RECOVER_WITHIN_S} seconds")
        except TickyardError as error:
            findings.append(str(error))
            stop(cast.players, cast.traders)

        watermark = Watermark(folder / "journal", Reader(rig.redis, Keys()))
        found, record, fared = await cast.judge(watermark, is_settled=not findings)
        return Outcome(
            seed=chaos.seed,
            faults=dict(sorted(faults.items())),
            kills=sum(count for name, count in faults.items() if name.startswith("kill")),
            takeovers=await rig.meta("epoch") - 1,
            reconnections=sum(player.logins - 1 for player in cast.players)
            + sum(max(0, trader.logins - 1) for trader in cast.traders),
            orders=record.orders,
            trades=record.trades,
            closures=record.closures,
            reports=sum(len(player.reports) for player in cast.players),
            findings=findings + found,
            bot=fared[0] if fared else None,
            bots=fared,
            protocols=record.dealings.protocols,
        )


async def _torment(
    chaos: Chaos,
    rig: Rig,
    operator: Operator,
    cast: Cast,
    faults: Counter[str],
    progress: Callable[[str], None],
) -> None:
    targets = ["engine", "gateway", "feed", "redis"] if chaos.split else ["exchange", "redis"]
    kills = 0
    accounts = [p.account for p in cast.players] + [t.account for t in cast.traders]
    for fault in plan(chaos.seed, targets, accounts):
        await asyncio.sleep(_BETWEEN_FAULTS_S)
        if kills == chaos.kills:
            return
        kills += fault.kind == "kill"
        faults[
            f"{fault.kind} {fault.target}" if fault.kind in ("kill", "pause") else fault.kind
        ] += 1
        progress(f"{kills}/{chaos.kills} kills: {fault.kind} {fault.target}")
        async with asyncio.timeout(_RECOVER_WITHIN_S):
            await inflict(fault, rig, operator, cast.symbols)
            await rig.healthy()
            await answered(cast.players, cast.traders)
