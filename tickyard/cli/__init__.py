"""The command line."""

import errno
import gc
import io
import os
import sys
from contextlib import suppress
from typing import Annotated

import typer

from engine.supervision import supervise
from lab.sweep import GC_THRESHOLDS
from protocol import WHY_UNCOMPILED
from protocol.errors import TickyardError
from protocol.reading.text import printable
from tickyard._version import __version__
from tickyard.cli.menu import Menu, add_commands
from tickyard.server.logs import log_to_stderr

_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EIO)

app = typer.Typer(
    cls=Menu,
    epilog="Each command lists its options with --help.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
add_commands(app)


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
        "connect",
        "risk",
    ):
        print(f"notice: the core runs uncompiled and slower: {WHY_UNCOMPILED}", file=sys.stderr)


def main() -> None:
    log_to_stderr()
    supervise()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A user's ID, on an ASCII terminal.
    # The collector's default pace, made for small scripts, shows up as latency spikes here.
    gc.set_threshold(*GC_THRESHOLDS)
    gc.freeze()  # Nor need it walk all that has been imported.
    try:
        try:
            app()
        finally:
            sys.stdout.flush()
    except TickyardError as error:
        _fail(str(error))
    except MemoryError:
        _fail("there is not enough memory; ask for a shorter run, or for fewer")
    except BrokenPipeError:
        os._exit(1)
    except OSError as error:
        if error.errno not in _DISK and "temporary directory" not in str(error):
            raise
        _fail(f"cannot use {error.filename or 'the disk'}: {error.strerror}")


def _fail(message: str) -> None:
    with suppress(OSError):
        print("error:", printable(message, keep="\n\t"), file=sys.stderr, flush=True)
    # Output that a full disk would not take must not be tried again at exit.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.exit(1)
