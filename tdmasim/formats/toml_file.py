"""TOML files, for scenarios and sweeps."""

import os
import tomllib
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.text import read_text


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "Write paths with / or in 'single quotes'." if "\\" in text else "Correct that line."
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from None
