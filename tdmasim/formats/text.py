"""The one place where users' files are opened and decoded."""

import os
from pathlib import Path

from tdmasim.errors import InputError
from tdmasim.model import limits


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with Path(path).open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    if len(content) > limits.FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {limits.FILE_BYTES:,} bytes. Use a part of it.")
    return content


def read_text(path: str | os.PathLike[str]) -> str:
    return read_bytes(path).decode("utf-8-sig")
