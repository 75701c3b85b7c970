"""Which modules are compiled, and whether their binary may be used.

The build stamps the binary with a digest of its source. When they no longer agree, the source runs
instead, so an edit can never be hidden by an old binary. setup.py runs this file by its path, so it
imports nothing of ours.
"""

import hashlib
import os
import sys
from importlib.machinery import SOURCE_SUFFIXES, FileFinder, SourceFileLoader
from pathlib import Path

ROOT = Path(__file__).parents[1]  # Of a checkout, or where the build has moved its folders.
STAMP = ROOT / f"protocol/native.{sys.implementation.cache_tag}.stamp"
# The core, and what else runs for every order. None of it is async or defines a msgspec type.
_COMPILED = {
    "engine": "chronicle fix_desk",
    "engine/core": "*",
    "engine/core/mechanisms": "*",
    "protocol": "money",
    "protocol/api": "depth",
    "protocol/fix": "*",
    "protocol/journal": "listing log mailbox prints ranks rows",
    "protocol/network": "links scheduling",
    "protocol/settings": "distributions",
    "gateway": "profits publishing reports requests venues",
    "gateway/fix": "orders reports",
    "feed": "book candle_path checked display market mirror service sip tape topics",
    "clients": "driver holdings marks",
    "lab": "match",
    "lab/files": "candles numbers orders series table times",
    "lab/debrief": "orders queues quotes tables waiting",
    "lab/sim": "books checks client record recorded timeline venue wire",
    "lab/replay": "alignment conversion databento databento_events databento_files follower "
    "lobster lobster_rows messages player record_books repair shadow summary tick",
}


def sources() -> list[Path]:
    paths = [
        path
        for folder, names in _COMPILED.items()
        for name in names.split()
        for path in (ROOT / folder).glob(f"{name}.py")
    ]
    return sorted(path for path in paths if path.stem != "__init__")


def inputs() -> list[Path]:
    """The protocol counts too, because its constants and types are compiled in."""
    apart = ("live", "binance")  # Nothing that is compiled imports these.
    shared = [path for path in ROOT.glob("protocol/**/*.py") if path.parent.name not in apart]
    return sorted({*sources(), *shared})


def source_digest() -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in inputs())).hexdigest()


def choose() -> str | None:
    """Returns why the source will run, or None if the binary will."""
    if os.environ.get("TICKYARD_UNCOMPILED", "") not in ("", "0"):
        reason = "TICKYARD_UNCOMPILED is set"
    elif not STAMP.exists():
        reason = "no C compiler built it at install"
    elif STAMP.read_text() != source_digest():
        reason = "its source has changed since it was built; run `make install`"
    else:
        return None
    for folder in (str(ROOT / name) for name in _COMPILED):
        sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, SOURCE_SUFFIXES))
    return reason
