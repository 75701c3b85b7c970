"""Finds the exchange and the key that a command should use."""

from pathlib import Path
from typing import Annotated, TypeAlias
from urllib.parse import urlsplit

import typer
from msgspec import structs

from clients.client import DEFAULT_URL
from clients.connection import socket_url
from protocol.errors import TickyardError, unknown
from tickyard.server.data_folder import Running, find_running

Url: TypeAlias = Annotated[str | None, typer.Option(envvar="TICKYARD_URL", help="The exchange.")]
ApiKey: TypeAlias = Annotated[
    str | None,
    typer.Option(envvar="TICKYARD_API_KEY", help="Not needed where `tickyard up` runs from here."),
]
AccountName: TypeAlias = Annotated[
    str | None, typer.Option(help="Take this account's key from the data folder.")
]
DataDir: TypeAlias = Annotated[
    Path | None, typer.Option(envvar="TICKYARD_DATA_DIR", help="The exchange's data folder.")
]
Symbol: TypeAlias = Annotated[str | None, typer.Option(help="The market to trade in.")]
Venue: TypeAlias = Annotated[str | None, typer.Option(help="Its venue, if it has several.")]


def find_access(
    url: str | None, api_key: str | None, account: str | None, folder: Path | None
) -> tuple[str, str]:
    if api_key is not None and account is None:
        return find_url(url, folder), api_key
    running = _running(url, folder, "--api-key")
    keys = running.api_keys
    if account is None and not keys:
        raise TickyardError("the exchange's scenario has no [[account]] to trade with")
    if account is not None and account not in keys:
        raise TickyardError(unknown("account", account, keys))
    return running.url, keys[account or next(iter(keys))]


def find_signer(
    url: str | None, key: str | None, secret: str | None, account: str | None, folder: Path | None
) -> tuple[str, str, str]:
    """The address, a key and its secret."""
    if account is None and key is not None and secret is not None:
        return find_url(url, folder), key, secret
    if account is None and secret is not None:
        raise TickyardError("--api-secret needs the --api-key that it goes with")
    by_key = "--api-key with its --api-secret"
    is_by_key = account is None and key is not None
    if is_by_key and not any(key in each.api_keys.values() for each in find_running(folder)):
        raise TickyardError("no data folder here has the secret of this key; give --api-secret")
    running = _running(url, folder, by_key)
    names = [name for name, own in running.api_keys.items() if own == key or not is_by_key]
    if (name := account or next(iter(names), "")) not in running.api_secrets:
        why = unknown("account", name, running.api_secrets) if account else "found no [[account]]"
        raise TickyardError(f"{why}. For one that the operator added, give {by_key}")
    return running.url, running.api_keys[name], running.api_secrets[name]


def find_operator(url: str | None, token: str | None, folder: Path | None) -> tuple[str, str]:
    if token is not None:
        return find_url(url, folder), token
    running = _running(url, folder, "--admin-token")
    return running.url, running.admin_token


def find_url(url: str | None, folder: Path | None) -> str:
    return url or (_running(None, folder, "").url if find_running(folder) else DEFAULT_URL)


def _running(url: str | None, folder: Path | None, option: str) -> Running:
    """A secret from a data folder is only ever sent to the exchange that runs on that folder."""
    running = [each for each in find_running(folder) if not url or _place(url) in _places(each)]
    if len(running) > 1:
        raise TickyardError(f"choose with --url: {', '.join(each.url for each in running)}")
    if not running:
        where = f" at {url}" if url else ""
        raise TickyardError(
            f"found no exchange{where} that was started from this folder. Start one with "
            f"`tickyard up`, or give its --data-dir, or its --url and an {option}"
        )
    is_by_name = url is not None and _place(url) != _place(running[0].url)
    return structs.replace(running[0], url=url) if is_by_name else running[0]


def _places(running: Running) -> list[tuple[str, int | None]]:
    host, port = _place(running.url)
    return [(name.lower(), port) for name in (host, *running.hosts)]


def _place(url: str) -> tuple[str, int | None]:
    try:
        parts = urlsplit(socket_url(url, ""))
        return (parts.hostname or "").replace("localhost", "127.0.0.1"), parts.port
    except ValueError as error:
        raise TickyardError(f"--url {url}: {error}") from None
