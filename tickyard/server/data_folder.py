"""The data folder: its scenario, lock and keys, and the note that tells commands where we run."""

import fcntl
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import msgspec

from protocol.errors import TickyardError
from protocol.network.keyring import new_join_code, new_key, new_secret
from protocol.scenario import Scenario
from protocol.settings.room import plain_code
from tickyard.server.endpoint import Endpoint

DEFAULT_PARENT = Path(".tickyard")
_LOCK_PATIENCE_S = 2.0
_OWNER = "scenario.txt"
_STORE = ("journal", "results.csv", "redis", "keys.json")


class Secrets(msgspec.Struct):
    admin_token: str
    seed: int
    api_keys: dict[str, str]
    api_secrets: dict[str, str] = {}
    join_code: str = ""


class Running(msgspec.Struct):
    url: str
    admin_token: str
    api_keys: dict[str, str]  # Of the [[account]] tables, in the scenario's order.
    hosts: list[str] = []  # Its other names, such as the one that it has among containers.
    api_secrets: dict[str, str] = {}
    fix_port: int | None = None


def default_folder(scenario: Path, is_built_in: bool) -> Path:
    """The folder that belongs to this scenario, which is named after it.

    A folder that holds a store but names no scenario is given to any of its name, and stays
    nobody's until it is `claim`ed.
    """
    owner, usual = _owner(scenario, is_built_in), DEFAULT_PARENT / scenario.stem
    with _for_data(DEFAULT_PARENT), (DEFAULT_PARENT / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Services that start together must agree.
        for note in sorted(DEFAULT_PARENT.glob(f"*/{_OWNER}")):
            if note.read_bytes() == owner:
                return note.parent
        others = (usual.with_name(f"{usual.name}-{number}") for number in count(2))
        folder = next(f for f in others if not f.exists()) if (usual / _OWNER).exists() else usual
        if not (folder / "keys.json").exists():
            claim(folder, scenario, is_built_in)
        return folder


def claim(folder: Path, scenario: Path, is_built_in: bool) -> None:
    with _for_data(folder):
        if not (folder / _OWNER).exists():
            (folder / _OWNER).write_bytes(_owner(scenario, is_built_in))


def _owner(scenario: Path, is_built_in: bool) -> bytes:
    """A file below the current folder goes by its path from there, so both can move together."""
    if is_built_in:
        return f"the built-in scenario {scenario.stem}\n".encode()
    path, here = scenario.resolve(), Path.cwd()
    return bytes(path.relative_to(here) if path.is_relative_to(here) else path) + b"\n"


def set_aside(folder: Path) -> Path | None:
    """Moves any store into a data folder of its own, and returns that."""
    with locked(folder), _for_data(folder):
        if not ((folder / "redis").is_dir() or (folder / "keys.json").exists()):
            return None
        aside = next(f for f in (folder / f"old-{n}" for n in count(1)) if not f.exists())
        aside.mkdir(mode=0o700)
        for name in _STORE:
            if (folder / name).exists():
                (folder / name).rename(aside / name)
        return aside


@contextmanager
def _for_data(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        yield
    except OSError as error:
        raise TickyardError(f"cannot use {folder} for data: {error.strerror}") from None


@contextmanager
def locked(folder: Path) -> Iterator[int]:
    """Yields the lock's descriptor. A child that inherits it keeps the folder locked."""
    with _for_data(folder):
        descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        # The Redis of an exchange that was just killed needs a moment to finish.
        give_up = time.monotonic() + _LOCK_PATIENCE_S
        while not _try_lock(descriptor):
            if time.monotonic() > give_up:
                raise TickyardError(f"another exchange is using {folder}; give another --data-dir")
            time.sleep(0.02)
        yield descriptor
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int, kind: int = fcntl.LOCK_EX) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def secrets_for(scenario: Scenario, folder: Path) -> Secrets:
    """The scenario's own keys and seed. What it leaves out is made once and kept in keys.json."""
    with _for_data(folder), (folder / "keys.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Services that start together must get the same keys.
        return _secrets_in(folder / "keys.json", scenario)


def _secrets_in(path: Path, scenario: Scenario) -> Secrets:
    kept = Secrets(new_key(), secrets.randbits(53), {})
    if path.exists():
        try:
            kept = msgspec.json.decode(path.read_bytes(), type=Secrets)
        except msgspec.DecodeError as error:
            raise TickyardError(f"{path} is damaged ({error}); delete it to get new keys") from None
    keys = {
        account.name: account.api_key or kept.api_keys.setdefault(account.name, new_key())
        for account in scenario.every_account()
    }
    signing = {
        account.name: account.api_secret or kept.api_secrets.setdefault(account.name, new_secret())
        for account in scenario.accounts
    }
    code = ""
    if scenario.room is not None:
        kept.join_code = kept.join_code or new_join_code()
        code = plain_code(scenario.room.code or kept.join_code)
    _write_private(path, kept)
    seed = kept.seed if scenario.seed is None else scenario.seed
    return Secrets(scenario.admin_token or kept.admin_token, seed, keys, signing, code)


@contextmanager
def advertised(
    folder: Path, endpoint: Endpoint, scenario: Scenario, kept: Secrets
) -> Iterator[None]:
    """The note is locked for as long as it is true, so one left by a crash is not believed."""
    keys = {account.name: kept.api_keys[account.name] for account in scenario.accounts}
    path = folder / f"running.{endpoint.url.rpartition(':')[2]}.json"
    for stale in folder.glob("running.*.json"):
        with suppress(FileNotFoundError):
            if _read_note(stale) is None and time.time() - stale.stat().st_mtime > 60:
                stale.unlink()
    more = (endpoint.hosts, kept.api_secrets, endpoint.fix_port)
    _write_private(path, Running(endpoint.url, kept.admin_token, keys, *more))
    try:
        with path.open() as note:
            fcntl.flock(note, fcntl.LOCK_EX)
            yield
    finally:
        path.unlink(missing_ok=True)


def find_running(folder: Path | None) -> list[Running]:
    """The exchanges and gateways that run on `folder`, or else on any default folder here."""
    paths = folder.glob("running.*.json") if folder else DEFAULT_PARENT.glob("*/running.*.json")
    return list(filter(None, map(_read_note, sorted(paths))))


def find_stores() -> list[Path]:
    """The default folders here whose exchange is running, or if none is, all of them."""
    folders = sorted(each.parent for each in DEFAULT_PARENT.glob("*/keys.json"))
    return [folder for folder in folders if find_running(folder)] or folders


def _read_note(path: Path) -> Running | None:
    with suppress(OSError, msgspec.DecodeError), path.open("rb") as note:
        if not _try_lock(note.fileno(), fcntl.LOCK_SH):
            return msgspec.json.decode(note.read(), type=Running)
    return None


def _write_private(path: Path, content: object) -> None:
    partial = path.with_suffix(".partial")
    with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(msgspec.json.format(msgspec.json.encode(content)) + b"\n")
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
