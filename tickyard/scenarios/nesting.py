"""Bounds how deeply a scenario's tables and lists nest, since all that reads them recurses."""

import tomllib
from collections.abc import Mapping
from typing import Any

from protocol.errors import TickyardError

DEEPEST = 32
TOO_DEEP = f"tables and lists may be nested at most {DEEPEST} deep"


def read_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(TOO_DEEP) from None


def check_depth(value: object, levels: int = DEEPEST) -> None:
    if isinstance(value, Mapping | list | tuple):
        if not levels:
            raise TickyardError(TOO_DEEP)
        for item in value.values() if isinstance(value, Mapping) else value:
            check_depth(item, levels - 1)
