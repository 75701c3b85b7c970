"""`tickyard init`"""

from pathlib import Path
from typing import Annotated

import typer

from protocol.errors import TickyardError
from tickyard.cli.terminal import command_name

_STARTER = Path(__file__).parent.with_name("starter")
_FILES = ("scenario.toml", "bot.py")


def init(folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path()) -> None:
    """Write a commented scenario and a bot to start from."""
    if there := [str(folder / name) for name in _FILES if (folder / name).exists()]:
        raise TickyardError(f"nothing was written, so as not to overwrite {' and '.join(there)}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            (folder / name).write_bytes((_STARTER / name).read_bytes())
    except OSError as error:
        raise TickyardError(f"cannot write to {folder}: {error.strerror}") from None
    scenario, bot = (folder / name for name in _FILES)
    print(f"Wrote {scenario} and {bot}.")
    print(f"  {command_name()} up {scenario}\n    starts that exchange, if none is running yet")
    print(f"  {command_name()} bot {bot}\n    runs the bot, in another terminal")
