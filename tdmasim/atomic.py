"""Write files atomically: whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tdmasim.errors import InputError


@contextmanager
def open_atomically(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` if the block ends without an error."""
    target = Path(path)
    temporary = None
    try:
        if target.exists() and not target.is_file() and not target.is_dir():
            with target.open("wb") as device:  # A pipe or a device must be written to, not replaced.
                yield device
            return
        target = target.resolve()
        if target.is_dir():
            raise InputError(f"{path}: this is a folder. Give the name of a file to write.")
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}). Choose another place.") from None
    finally:
        if temporary is not None:
            with suppress(OSError):
                temporary.unlink()


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write text, as UTF-8, or bytes to `path` atomically. Raise InputError if that fails."""
    with open_atomically(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)
