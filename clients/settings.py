"""Checks a strategy's class, and makes an instance with its settings."""

import logging
from collections.abc import Mapping
from difflib import get_close_matches
from functools import lru_cache
from inspect import iscoroutinefunction
from typing import Any, get_type_hints

import msgspec

from clients.strategy import Strategy
from protocol.errors import TickyardError, unknown
from protocol.validation import explain

_log = logging.getLogger("tickyard")


@lru_cache(maxsize=64)
def check_callbacks(kind: type) -> None:
    """Catches the callbacks that would otherwise silently never run."""
    callbacks = [name for name in dir(Strategy) if name.startswith("on_")]
    for name in dir(kind):
        if name in callbacks and iscoroutinefunction(getattr(kind, name)):
            raise TickyardError(f"{kind.__name__}.{name} must be a plain def, not async def")
        if (
            name.startswith("on")
            and name not in callbacks
            and (near := get_close_matches(name, callbacks, 1, 0.85))
        ):
            _log.warning("%s.%s is no callback; did you mean %s?", kind.__name__, name, near[0])


def configure(kind: type[Strategy], settings: Mapping[str, Any]) -> Strategy:
    """Settings are in place before `__init__` runs. A string is read as the type it must have."""
    defaults = {
        name: getattr(kind, name)
        for name in (dir(kind) if settings else ())
        if not name.startswith("_") and not hasattr(Strategy, name)
    }
    known = [n for n, v in defaults.items() if not (callable(v) or isinstance(v, property))]
    hints = get_type_hints(kind, include_extras=True) if settings else {}
    strategy = kind.__new__(kind)
    for name, value in settings.items():
        if name == "wants_book":
            defaults[name] = kind.wants_book
        elif name not in known:
            raise TickyardError(
                f"{kind.__name__}: {unknown('setting', name, known, list_all=True)}"
            )
        model = hints.get(name, Any if defaults[name] is None else type(defaults[name]))
        try:
            setattr(
                strategy, name, msgspec.convert(value, model, strict=not isinstance(value, str))
            )
        except msgspec.ValidationError as error:
            wanted = explain(error, model)[1].partition(", got")[0]
            raise TickyardError(f"{kind.__name__}: {name} = {value}: {wanted}") from None
    strategy.__init__()  # type: ignore[misc]
    return strategy
