"""Mends the embedded server's append-only files, while it is stopped."""

import shutil
import subprocess
from itertools import count
from pathlib import Path

_FOLDER = "appendonlydir"


def manifest(folder: Path) -> Path:
    return folder / _FOLDER / "appendonly.aof.manifest"


def lacks_manifest(folder: Path) -> bool:
    path = manifest(folder)
    listed = path.read_bytes() if path.exists() else b""
    return not listed.startswith(b"file ") and any(
        log.stat().st_size for log in _parts(folder, "incr.aof")
    )


def keep_a_copy(folder: Path) -> Path:
    copies = (folder / f"damaged-{number}" for number in count(1))
    copy = next(path for path in copies if not path.exists())
    return shutil.copytree(folder / _FOLDER, copy)


def cut_at_damage(folder: Path, server: Path) -> None:
    """Cuts each log where it stops making sense, and lists the files if their list is gone."""
    for log in _parts(folder, "incr.aof"):
        # Under this name, the server's binary is its own checking tool. It is given one log at a
        # time, since with the manifest it stumbles over the base file that the server wrote.
        command = ["valkey-check-aof", "--fix", str(log)]
        subprocess.run(command, executable=server, input=b"y\n", capture_output=True)
    if lacks_manifest(folder):
        _write_manifest(folder, _parts(folder, "base.rdb")[-1:])


def drop_base(folder: Path) -> None:
    """The logs hold whole journal entries, which are of use even without what came before."""
    _write_manifest(folder, [])


def drop_all(folder: Path) -> None:
    shutil.rmtree(folder / _FOLDER)


def _write_manifest(folder: Path, bases: list[Path]) -> None:
    files = [(base, "b") for base in bases] + [(log, "i") for log in _parts(folder, "incr.aof")]
    lines = [f"file {path.name} seq {_number(path)} type {kind}\n" for path, kind in files]
    manifest(folder).write_text("".join(lines))


def _parts(folder: Path, kind: str) -> list[Path]:
    return sorted((folder / _FOLDER).glob(f"appendonly.aof.[0-9]*.{kind}"), key=_number)


def _number(path: Path) -> int:
    return int(path.name.split(".")[2])
