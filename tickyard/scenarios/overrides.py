"""Changes to a scenario, given by path: `market.interval`, `bot.sniper.edge`, `latency.sip`."""

import tomllib
from contextlib import suppress
from typing import Any, TypeAlias

from msgspec import inspect

from protocol.errors import TickyardError, unknown
from protocol.reading.numerals import as_typed
from protocol.scenario import BotSettings, Scenario
from protocol.settings.accounts import AccountTerms
from protocol.settings.markets import MarketSettings
from tickyard.scenarios.nesting import DEEPEST, TOO_DEEP, read_toml

Places: TypeAlias = list[tuple[dict[str, Any], str]]  # Each table and key that was written.
_TEXT = (inspect.StrType, inspect.DecimalType, inspect.LiteralType, inspect.AnyType)


def override(table: dict[str, Any], path: str, value: object) -> Places:
    """Text is read as the setting's type. None or empty text puts the default back."""
    steps = path.split(".")
    if steps[0] in MarketSettings.__struct_fields__:
        steps.insert(0, "market")
    try:
        if len(steps) > DEEPEST:
            raise TickyardError(TOO_DEEP)
        return _set(table, inspect.type_info(Scenario), steps, value)
    except (TickyardError, ValueError) as error:
        raise TickyardError(f"cannot set {path[:200]}: {error}") from None


def _set(table: dict[str, Any], info: inspect.Type, steps: list[str], value: object) -> Places:
    key, rest = steps[0], steps[1:]
    kinds = members(_field(info, key))
    if not rest:
        before = table.pop(key, None)
        if isinstance(value, str) and value:
            table[key] = _read(value, kinds)
            # Where nothing declares a type, as for a mechanism, the value that was there shows it.
            if (
                isinstance(info, inspect.AnyType)
                and table[key] is value
                and not isinstance(before, str)
            ):
                table[key] = as_typed(value)
        elif value is not None and not isinstance(value, str):
            table[key] = value
        return [(table, key)]
    for kind in kinds:
        if isinstance(kind, inspect.ListType) and isinstance(kind.item_type, inspect.StructType):
            return _set_in_each(key, table.get(key, []), kind.item_type, rest, value)
        if isinstance(kind, inspect.StructType | inspect.DictType | inspect.AnyType):
            inner = table.setdefault(key, {})
            if not isinstance(inner, dict):
                if key == "account":
                    raise TickyardError(f"this bot has an [[account]]: begin with account.{inner}")
                inner = table[key] = {"delay": inner}  # A link that was given by its delay alone.
            is_markets = isinstance(info, inspect.StructType) and info.cls is MarketSettings
            is_own = is_markets and key == "settings"
            return _set(inner, inspect.AnyType() if is_own else kind, rest, value)
    raise TickyardError(f"{key} is no table, so it has no {rest[0]}")


def _set_in_each(
    key: str, items: list[dict[str, Any]], info: inspect.StructType, steps: list[str], value: object
) -> Places:
    fields = [field.encode_name for field in info.fields]
    names = list(dict.fromkeys(name for item in items for name in _names(key, item)))
    lengths = [n for n in range(1, len(steps)) if ".".join(steps[:n]) in names]
    if lengths:
        items = [item for item in items if ".".join(steps[: lengths[-1]]) in _names(key, item)]
        steps = steps[lengths[-1] :]
    elif steps[0] not in fields and (
        key != "bot" or steps[0] not in AccountTerms.__struct_fields__
    ):
        raise TickyardError(unknown("name or setting", steps[0], names + fields, list_all=True))
    if not items:
        raise TickyardError(f"the scenario has no [[{key}]]")
    if key == "bot" and steps[0] not in fields:
        own = steps[0] == "latency" or steps[0] in ("cash", "margin", "margin_mode", "unlimited")
        steps = ["account" if own else "settings", *steps]
    return [place for item in items for place in _set(item, info, steps, value)]


def _names(key: str, item: dict[str, Any]) -> list[str]:
    if key == "bot":
        return [item.get("name") or BotSettings(strategy=str(item.get("strategy"))).kind]
    found = [item.get("name"), item.get("symbol"), item.get("venue"), *item.get("symbols", [])]
    return [str(name) for name in found if name]


def _field(info: inspect.Type, key: str) -> inspect.Type:
    if not isinstance(info, inspect.StructType):
        return info.value_type if isinstance(info, inspect.DictType) else info
    fields = {field.encode_name: field.type for field in info.fields}
    if key not in fields:
        raise TickyardError(unknown("setting", key, fields, list_all=True))
    return fields[key]


def members(info: inspect.Type) -> list[inspect.Type]:
    if isinstance(info, inspect.Metadata):
        return members(info.type)
    if isinstance(info, inspect.UnionType):
        return [member for each in info.types for member in members(each)]
    return [info]


def _read(text: str, kinds: list[inspect.Type]) -> object:
    if text.startswith(("{", "[", '"')) or not any(isinstance(kind, _TEXT) for kind in kinds):
        with suppress(tomllib.TOMLDecodeError):
            return read_toml(f"value = {text}")["value"]
    return text
