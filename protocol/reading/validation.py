"""Rewrites msgspec's complaints so that they name the place and the nearest right word."""

import re
from collections.abc import Iterator
from typing import Any

import msgspec
from msgspec import inspect

from protocol.errors import unknown

_UNKNOWN_FIELD = re.compile(r"Object contains unknown field `(.*)`", re.DOTALL)
_UNKNOWN_VALUE = re.compile(r"Invalid (?:enum )?value '(.*)'", re.DOTALL)


def explain(error: msgspec.ValidationError, model: Any, noun: str = "field") -> tuple[str, str]:
    """Where in `model` the fault lies, such as `market[0].tick`, and a sentence that says so."""
    text, at, path = str(error).rpartition(" - at `$")
    text, path = (text, path.rstrip("`").lstrip(".")) if at else (path, "")
    steps = re.findall(r"\[[^]]*\]|[^.\[]+", path)
    there = list(_types_at(inspect.type_info(model), steps))
    if found := _UNKNOWN_FIELD.fullmatch(text):
        structs = [each for each in there if isinstance(each, inspect.StructType)]
        text = unknown(noun, found[1], [f.encode_name for each in structs for f in each.fields])
    elif found := _UNKNOWN_VALUE.fullmatch(text):
        literals = [each for each in there if isinstance(each, inspect.LiteralType)]
        text = unknown("value", found[1], [str(v) for each in literals for v in each.values])
    else:
        text = _with_hint(text, steps, there) if noun == "key" else text
        text = text.replace("`str | null`", "`str`").replace("`int | null`", "`int`")
        text = text.replace("Object missing required field", f"missing {noun}")
        text = re.sub(r"Expected `str` matching regex .*", _NAME_RULE, text)
        text = text.replace("`int`", "a whole number").replace("`float`", "a decimal number")
        text = text.replace("`str`", "a string").replace("Expected", "expected")[:300]
    return path, f"{path}: {text}" if path else text


_NAME_RULE = "a name is 1 to 64 letters, digits, dots, dashes and underscores"


def _with_hint(text: str, steps: list[str], there: list[inspect.Type]) -> str:
    """Says how TOML writes what was expected."""
    tables = [each for each in there if isinstance(each, inspect.StructType)]
    if text.startswith("Expected `array`, got `object`") and len(steps) == 1:
        return f"expected a list of tables; in TOML, write [[{steps[0]}]], with double brackets"
    if text.startswith("Expected `object") and tables:
        return f"expected a table of {', '.join(field.encode_name for field in tables[0].fields)}"
    if re.match(r"Expected `str.*got `(int|float)`", text):
        return f'{text}; write it in quotes, and a duration with its unit, like "5ms"'
    return text


def _types_at(info: inspect.Type, steps: list[str]) -> Iterator[inspect.Type]:
    if isinstance(info, inspect.Metadata):
        yield from _types_at(info.type, steps)
    elif isinstance(info, inspect.UnionType):
        for member in info.types:
            yield from _types_at(member, steps)
    elif not steps:
        yield info
    elif isinstance(info, inspect.CollectionType):
        yield from _types_at(info.item_type, steps[1:])
    elif isinstance(info, inspect.DictType):
        yield from _types_at(info.value_type, steps[1:])
    elif isinstance(info, inspect.StructType):
        for field in info.fields:
            if field.encode_name == steps[0]:
                yield from _types_at(field.type, steps[1:])
