"""`tickyard chaos`"""

import logging
import secrets
import shlex
import shutil
import sys
import tempfile
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from clients.bots import find_strategy
from clients.settings import configure
from protocol.api.codec import JSON
from protocol.reading.text import printable
from tickyard.cli.running import run_until_signal
from tickyard.scenarios.guests import find_bots

if TYPE_CHECKING:
    from lab.chaos.checks import BotResult
    from lab.chaos.run import Outcome


def _with_run(help: str, metavar: str) -> Any:
    return typer.Option(help=f"With --run: {help}", metavar=metavar)


def chaos(
    run: Annotated[
        str | None, typer.Option(metavar="COMMAND", help="Your program, in any language, to judge.")
    ] = None,
    scenario: Annotated[str | None, _with_run("its exchange. [default: chaos]", "NAME")] = None,
    faults: Annotated[list[str] | None, _with_run("only these. [default: all]", "A,B")] = None,
    duration: Annotated[
        str | None, _with_run("repeat the faults for so long. [default: once each]", "TIME")
    ] = None,
    patience: Annotated[
        str | None, _with_run("its time to recover, and to stop. [default: 10s]", "TIME")
    ] = None,
    position_limit: Annotated[
        list[str] | None, _with_run("the most that it may hold, long or short.", "[SYMBOL=]QTY")
    ] = None,
    out: Annotated[Path | None, _with_run("write JUnit XML and a timeline here.", "DIR")] = None,
    seed: Annotated[int | None, typer.Option(min=0, max=2**62, help="[default: random]")] = None,
    mode: Annotated[
        Literal["cda", "fba", "ama"] | None,
        typer.Option(help="[default: a market in each, or with --run the scenario's]"),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    kills: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many kill -9. [default: 8]")
    ] = None,
    layout: Annotated[
        Literal["split", "single"] | None,
        typer.Option(help="Separate services, or one `up`. [default: split]"),
    ] = None,
    bot: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py", help="Your Strategy, or a folder of them, joins in."),
    ] = None,
) -> None:
    """Judge how your program survives a bad day at the exchange, or test the exchange itself.

    With --run, it exits with 3 if the program is at fault, and with 4 if it met no fault. Without,
    it kills the exchange's services and checks that nothing was lost. Status 1 is always a fault
    of the exchange.
    """
    seed = secrets.randbelow(10**6) if seed is None else seed
    of_a_program = {
        "--scenario": scenario,
        "--faults": faults,
        "--duration": duration,
        "--patience": patience,
        "--position-limit": position_limit,
    }
    if run is None:
        _refuse(of_a_program | {"--out": out}, "it needs --run")
        _break_exchange(seed, kills or 8, mode, layout or "split", bot, json)
        return
    _refuse({"--kills": kills, "--layout": layout, "--bot": bot}, "it does not go with --run")
    from tickyard.cli.verdict import Wishes, give_verdict

    again = ["tickyard", "chaos", "--run", run, "--seed", str(seed)]
    for name, value in (of_a_program | {"--mode": mode}).items():
        for each in value if isinstance(value, list) else [value] if value else []:
            again += [name, each]
    limits = position_limit or []
    wishes = Wishes(run, scenario, mode, faults or [], duration, patience, limits, seed)
    give_verdict(wishes, shlex.join(again), json, out)


def _refuse(options: Mapping[str, object], why: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise typer.BadParameter(why, param_hint=name)


def _break_exchange(
    seed: int, kills: int, mode: str | None, layout: str, bot: list[str] | None, json: bool
) -> None:
    from lab.chaos.run import Chaos, run_chaos

    files = [file for name in bot or () for file in find_bots(name)]
    guests = [configure(find_strategy(file), {}) for file in files]
    modes = [mode] if mode else ["cda", "fba", "ama"]
    again = f"tickyard chaos --seed {seed} --kills {kills} --layout {layout}"
    again += f" --mode {mode}" * bool(mode) + "".join(
        f" --bot {shlex.quote(name)}" for name in bot or ()
    )
    print(again, file=sys.stderr)
    logging.getLogger("tickyard.connection").setLevel(logging.ERROR)
    folder, outcomes = Path(tempfile.mkdtemp(prefix="tickyard-chaos-")), list["Outcome"]()

    async def main() -> None:
        run = Chaos(seed, kills, modes, layout == "split", guests)
        outcomes.append(await run_chaos(run, folder, lambda line: print(line, file=sys.stderr)))

    with redirect_stdout(sys.stderr):  # A bot's prints must not get into the result.
        run_until_signal(main)
    if outcomes:
        words = printable("\n".join(_words(outcomes[0], files)), keep="\n\t")
        print(JSON.encode(outcomes[0]).decode() if json else words)
    if outcomes and outcomes[0].findings:
        print(f"FAILED with seed {seed}. The store and logs are in {folder}.", file=sys.stderr)
        print(f"To repeat it: {again}", file=sys.stderr)
        raise typer.Exit(1)
    shutil.rmtree(folder)
    if not outcomes:
        raise typer.Exit(130)


def _words(outcome: "Outcome", files: list[str]) -> list[str]:
    from lab.chaos.trader_checks import PROTOCOLS

    placed = [f"{PROTOCOLS[name]} {each.orders:,}" for name, each in outcome.protocols.items()]
    lines = [
        "Faults: " + ", ".join(f"{name} {count}" for name, count in outcome.faults.items()),
        f"{outcome.kills} kills, {outcome.takeovers} changes of engine, "
        f"{outcome.reconnections:,} reconnections.",
        f"{outcome.orders:,} orders, {outcome.trades:,} trades, {outcome.closures:,} closures, "
        f"{outcome.reports:,} reports.",
        f"Orders placed by protocol: {', '.join(placed)}.",
        *(outcome.findings or ["Nothing was lost or doubled, and every book and account agrees."]),
    ]
    for file, bot in zip(files, outcome.bots, strict=True):
        lines += _fared("Your bot" if len(files) == 1 else Path(file).name, bot)
    return lines


def _fared(name: str, bot: "BotResult") -> list[str]:
    belief = "has no believed_position() to compare"
    if bot.believed_position is not None:
        verdict = "right" if bot.believed_position == bot.position else "WRONG"
        belief = f"believes {bot.believed_position}, which is {verdict}"
    orphans = printable(", ".join(bot.orphaned_orders[:5])) + (
        ", ..." if len(bot.orphaned_orders) > 5 else ""
    )
    return [
        "",
        f"{name}, after {bot.reconnections} reconnections:",
        f"  position         {bot.position}; its reports say {bot.told_position}, and it {belief}",
        f"  orphaned orders  {len(bot.orphaned_orders)}"
        + f" left open, and not in believed_orders(): {orphans}" * bool(orphans),
        f"  exceptions       {bot.exceptions}",
        *([bot.first_exception.rstrip()] if bot.exceptions else []),
    ]
