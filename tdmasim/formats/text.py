"""Open and decode users' files. No other module opens them."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from tdmasim.errors import InputError
from tdmasim.formats.archives import gunzipped
from tdmasim.formats.code_pages import likeliest_code_page
from tdmasim.formats.unread_formats import formats_read, refuse_unread_bytes
from tdmasim.model import limits
from tdmasim.model.validation import errors_from
from tdmasim.phrases import some

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FILE_CACHE: ContextVar[dict[str, bytes] | None] = ContextVar("file_cache", default=None)


@contextmanager
def caching_files(cache: dict[str, bytes] | None = None) -> Iterator[None]:
    """Cache the content of files within this block, so that none is opened twice.

    Blocks that are given the same `cache` share their files, as do nested blocks.
    """
    outer = _FILE_CACHE.get()
    token = _FILE_CACHE.set(cache if cache is not None else outer if outer is not None else {})
    try:
        yield
    finally:
        _FILE_CACHE.reset(token)


def read_bytes(path: str | os.PathLike[str], most_bytes: int | None = None) -> bytes:
    """Return a file's content, unpacked if it is gzipped. Raise an error if it is larger than `most_bytes`."""
    most_bytes = most_bytes or limits.FILE_BYTES
    cache, key = _FILE_CACHE.get(), os.path.abspath(path)
    if cache is None:
        return _read_from_disk(path, most_bytes)
    if key not in cache:
        cache[key] = _read_from_disk(path, most_bytes)
    return cache[key]


def _read_from_disk(path: str | os.PathLike[str], most_bytes: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            content = file.read(most_bytes + 1) if size <= most_bytes else b""
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it ({getattr(error, 'strerror', error)}). Check the path.") from None
    with errors_from(path):
        limits.enforce(max(size, len(content)), most_bytes, "bytes", "Use a part of the file.")
        return gunzipped(content)


def read_text(path: str | os.PathLike[str], warnings: list[str] | None = None, most_bytes: int | None = None) -> str:
    """Return a file's decoded text. Any error names the file."""
    content = read_bytes(path, most_bytes)
    with errors_from(path):
        return decode(content, Path(path).name, [] if warnings is None else warnings)


def decode(content: bytes, name: str, warnings: list[str]) -> str:
    """Return the text of the file called `name`, with a newline for each line end.

    An encoding other than UTF-8 that the file does not mark is guessed, with a warning.
    """
    refuse_unread_bytes(content)
    encoding = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise InputError(
                f"it looks like {encoding} text, but is damaged or not text. Save it again as UTF-8."
            ) from None
        text = _decode_legacy(content, name, warnings)
    if "\0" in text:
        raise InputError(f"this is not a text file. {formats_read()} Convert it to one.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode_legacy(content: bytes, name: str, warnings: list[str]) -> str:
    """Decode text that is not UTF-8, by its XML declaration if it has one and otherwise by its likeliest code page."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", content)
    if declared:
        with suppress(LookupError, ValueError):
            return content.decode(declared[1].decode())
    mended = content.decode(errors="replace")
    if len(re.findall(r"[\xa0-\u017f]", mended)) > 2 * mended.count("\ufffd"):
        line = mended.count("\n", 0, mended.index("\ufffd")) + 1
        raise InputError(
            f"line {line}: this is not UTF-8, though the rest of the file is. Type that line's accents again."
        )
    encoding = likeliest_code_page(content)
    try:
        text = content.decode(encoding)
    except UnicodeError:
        encoding, text = "latin-1", content.decode("latin-1")
    examples = some(dict.fromkeys(word[:20] for word in re.findall(r"\w+", text[:100_000]) if not word.isascii()), 3)
    warnings.append(
        f"{name} is not UTF-8, and was read as {encoding}. If names look wrong{f' ({examples})' * bool(examples)}, "
        "save it as UTF-8."
    )
    return text
