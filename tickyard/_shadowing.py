"""In a checkout our packages have plain names. This makes a clash with a user's a clear error.

An installed Tickyard has them inside itself, where nothing can clash.
"""

import shlex
import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

OURS = ("protocol", "engine", "gateway", "feed", "clients", "lab")
_HOME = Path(__file__).resolve().parent.parent
_IS_INSTALLED = (_HOME / "tickyard/_internal").is_dir()


def shadow(folder: Path | None = None) -> str | None:
    """Names the file that hides one of our packages: on the import path, or in `folder`."""
    for name in () if _IS_INSTALLED else OURS:
        if folder is not None:
            spec = PathFinder.find_spec(name, [str(folder)])
        elif name in sys.modules:
            spec = sys.modules[name].__spec__
        else:
            spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != _HOME / name:
            return (
                f"{spec.origin} has the name of Tickyard's own package {name!r}. Names clash only "
                "in a checkout's own environment, so install Tickyard into your project's "
                f"instead: pip install {shlex.quote(str(_HOME))}"
            )
    return None


if _problem := shadow():
    raise ImportError(_problem)
