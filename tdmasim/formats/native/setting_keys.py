"""Tell a table of settings from a table of labelled values, which TOML writes in the same way."""

from collections.abc import Iterator, Mapping
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

from tdmasim.model.specification.sections import ScenarioSpec


def holds_settings(key: str, table: Mapping[Any, Any]) -> bool:
    """Return whether a table under a key of a sweep's grid holds further settings, rather than labels for its values.

    `radio = {decoders = [1, 2]}` holds settings, and `"radio.decoders" = {one = 1, two = 2}` holds labels. A misspelt
    key counts as a setting, so that the error names it.
    """
    kinds = _types_at(key)
    if not kinds or any(_types_at(f"{key}.{name}") for name in table):
        return True
    is_section = all(_is_model(kind) or kind is type(None) for kind in kinds)
    return is_section and not all(value is None or isinstance(value, Mapping | BaseModel) for value in table.values())


def _types_at(key: str) -> list[Any]:
    """Return the types that a scenario allows at a dotted key. There are none if it has no such key."""
    kinds: list[Any] = [ScenarioSpec]
    for part in key.replace("[", ".").replace("]", "").split("."):
        kinds = [inner for kind in kinds for inner in _alternatives(_type_of_entry(kind, part))]
    return kinds


def _type_of_entry(kind: Any, name: str) -> Any:
    """Return the type of a section's key, a dict's entry or a list's item, or None if `kind` has none by this name."""
    if _is_model(kind):
        return kind.model_fields[name].annotation if name in kind.model_fields else None
    if get_origin(kind) is dict:
        return get_args(kind)[1]
    return get_args(kind)[0] if get_origin(kind) in (tuple, list) and name.isdecimal() else None


def _alternatives(kind: Any) -> Iterator[Any]:
    """Yield the members of a union, without their annotations."""
    if get_origin(kind) is Annotated:
        yield from _alternatives(get_args(kind)[0])
    elif get_origin(kind) in (Union, UnionType):
        for member in get_args(kind):
            yield from _alternatives(member)
    elif kind is not None:
        yield kind


def _is_model(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)
