"""The folder that a report goes into."""

import os
from pathlib import Path

from tdmasim.errors import InputError

# Users keep inputs under these names too. A result's file is recognised by this text in its header.
_RESULT_COLUMNS = {"flows.csv": b"measured_bps", "links.csv": b"peak_queue", "nodes.csv": b"tx_share,rx_share"}


def prepare_folder(folder: str | os.PathLike[str], figure_format: str = "svg", for_run: bool = False) -> Path:
    """Create a report's folder and return its path, so that a bad folder or format is refused before any long work.

    With `for_run`, also refuse a folder in which a run's tables would replace a user's own files.
    """
    path = Path(folder)
    if figure_format not in ("svg", "pdf", "png"):
        raise InputError(f"figure format: got {figure_format!r}, but it must be svg, pdf or png.")
    try:
        path.mkdir(parents=True, exist_ok=True)
        for name, column in _RESULT_COLUMNS.items() if for_run else ():
            if (path / name).is_file():
                with (path / name).open("rb") as file:
                    if column not in file.read(2000):
                        raise InputError(
                            f"{path / name}: this is not a result, and would be replaced. Choose another folder."
                        )
    except OSError as error:
        raise InputError(f"{folder}: cannot use it as a folder ({error.strerror}). Choose another.") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"{folder}: cannot write in it. Choose another folder.")
    return path
