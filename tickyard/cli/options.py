"""Options that several commands share."""

import logging
import re
from pathlib import Path
from typing import Annotated, TypeAlias

import typer

from protocol.errors import TickyardError
from tickyard.scenarios.loading import BUILT_IN

DEFAULT_SCENARIO = "three-modes"
LOOPBACK = "127.0.0.1"

ScenarioName: TypeAlias = Annotated[
    str,
    typer.Argument(
        envvar="TICKYARD_SCENARIO",
        help=f"A TOML file, recorded flow, or one of: {', '.join(BUILT_IN)}.",
    ),
]
Port: TypeAlias = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]
FixPort: TypeAlias = Annotated[
    int | None, typer.Option(min=0, max=65535, help="Also take FIX 4.4 sessions, on this port.")
]
Host: TypeAlias = Annotated[
    str, typer.Option(envvar="TICKYARD_HOST", help="The address to listen on.")
]
DataDir: TypeAlias = Annotated[
    Path | None,
    typer.Option(envvar="TICKYARD_DATA_DIR", help="For state and keys. [default: .tickyard/NAME]"),
]
OutsideRedis: TypeAlias = Annotated[
    str | None,
    typer.Option(envvar="TICKYARD_REDIS_URL", help="Use this Redis, not the embedded one."),
]
SharedRedis: TypeAlias = Annotated[
    str, typer.Option(envvar="TICKYARD_REDIS_URL", help="The Redis, or a node of the cluster.")
]
Mode: TypeAlias = Annotated[str | None, typer.Option(help="Run every market in this mode.")]
Partition: TypeAlias = Annotated[
    str, typer.Option(envvar="TICKYARD_PARTITION", help="Which of the scenario's partitions.")
]
AllowHost: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(envvar="TICKYARD_ALLOW_HOST", help="A further name that clients reach us by."),
]
AllowOrigin: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(envvar="TICKYARD_ALLOW_ORIGIN", help="A web origin whose pages may call us."),
]
TlsCert: TypeAlias = Annotated[
    Path | None,
    typer.Option(envvar="TICKYARD_TLS_CERT", help="Serve https and wss with this PEM certificate."),
]
TlsKey: TypeAlias = Annotated[
    Path | None, typer.Option(envvar="TICKYARD_TLS_KEY", help="The certificate's private key.")
]
FeedUrl: TypeAlias = Annotated[
    str | None, typer.Option(envvar="TICKYARD_FEED_URL", help="The feed, where it runs apart.")
]
SnapshotEvery: TypeAlias = Annotated[int, typer.Option(min=1, help="Events between snapshots.")]
Changes: TypeAlias = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Change a setting, such as bot.sniper.edge."),
]


def pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    parted = [each.partition("=") for each in given or ()]
    for name, equals, _ in parted:
        if not equals:
            raise TickyardError(f"{flag} takes NAME=VALUE, not {name!r}")
    found: dict[str, str] = {}
    for name, _, value in parted:
        if found.get(name.strip(), value) != value:
            raise TickyardError(f"{flag} gives {name.strip()} two values; give it one")
        found[name.strip()] = value
    return found


def notice(text: str) -> None:
    logging.getLogger("tickyard").warning("notice: %s", text)


def check_public_url(url: str | None) -> None:
    if url is not None and not re.fullmatch(r"https?://[^\s/]+/?", url):
        raise TickyardError(f"--public-url is like http://127.0.0.1:8080, not {url!r}")
