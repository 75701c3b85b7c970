"""Stand-ins for the official images, made from Debian's packages, so that nothing is pulled.

They are kept under names of their own. The official names point at them only while tests run, so a
later `docker compose up` gets the real ones. `python -m tests.compose.stand_ins COMMAND` lends the
names to one command, such as `docker compose up`.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path

from tests.compose.docker import docker, inspect, run
from tools.requirements import requirements

ROOT = Path(__file__).parents[2]
_LABEL = "tickyard.stand-in"
_PYTHON = "3.13"  # That of Debian 13, on which the official images are built too.
_WANTED = [*chain(*requirements(ROOT / "pyproject.toml").values())]
_RECIPE = hashlib.sha256(Path(__file__).read_bytes() + repr(_WANTED).encode()).hexdigest()[:12]
_FULL, _SLIM = f"tickyard-stand-in:python-{_RECIPE}", f"tickyard-stand-in:slim-{_RECIPE}"
TOOLS = f"tickyard-stand-in:redis-{_RECIPE}"  # It also has nftables and Prometheus.
_STANDS_FOR = {f"python:{_PYTHON}": _FULL, f"python:{_PYTHON}-slim": _SLIM, "redis:7.2": TOOLS}


@contextmanager
def official_names():
    """An official image that the engine already has is used as it is."""
    missing = [name for name in _STANDS_FOR if not _is_official(name)]
    pythons = [name for name in missing if name.startswith("python")]
    if len(pythons) == 1:
        raise RuntimeError(f"a stand-in cannot work with an official Python: pull {pythons[0]}")
    _make(
        [_make_tools] * _lacks(TOOLS) + [_make_pythons] * (bool(pythons) and _lacks(_FULL, _SLIM))
    )
    with ExitStack() as stack:
        for name in missing:
            docker("tag", _STANDS_FOR[name], name)
            stack.callback(docker, "rmi", "--no-prune", name)
        yield missing


def _is_official(name):
    image = inspect("image", name)
    return image is not None and _LABEL not in (image["Config"].get("Labels") or {})


def _lacks(*names):
    return not all(inspect("image", name) for name in names)


def _make(makers):
    if makers and (os.geteuid() or not shutil.which("debootstrap")):
        raise RuntimeError("making the stand-in images takes root and debootstrap")
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        for job in [pool.submit(make, Path(folder, make.__name__)) for make in makers]:
            job.result()


def _make_pythons(root):
    _debian(root, "trixie", "python3-venv", "netbase", "tzdata")
    (root / "usr/local/bin/python").symlink_to("/usr/bin/python3")
    _import(root, _SLIM)
    _install(root, "gcc", "libc6-dev", "python3-dev")
    download = [sys.executable, "-m", "pip", "download", "--only-binary=:all:"]
    run(*download, "--python-version", _PYTHON, "--dest", root / "wheels", *_WANTED)
    _import(root, _FULL, "ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels")


def _make_tools(root):
    """As in the official Redis, /data is a volume that belongs to the user redis."""
    _debian(root, "bookworm", "redis-server", "nftables", "prometheus")
    run("chroot", root, "install", "-d", "-o", "redis", "-g", "redis", "/data")
    _import(root, TOOLS, "VOLUME /data", "WORKDIR /data")


def _debian(root, suite, *packages):
    run("debootstrap", "--variant=minbase", suite, root)
    forbid_starts = root / "usr/sbin/policy-rc.d"
    forbid_starts.write_text("#!/bin/sh\nexit 101\n")
    forbid_starts.chmod(0o755)
    run("chroot", root, "apt-get", "update")
    _install(root, *packages)


def _install(root, *packages):
    options = ["--yes", "--no-install-recommends", "-o", "Dpkg::Options::=--force-unsafe-io"]
    env = os.environ | {"DEBIAN_FRONTEND": "noninteractive", "LC_ALL": "C"}
    run("chroot", root, "apt-get", "install", *options, *packages, env=env)


def _import(root, name, *changes):
    path = "ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin"
    changes = [f"--change={each}" for each in (f"LABEL {_LABEL}=1", path, *changes)]
    spare = [f"--exclude=./{each}/*" for each in ("var/cache/apt", "var/lib/apt", "usr/share/doc")]
    with subprocess.Popen(["tar", "-cC", root, *spare, "."], stdout=subprocess.PIPE) as tar:
        docker("import", *changes, "-", name, stdin=tar.stdout)


if __name__ == "__main__":
    with official_names():
        sys.exit(subprocess.call(sys.argv[1:]))
