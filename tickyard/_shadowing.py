"""Our packages have plain names. This turns a clash with a user's file into a clear error."""

import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

OURS = ("protocol", "engine", "gateway", "feed", "clients", "lab")
_HOME = Path(__file__).resolve().parent.parent


def shadow(folder: Path | None = None) -> str | None:
    """Names the file that hides one of our packages: on the import path, or in `folder`."""
    for name in OURS:
        if folder is not None:
            spec = PathFinder.find_spec(name, [str(folder)])
        elif name in sys.modules:
            spec = sys.modules[name].__spec__
        else:
            spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != _HOME / name:
            return f"{spec.origin} has the name of Tickyard's own package {name!r}; rename it"
    return None


if _problem := shadow():
    raise ImportError(_problem)
