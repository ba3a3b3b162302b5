"""Read the TOML files of scenarios and sweeps."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.text import read_text
from tdmasim.formats.unread_formats import refuse_unread_text
from tdmasim.model.validation import errors_from


def read_toml(path: str | os.PathLike[str], warnings: list[str]) -> dict[str, Any]:
    """Parse a TOML file. The error for invalid TOML suggests its likeliest cause."""
    text = read_text(path, warnings)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        with errors_from(path):
            refuse_unread_text(text, "", "networks")  # Without its name, since a .yaml file may be meant as a scenario.
        hint = "Correct that line."
        if Path(path).suffix.lower() != ".toml":
            hint = "If it holds a network, make a scenario for it with `tdmasim init --from FILE`."
        elif re.search("[“”‘’]", text):
            hint = 'Use straight "quotes".'
        elif "\\" in text:
            hint = "Write paths with / or in 'single quotes'."
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from None
