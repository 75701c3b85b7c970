"""Makes a strategy with its settings checked against its class."""

from collections.abc import Mapping
from typing import Any, get_type_hints

import msgspec

from clients.strategy import Strategy
from protocol.errors import TickyardError, unknown
from protocol.validation import explain


def configure(kind: type[Strategy], settings: Mapping[str, Any]) -> Strategy:
    """Settings are in place before `__init__` runs. A string is read as the type it must have."""
    defaults = {
        name: getattr(kind, name)
        for name in dir(kind)
        if not name.startswith("_") and not hasattr(Strategy, name)
    }
    known = [n for n, v in defaults.items() if not (callable(v) or isinstance(v, property))]
    hints = get_type_hints(kind, include_extras=True) if settings else {}
    strategy = kind.__new__(kind)
    for name, value in settings.items():
        if name not in known:
            raise TickyardError(f"{kind.__name__}: {unknown('setting', name, known)}")
        model = hints.get(name, Any if defaults[name] is None else type(defaults[name]))
        try:
            setattr(
                strategy, name, msgspec.convert(value, model, strict=not isinstance(value, str))
            )
        except msgspec.ValidationError as error:
            raise TickyardError(f"{kind.__name__}: {name}: {explain(error, model)[1]}") from None
    strategy.__init__()  # type: ignore[misc]
    return strategy
