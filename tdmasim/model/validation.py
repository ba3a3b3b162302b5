"""The base of every checked object, and pydantic's errors turned into one message."""

import reprlib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from tdmasim.errors import InputError
from tdmasim.phrases import some, suggestion


def _not_a_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"got {str(value).lower()}, but it must be a number.")
    return value


def _as_text(value: Any) -> Any:
    if isinstance(value, str):  # An accent may be saved as one character or as two.
        return unicodedata.normalize("NFC", value)
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


Number = Annotated[float, BeforeValidator(_not_a_truth_value)]
Whole = Annotated[int, BeforeValidator(_not_a_truth_value)]
Positive = Annotated[Number, Field(ge=1e-9, le=1e15)]
NotNegative = Annotated[Number, Field(ge=0, le=1e15)]
Count = Annotated[Whole, Field(ge=1, le=1_000_000_000)]
Id = Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]


class Checked(BaseModel):
    """Frozen, and checked when made."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            known = cls.model_fields
            for key, value in data.items():
                if key not in known:
                    hint = cls._hint(str(key), value) or suggestion(str(key), known)
                    raise ValueError(f"unknown key {key!r}.{hint or ' The keys here are ' + ', '.join(known) + '.'}")
        return data

    @classmethod
    def _hint(cls, key: str, value: Any) -> str:
        """What to say of an unknown key, if there is more to say than the nearest known one."""
        return ""


def checked_list(kind: type[Checked], rows: Iterable[Any]) -> tuple[Checked, ...]:
    """For a key that takes such a list or something else, where pydantic would report the errors of both."""
    checked = []
    for i, row in enumerate(rows):
        with blaming(f"row {i + 1}"):
            checked.append(kind.model_validate(row))
    return tuple(checked)


def refuse_repeats(items: Iterable[object], what: str) -> None:
    repeated = [repr(item) for item, times in Counter(items).items() if times > 1]
    if repeated:
        raise InputError(f"{what} {some(repeated)} is repeated. Each must be unique.")


@contextmanager
def blaming(origin: object) -> Iterator[None]:
    """Raise whatever is wrong with the input as one InputError that starts with `origin`."""
    prefix = f"{origin}: " if origin else ""
    try:
        yield
    except ValidationError as error:
        raise InputError(prefix + _describe(error.errors()[0])) from None
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(prefix) else prefix + str(error)) from None


_EXPECTED = {
    "model_type": "a table of keys and values",
    "dict_type": "a table of keys and values",
    "tuple_type": "a list",
    "list_type": "a list",
    "string_type": "text in quotes",
    "string_too_short": "at least one character",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float"), "a whole number"),
    **dict.fromkeys(("float_parsing", "float_type"), "a number, with no unit"),
}


def _describe(error: ErrorDetails) -> str:
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
    got, context = reprlib.repr(error["input"]), error.get("ctx", {})
    if error["type"] == "value_error":
        problem = str(context["error"])
    elif error["type"] == "missing":
        problem = "this is missing. Add it."
    elif error["type"] in _EXPECTED:
        problem = f"got {got}, but it must be {_EXPECTED[error['type']]}."
    elif "ge" in context:
        least = "above 0 (1e-9 at least)" if context["ge"] == 1e-9 else f"at least {context['ge']:g}"
        problem = f"got {got}, but it must be {least}."
    elif "le" in context:
        problem = f"got {got}, but it must be at most {context['le']:,.10g}."
    else:
        problem = f"got {got}, but {error['msg'].replace('Input should', 'it must', 1)}."
    return f"{place}: {problem}" if place else problem
