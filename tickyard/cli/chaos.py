"""`tickyard chaos`"""

import logging
import secrets
import shlex
import shutil
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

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


def chaos(
    seed: Annotated[int | None, typer.Option(min=0, max=2**62, help="[default: random]")] = None,
    kills: Annotated[int, typer.Option(min=1, help="Stop after this many kill -9.")] = 8,
    mode: Annotated[
        Literal["cda", "fba", "ama"] | None, typer.Option(help="[default: a market in each]")
    ] = None,
    layout: Annotated[
        Literal["split", "single"], typer.Option(help="Separate services, or one `up`.")
    ] = "split",
    bot: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py", help="Your bot, or a folder of them, joins in."),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Run bots on a private exchange while breaking it, then check that nothing was lost."""
    from lab.chaos.run import Chaos, run_chaos

    files = [file for name in bot or () for file in find_bots(name)]
    guests = [configure(find_strategy(file), {}) for file in files]
    modes = [mode] if mode else ["cda", "fba", "ama"]
    seed = secrets.randbelow(10**6) if seed is None else seed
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
    lines = [
        "Faults: " + ", ".join(f"{name} {count}" for name, count in outcome.faults.items()),
        f"{outcome.kills} kills, {outcome.takeovers} changes of engine, "
        f"{outcome.reconnections:,} reconnections.",
        f"{outcome.orders:,} orders, {outcome.trades:,} trades, {outcome.closures:,} closures, "
        f"{outcome.reports:,} reports.",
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
