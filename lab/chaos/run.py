"""One chaos run: start an exchange and its bots, inflict faults, let it settle, and check."""

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path
from secrets import token_hex

from msgspec import Struct

from clients.bots import MarketMaker, Sniper
from clients.operator import Operator
from clients.runner import playing
from clients.strategy import Strategy
from engine.store.layout import Keys
from engine.store.reader import Reader
from engine.store.watermark import Watermark
from lab.audit import audit
from lab.chaos.checks import BotResult, Record, check, how_it_fared
from lab.chaos.faults import inflict, plan
from lab.chaos.players import Churner, Player
from lab.chaos.rig import Rig, open_rig
from protocol.errors import TickyardError

GUEST = "guest"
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


def _cast(chaos: Chaos, symbols: list[str]) -> list[Player]:
    kinds = {"maker": MarketMaker, "sniper": Sniper, "churner": Churner, "leveraged": Churner}
    players = [Player(f"{name}.{s}", s, kind()) for s in symbols for name, kind in kinds.items()]
    names = [GUEST, *(f"{GUEST}{number + 2}" for number in range(len(chaos.guests)))]
    return players + [
        Player(n, symbols[0], bot) for n, bot in zip(names, chaos.guests, strict=False)
    ]


def _scenario(chaos: Chaos, symbols: list[str], players: list[Player], secret: str) -> str:
    text = f'seed = {chaos.seed}\nadmin_token = "{secret}"\n'
    text += '[[value]]\njump = "0.02"\nevery = "300ms"\n'
    for symbol, mode in zip(symbols, chaos.modes, strict=True):
        text += f'[[market]]\nsymbol = "{symbol}"\nmode = "{mode}"\ninterval = "50ms"\n'
    for player in players:
        margin = "0.001" if player.account.startswith("leveraged") else "1"
        text += f'[[account]]\nname = "{player.account}"\nmargin = "{margin}"\n'
        text += f'api_key = "{secret}{player.account}"\n'
    return text


async def run_chaos(chaos: Chaos, folder: Path, progress: Callable[[str], None]) -> Outcome:
    symbols = ["ACME", "BOLT", "CRUX"][: len(chaos.modes)]
    players, secret = _cast(chaos, symbols), token_hex(16)
    # Snapshots are frequent, so that faults fall on them and on the journal's trimming too.
    options = ["--snapshot-every", "10000", *(["--lease", "800ms"] if chaos.split else [])]
    scenario = _scenario(chaos, symbols, players, secret)
    faults: Counter[str] = Counter()
    findings: list[str] = []
    async with AsyncExitStack() as stack:
        opening = open_rig(
            folder, scenario, split=chaos.split, engine_options=options, program=chaos.program
        )
        rig = await stack.enter_async_context(opening)
        operator = await stack.enter_async_context(Operator(rig.url("gateway"), secret))
        for player in players:
            game = playing(
                player.strategy,
                rig.url("gateway"),
                secret + player.account,
                feed_url=rig.url("feed"),
                symbol=player.symbol,
                seed=f"{chaos.seed}/{player.account}",
                cancel_on_disconnect=False,
                on_message=player.hear,
                on_error=player.failed,
            )
            player.driver, player.client = await stack.enter_async_context(game)
        try:
            await _torment(chaos, rig, operator, players, faults, progress)
            async with asyncio.timeout(_RECOVER_WITHIN_S):
                await settle(operator, players, symbols)
        except TimeoutError:
            findings.append(f"service did not resume within {_RECOVER_WITHIN_S} seconds")
        except TickyardError as error:
            findings.append(str(error))
            for player in players:
                _stop(player)

        record, guests = Record(), [p for p in players if p.account.startswith(GUEST)]
        result, engine = await audit(
            Watermark(folder / "journal", Reader(rig.redis, Keys())), record.add
        )
        # The feed is apart from the reports, and its last updates may still be on their way.
        for _ in range(1 if findings else 50):
            if not (differences := check(players, record, engine, guests)):
                break
            await asyncio.sleep(0.1)
        findings += result.findings + differences
        findings += [p.first_exception for p in players if p.exceptions and p not in guests]
        fared = [how_it_fared(guest, engine) for guest in guests]
        return Outcome(
            seed=chaos.seed,
            faults=dict(sorted(faults.items())),
            kills=sum(count for name, count in faults.items() if name.startswith("kill")),
            takeovers=await rig.meta("epoch") - 1,
            reconnections=sum(player.logins - 1 for player in players),
            orders=record.orders,
            trades=record.trades,
            closures=record.closures,
            reports=sum(len(player.reports) for player in players),
            findings=findings,
            bot=fared[0] if fared else None,
            bots=fared,
        )


async def _torment(
    chaos: Chaos,
    rig: Rig,
    operator: Operator,
    players: list[Player],
    faults: Counter[str],
    progress: Callable[[str], None],
) -> None:
    targets = ["engine", "gateway", "feed", "redis"] if chaos.split else ["exchange", "redis"]
    symbols, kills = list(dict.fromkeys(player.symbol for player in players)), 0
    for fault in plan(chaos.seed, targets, [player.account for player in players]):
        await asyncio.sleep(_BETWEEN_FAULTS_S)
        if kills == chaos.kills:
            return
        kills += fault.kind == "kill"
        faults[
            f"{fault.kind} {fault.target}" if fault.kind in ("kill", "pause") else fault.kind
        ] += 1
        progress(f"{kills}/{chaos.kills} kills: {fault.kind} {fault.target}")
        async with asyncio.timeout(_RECOVER_WITHIN_S):
            await inflict(fault, rig, operator, symbols)
            await rig.healthy()
            await asyncio.gather(*(player.client.ping() for player in players))


def _stop(player: Player) -> None:
    try:
        player.driver.stop()
    except Exception as error:
        player.failed(error)


async def settle(operator: Operator, players: list[Player], symbols: list[str]) -> None:
    """Stops the bots, and runs auctions until nothing more happens."""
    for player in players:
        _stop(player)
    before = None
    while (heard := [player.news for player in players]) != before:
        before = heard
        await asyncio.gather(*(player.client.ping() for player in players))
        for symbol in symbols:
            await operator.clear(symbol)
        await asyncio.gather(*(player.client.ping() for player in players))
        await asyncio.sleep(0.2)
    for player in players:
        await player.client.drain()
