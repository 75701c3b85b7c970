"""Loads a user's class, named as `module:Class`, `file.py:Class` or `file.py`."""

import importlib
import importlib.util
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from protocol.errors import TickyardError, unknown

T = TypeVar("T")


def load_class(reference: str, base: type[T]) -> type[T]:
    source = reference.partition(":")[0]
    module = _run_file(Path(source).resolve()) if source.endswith(".py") else _import(source)
    return class_in(module, reference, base)


def class_in(module: ModuleType, reference: str, base: type[T]) -> type[T]:
    source, _, name = reference.partition(":")
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, base)
    }
    own = [key for key, value in classes.items() if value.__module__ == module.__name__]
    if name:
        if name not in classes:
            raise TickyardError(f"{source}: {unknown(f'{base.__name__} class', name, own)}")
        return classes[name]
    if not own:
        raise TickyardError(f"{source} defines no subclass of tickyard.{base.__name__}")
    if len(own) > 1:
        raise TickyardError(f"{source} defines {' and '.join(own)}: choose, as {source}:{own[0]}")
    return classes[own[0]]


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
def _run_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"tickyard_user_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise TickyardError(f"there is no file {path}")
    sys.path.append(str(path.parent))
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
