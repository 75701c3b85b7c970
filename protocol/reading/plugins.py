"""Loads a user's class, named as `module:Class`, `file.py:Class` or `file.py`."""

import importlib
import logging
import sys
from collections.abc import Iterator
from difflib import get_close_matches
from functools import cache
from importlib.util import decode_source
from inspect import iscoroutinefunction
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar

from protocol.errors import TickyardError, unknown

T = TypeVar("T")
_log = logging.getLogger("tickyard")


class Stuck(BaseException):
    """Raised in a user's code that does not return. Its `except Exception` must not catch this."""


def load_class(reference: str, base: type[T]) -> type[T]:
    source = reference.partition(":")[0]
    module = load_file(Path(source)) if source.endswith(".py") else _import(source)
    return class_in(module, reference, base)


def load_file(path: Path) -> ModuleType:
    """It runs once, and again only when it has been edited."""
    if not path.is_file():
        raise TickyardError(f"there is no file {path.resolve()}")
    return _run(path.resolve(), path.read_bytes())


def source_of(path: Path) -> str:
    try:
        if "\0" in (text := decode_source(path.read_bytes())):
            raise SyntaxError("it has null bytes")
        return text
    except (SyntaxError, UnicodeError, LookupError) as error:
        raise TickyardError(f"Python cannot read {path}: {error}. Save it as UTF-8") from None


def optional_library(name: str, use: str, package: str = "") -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        package = package or name.partition(".")[0].replace("_", "-")
        raise TickyardError(
            f"{use} needs a package that is missing: pip install {package}"
        ) from None


def own_classes(module: ModuleType, base: type) -> list[str]:
    return [
        name
        for name, value in vars(module).items()
        if isinstance(value, type)
        and issubclass(value, base)
        and value.__module__ == module.__name__
    ]


def class_in(module: ModuleType, reference: str, base: type[T]) -> type[T]:
    source, _, name = reference.partition(":")
    own = own_classes(module, base)
    if not name and not own:
        raise TickyardError(f"{source} defines no subclass of tickyard.{base.__name__}")
    if not name and len(own) > 1:
        raise TickyardError(f"{source} defines {' and '.join(own)}: choose, as {source}:{own[0]}")
    found = vars(module).get(name or own[0])
    if not (isinstance(found, type) and issubclass(found, base)):
        raise TickyardError(f"{source}: {unknown(f'{base.__name__} class', name, own)}")
    return found


def methods_of(kind: type) -> list[CodeType]:
    """Its own and those that it inherits, as far as they are written in Python."""
    members = [member for each in kind.__mro__ for member in vars(each).values()]
    return [member.__code__ for member in members if hasattr(member, "__code__")]


def names_used(kind: type) -> set[str]:
    return {name for code in methods_of(kind) for name in _names_in(code)}


def check_callbacks(kind: type, base: type) -> None:
    """Catches the callbacks that would otherwise silently never run."""
    callbacks = [name for name in dir(base) if name.startswith("on_")]
    used = names_used(kind)
    for name in dir(kind):
        if callable(getattr(base, name, None)) and iscoroutinefunction(getattr(kind, name)):
            raise TickyardError(f"{kind.__name__}.{name} must be a plain def, not async def")
        is_unused = name not in {*callbacks, *used} and callable(getattr(kind, name, None))
        if name.startswith("on") and is_unused:
            what = f"{kind.__name__}.{name} is no callback"
            missing = [each for each in callbacks if getattr(kind, each) is getattr(base, each)]
            if near := get_close_matches(name, missing, 1, 0.85):
                raise TickyardError(f"{what}; rename it {near[0]}, or else _{name}")
            if name[2:3] == "_" or name[2:3].isupper():  # Other code may yet call it.
                _warn_once(f"{what}, so it is never called. There are: {', '.join(callbacks)}")


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


@cache
def _warn_once(message: str) -> None:
    """A simulation loads a bot's file afresh for each run."""
    _log.warning("%s", message)


def _import(name: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise TickyardError(f"{name!r} is neither a module's name nor a .py file")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise TickyardError(f"no module named {name!r} can be imported from here") from None


@cache
def _run(path: Path, source: bytes) -> ModuleType:
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    module = ModuleType(f"tickyard_user_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    try:
        code = compile(source_of(path), path, "exec")
    except SyntaxError as error:
        line = f": {error.text.strip()[:100]}" if error.text else ""
        where = f"{path.name}, line {error.lineno}"
        raise TickyardError(f"syntax error at {where}: {error.msg}{line}") from None
    exec(code, vars(module))
    return module
