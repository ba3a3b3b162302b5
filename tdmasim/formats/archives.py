"""Unpack gzip and zip files, and refuse those that would unpack to more than the size limit."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from tdmasim.errors import InputError
from tdmasim.model import limits


def gunzipped(content: bytes) -> bytes:
    """Return gzip content unpacked, and any other content as it is."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"this gzip file is damaged ({error}). Fetch or pack it again.") from None
    if len(unpacked) > limits.FILE_BYTES:
        raise InputError(f"it unpacks to more than the limit of {limits.FILE_BYTES:,} bytes. Use a part of the file.")
    return unpacked


def is_zip(content: bytes) -> bool:
    """Return whether the content is a zip archive, as xlsx and KMZ files are. Raise an error for an old .xls file."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or password-protected Excel file. Save it as plain .xlsx or as CSV.")
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


@contextmanager
def opened_zip(content: bytes) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive after checking that every member unpacks and that their total size is within the limit."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.enforce(size, limits.FILE_BYTES, "bytes unpacked", "Save only the part that is needed.")
            for member in archive.infolist():  # Reading stops at the stated size, even if that is false.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise NotImplementedError("it is not packed with deflate")
                with archive.open(member) as file:
                    while file.read(2**20):
                        pass
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"this zip archive cannot be unpacked ({error}). Save it again.") from None


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return the content of one member of an archive, up to the size that the archive states for it."""
    with archive.open(name) as file:
        return file.read(archive.getinfo(name).file_size)
