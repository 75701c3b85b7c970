"""The command line."""

import gc
import io
import logging
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from protocol import WHY_UNCOMPILED
from protocol.errors import TickyardError
from tickyard import __version__
from tickyard.cli import bot, chaos, init, match, replay, risk, services, sim, store, up

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
command: Callable[..., None]
for command in (up.up, init.init, bot.bot, match.match, replay.replay):
    app.command()(command)
for command in (sim.sim, sim.compare, sim.study):
    app.command()(command)
for command in (services.engine, services.gateway, services.feed, services.bots):
    app.command()(command)
for command in (chaos.chaos, store.audit, store.export):
    app.command()(command)
app.add_typer(risk.app, name="risk")


def _show_version(asked: bool) -> None:
    if asked:
        core = "compiled core" if WHY_UNCOMPILED is None else f"uncompiled core: {WHY_UNCOMPILED}"
        print(f"tickyard {__version__} ({core})")
        raise typer.Exit


@app.callback()
def tickyard(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_show_version,
            is_eager=True,
            help="Show the version, and whether the core is compiled.",
        ),
    ] = False,
) -> None:
    """A local exchange: three matching modes, real sockets, injected latency and bots."""
    if WHY_UNCOMPILED is not None and context.invoked_subcommand not in (
        "init",
        "bot",
        "bots",
        "risk",
    ):
        print(f"notice: the core runs uncompiled and slower: {WHY_UNCOMPILED}", file=sys.stderr)


def main() -> None:
    logging.basicConfig(format="%(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A user's ID, on an ASCII terminal.
    # The collector's default pace, made for small scripts, shows up as latency spikes here.
    gc.set_threshold(50_000, 20, 100)
    try:
        app()
    except TickyardError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
