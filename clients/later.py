"""Members that `Strategy` gained after users had written bots with their own of the same name."""

import dis
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any, Generic, Self, TypeVar, overload

from protocol.reading.plugins import methods_of, names_used

T = TypeVar("T")


class Later(Generic[T]):
    """A read-only property that is as good as absent from a class which has its own."""

    def __init__(self, read: Callable[[Any], T]) -> None:
        self._read = read
        self.__doc__ = read.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner, self._name = owner, name

    @overload
    def __get__(self, bot: None, kind: type) -> Self: ...
    @overload
    def __get__(self, bot: object, kind: type) -> T: ...
    def __get__(self, bot: object, kind: type) -> Any:
        if not _has_its_own(kind, self._owner, self._name):
            return self if bot is None else self._read(bot)
        try:
            return getattr(super(self._owner, kind if bot is None else bot), self._name)
        except AttributeError:  # No mixin has it, so the bot sets it, and may ask `hasattr` first.
            raise AttributeError(f"{kind.__name__} has yet to set its own {self._name}") from None


def is_read_by(kind: type, *names: str) -> bool:
    """Whether a class's methods name any of these members, and it has none of its own so called."""
    used = names_used(kind).intersection(names)
    return any(isinstance(getattr(kind, name, None), Later) for name in used)


@lru_cache(maxsize=256)
def _has_its_own(kind: type, owner: type, name: str) -> bool:
    if any(name in vars(base) for base in kind.__mro__[kind.__mro__.index(owner) + 1 :]):
        return True
    return any(
        store.opname == "STORE_ATTR" and store.argval == name and _loads_self(load.argval)
        for code in methods_of(kind)
        if name in code.co_names
        for load, store in pairwise(dis.get_instructions(code))
    )


def _loads_self(argument: object) -> bool:
    """Since Python 3.13, one instruction can load two variables."""
    return (argument[-1] if isinstance(argument, tuple) and argument else argument) == "self"
