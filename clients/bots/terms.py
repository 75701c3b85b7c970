"""Types for bots' settings, so that a senseless value is refused before the bot starts."""

from typing import Annotated, TypeAlias

from msgspec import Meta

from protocol.money import MAX_QTY

Count: TypeAlias = Annotated[int, Meta(ge=1, le=MAX_QTY)]
Rate: TypeAlias = Annotated[float, Meta(gt=0, le=1e6)]
Distance: TypeAlias = Annotated[float, Meta(ge=0, le=1e9)]  # In units of price.
Whole: TypeAlias = Annotated[int, Meta(ge=0, le=MAX_QTY)]
Share: TypeAlias = Annotated[float, Meta(ge=0, le=1)]
Positive: TypeAlias = Annotated[float, Meta(gt=0, le=1e9)]  # In units of price.
Seconds: TypeAlias = Annotated[float, Meta(ge=0.001, le=1e6)]
