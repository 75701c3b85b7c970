"""Reads a scenario's TOML as people type it: any letter case, curly quotes, "1,000,000"."""

import tomllib
from collections.abc import Collection
from typing import Any

from msgspec import inspect

from clients.bots import BUILT_IN as BOTS
from engine.modes import BUILT_IN as MODES
from protocol.errors import TickyardError
from protocol.reading.numerals import read_number, readings
from protocol.scenario import Scenario
from tickyard.scenarios.nesting import read_toml
from tickyard.scenarios.overrides import members

_TYPED = str.maketrans(
    dict(zip("\u201c\u201d\u201e\u2018\u2019\u00a0\u202f", '"""\'\'  ', strict=True))
)
_WORDS: dict[str, Collection[str]] = {"mode": MODES, "strategy": BOTS}


def parse(text: str) -> dict[str, Any]:
    """Raises `ValueError`."""
    try:
        return read_toml(text)
    except tomllib.TOMLDecodeError:
        return read_toml(text.translate(_TYPED))


def tidied(table: dict[str, Any]) -> dict[str, Any]:
    """Changes only what would otherwise be refused, so a correct scenario stays as it is."""
    result: dict[str, Any] = _tidy(table, inspect.type_info(Scenario), "")
    return result


def _word(text: str) -> str:
    return "_".join(text.lower().replace("-", " ").split())


def _tidy(value: Any, info: inspect.Type, path: str) -> Any:
    for kind in members(info):
        if isinstance(value, dict) and isinstance(kind, inspect.StructType):
            return _table(value, kind, path)
        if isinstance(value, dict) and isinstance(kind, inspect.DictType):
            return {
                key: _tidy(item, kind.value_type, f"{path}.{key}") for key, item in value.items()
            }
        if isinstance(value, list) and isinstance(kind, inspect.ListType):
            return [_tidy(item, kind.item_type, f"{path}[{n}]") for n, item in enumerate(value)]
        if isinstance(value, str) and (word := _text(value, kind, path)) is not None:
            return word
    return value


def _table(table: dict[str, Any], kind: inspect.StructType, path: str) -> dict[str, Any]:
    fields, tidy = {field.encode_name: field.type for field in kind.fields}, {}
    for given, value in table.items():
        key = _word(given) if _word(given) in fields else given
        if key in tidy:
            raise TickyardError(f"{path or 'the top level'}: the key {key} is given twice")
        tidy[key] = (
            _tidy(value, fields[key], f"{path}.{key}".lstrip(".")) if key in fields else value
        )
    return tidy


def _text(text: str, kind: inspect.Type, path: str) -> object:
    key = path.rpartition(".")[2]
    if _word(text) in (
        kind.values if isinstance(kind, inspect.LiteralType) else _WORDS.get(key, ())
    ):
        return _word(text)
    if isinstance(kind, inspect.StrType) and key in ("symbol", "venue", "name"):
        return text.strip()
    if isinstance(kind, inspect.DecimalType | inspect.IntType) and readings(text):
        try:
            number = read_number(text, path, None if "," in text else ".")
        except ValueError as error:
            raise TickyardError(f"{error}; write it without a separator") from None
        if isinstance(kind, inspect.DecimalType):
            return str(number)
        return (
            int(number)
            if number.is_finite() and number.adjusted() < 19 and not number % 1
            else None
        )
    return None
