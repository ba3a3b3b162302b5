"""Read tdmasim's own JSON files, which carry a format name and a version."""

import json
import os
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.text import read_text
from tdmasim.model import limits


def read_versioned(path: str | os.PathLike[str], name: str, version: int, remedy: str) -> dict[str, Any]:
    """Return the file's JSON object, after checking that its format is `name` and that it is no newer than `version`.

    `remedy` is the sentence that ends the error for a damaged file or one of another format.
    """
    text = read_text(path, most_bytes=limits.OWN_FILE_BYTES)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a {name} file, or a damaged one (JSON: {error}). {remedy}") from None
    found = data.get("format") if isinstance(data, dict) else None
    if found != name:
        raise InputError(f"{path}: not a {name} file: its format is {found!r}. {remedy}")
    stated = data.get("version")
    if type(stated) is not int or stated < 1:
        raise InputError(f"{path}: version is {stated!r}, but it must be a whole number from 1. {remedy}")
    if stated > version:
        raise InputError(
            f"{path}: this is format version {stated}, newer than the version {version} that this tdmasim reads. "
            "Upgrade tdmasim."
        )
    return data
