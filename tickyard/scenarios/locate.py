"""Finds a user's code from wherever it was named."""

import sys
from pathlib import Path

from protocol.errors import TickyardError
from tickyard._shadowing import shadow


def locate(reference: str, folder: Path) -> str:
    """Makes a user's `file.py` or `module:Class`, as seen from `folder`, loadable from anywhere."""
    source, colon, name = reference.partition(":")
    if source.endswith(".py"):
        file = (folder / source).resolve()
        reference, folder = f"{file}{colon}{name}", file.parent
    elif not colon:
        return reference
    if problem := shadow(folder):
        raise TickyardError(problem)
    sys.path += [str(each) for each in (folder.resolve(), Path.cwd()) if str(each) not in sys.path]
    return reference
