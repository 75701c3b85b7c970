"""Checks a strategy's class, and makes an instance with its settings."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeVar, get_type_hints

import msgspec

from clients.later import Later
from clients.strategy import Strategy
from protocol.errors import TickyardError, unknown
from protocol.reading import plugins
from protocol.reading.numerals import as_typed
from protocol.reading.validation import explain

S = TypeVar("S", bound=Strategy)
# These came after the first release, and so give way to a setting of the same name.
_LATER = {"publish", "listen", "follow_candles", "on_triggered"}
_LATER |= {name for name, member in vars(Strategy).items() if isinstance(member, Later)}
_RESERVED = set(dir(Strategy)) - _LATER


@lru_cache(maxsize=64)
def check_callbacks(kind: type) -> None:
    plugins.check_callbacks(kind, Strategy)


def as_given(kind: type[Strategy], texts: Mapping[str, object]) -> dict[str, object]:
    """Settings from the command line. One with no type to go by is a number if it reads as one."""
    hints = get_type_hints(kind) if texts else {}
    return {
        name: as_typed(text)
        if isinstance(text, str) and name not in hints and getattr(kind, name, "") is None
        else text
        for name, text in texts.items()
    }


def configure(kind: type[S], settings: Mapping[str, Any]) -> S:
    """Settings are in place before `__init__` runs. A string is read as the type it must have."""
    defaults = {
        name: getattr(kind, name)
        for name in (dir(kind) if settings else ())
        if not name.startswith("_") and name not in _RESERVED and hasattr(kind, name)
    }
    known = [n for n, v in defaults.items() if not (callable(v) or isinstance(v, property | Later))]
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
