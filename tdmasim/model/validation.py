"""The base class and field types of validated input, and the translation of pydantic's errors into one message."""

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


def _refuse_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"got {str(value).lower()}, but it must be a number.")
    return value


def _normalise_id(value: Any) -> Any:
    """Turn an integer id into text, and bring text into Unicode's composed form."""
    if isinstance(value, str):  # An accent may be saved as one character or as two.
        return unicodedata.normalize("NFC", value)
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


Number = Annotated[float, BeforeValidator(_refuse_bool)]
Whole = Annotated[int, BeforeValidator(_refuse_bool)]
Positive = Annotated[Number, Field(ge=1e-9, le=1e15)]
NotNegative = Annotated[Number, Field(ge=0, le=1e15)]
Count = Annotated[Whole, Field(ge=1, le=1_000_000_000)]
Id = Annotated[str, Field(min_length=1), BeforeValidator(_normalise_id)]


class Checked(BaseModel):
    """A frozen model that is validated when it is made, and refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            known = cls.model_fields
            for key, value in data.items():
                if key not in known:
                    hint = cls._unknown_key_hint(str(key), value) or suggestion(str(key), known)
                    raise ValueError(f"unknown key {key!r}.{hint or ' The keys here are ' + ', '.join(known) + '.'}")
        return data

    @classmethod
    def _unknown_key_hint(cls, key: str, value: Any) -> str:
        """Return advice about an unknown key, or an empty string to suggest the nearest known key instead."""
        return ""


def checked_list(kind: type[Checked], rows: Iterable[Any]) -> tuple[Checked, ...]:
    """Validate each row as a `kind`, and name the row in any error.

    This serves keys that take either such a list or something else, for which pydantic would report both failures.
    """
    checked = []
    for i, row in enumerate(rows):
        with errors_from(f"row {i + 1}"):
            checked.append(kind.model_validate(row))
    return tuple(checked)


def refuse_repeats(items: Iterable[object], what: str) -> None:
    """Raise an InputError if any item occurs more than once. `what` names the kind of item in the message."""
    repeated = [repr(item) for item, times in Counter(items).items() if times > 1]
    if repeated:
        raise InputError(f"{what} {some(repeated)} is repeated. Each must be unique.")


@contextmanager
def errors_from(origin: object) -> Iterator[None]:
    """Turn any validation or input error in the block into an InputError whose message starts with `origin`."""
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
    """Write one of pydantic's errors as a sentence with the key, the value that it got, and what it must be."""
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
