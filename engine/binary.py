"""Decides whether the compiled core may be used.

The build stamps the binary with a digest of its source. When they no longer agree, the source runs
instead, so an edit can never be hidden by an old binary. setup.py runs this file by its path, so it
imports nothing of ours.
"""

import hashlib
import os
import sys
from importlib.machinery import SOURCE_SUFFIXES, FileFinder, SourceFileLoader
from pathlib import Path

_HERE = Path(__file__).parent
STAMP = _HERE / f"core.{sys.implementation.cache_tag}.stamp"


def source_digest() -> str:
    # The protocol counts too, because its constants and types are compiled in.
    paths = [*sorted(_HERE.glob("core/*.py")), *sorted(_HERE.parent.glob("protocol/*.py"))]
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in paths)).hexdigest()


def choose_core() -> str | None:
    """Returns why the core will run uncompiled, or None if it will run compiled."""
    if os.environ.get("TICKYARD_UNCOMPILED", "") not in ("", "0"):
        reason = "TICKYARD_UNCOMPILED is set"
    elif not STAMP.exists():
        reason = "no C compiler built it at install"
    elif STAMP.read_text() != source_digest():
        reason = "its source has changed since it was built; run `make install`"
    else:
        return None
    folder = str(_HERE / "core")
    sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, SOURCE_SUFFIXES))
    return reason
