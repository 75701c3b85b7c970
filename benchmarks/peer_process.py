"""The peers' environment, and a process in it that runs their jobs."""

import gc
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

Peers: TypeAlias = Callable[[str, object], Any]
_HERE = Path(__file__).parent
_FOLDER = _HERE.parent / ".venv/peers"


def peers_python() -> Path:
    wanted, installed, python = _HERE / "peers.txt", _FOLDER / "peers.txt", _FOLDER / "bin/python"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        print("Installing the peers in an environment of their own.", flush=True)
        subprocess.run([sys.executable, "-m", "venv", "--clear", _FOLDER], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", wanted], check=True)
        installed.write_text(wanted.read_text())
    return python


@contextmanager
def running_peers() -> Iterator[Peers]:
    """Yields a function that runs one of the jobs in `peers.py`. They collect garbage as we do."""
    command = [str(peers_python()), "-I", str(_HERE / "peers.py"), *map(str, gc.get_threshold())]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

        def run(name: str, argument: object) -> Any:
            assert process.stdin is not None
            assert process.stdout is not None
            pickle.dump((name, argument), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)

        yield run
