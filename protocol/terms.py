"""The words that settings, messages and the journal share."""

from collections.abc import Collection
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from protocol.errors import Refused, unknown

Side: TypeAlias = Literal["buy", "sell"]
TimeInForce: TypeAlias = Literal["gtc", "ioc", "fok"]
SelfTrade: TypeAlias = Literal["cancel_resting", "cancel_incoming", "cancel_both", "allow"]
Transparency: TypeAlias = Literal["price", "levels", "orders"]
Name: TypeAlias = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}(?![\s\S])")]

DEFAULT_VENUE = "main"
DEFAULT_PARTITION = "main"


class Settings(Struct, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    """A table that a person writes."""


def short_name(plugin: str) -> str:
    """Of a mode or a strategy: its class or else its file, without the folder."""
    return plugin.rpartition("/")[2].rpartition(":")[2].removesuffix(".py")


def choose_venue(symbol: str, venue: str | None, venues: Collection[str]) -> str:
    """The venue that a request means: the one it names, else the only one, else `main`."""
    if venue:
        if venue not in venues:
            raise Refused("unknown_venue", f"{symbol}: {unknown('venue', venue, venues)}")
        return venue
    if len(venues) == 1:
        return next(iter(venues))
    if DEFAULT_VENUE not in venues:
        raise Refused("unknown_venue", f"{symbol} trades on {', '.join(venues)}: name a venue")
    return DEFAULT_VENUE
