"""The notation of EMANE's TDMA schedule XML, and the comment that carries our node ids in it."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

from tdmasim.errors import InputError

MOST_COUNT = 65535  # Of frames, of slots in a frame, and of nodes.
INHERITED = ("frequency", "power", "class", "datarate")  # Passed down from multiframe to frame to tx.
_MAP = "tdmasim node ids:"


@dataclass(frozen=True)
class Entry:
    """One <slot> element of one <frame> element."""

    slots: list[int]  # Counted through the whole multiframe.
    nodes: list[int]
    action: str  # "tx", "rx" or "idle"
    destination: int | None
    settings: dict[str, str]
    frequency: int | None
    frame_frequency: int | None  # What the frame's nodes listen on in the slots that do not name them.
    datarate: int | None


def number(text: str | None, place: str) -> float:
    found = re.fullmatch(r"(\d{1,20}(?:\.\d+)?(?:[eE]\d{1,2})?)([KMG]?)", (text or "").strip())
    if not found:
        raise InputError(f"{place}: got {text!r}, but it must be a number, which may end in K, M or G.")
    return float(found[1]) * {"": 1, "K": 1e3, "M": 1e6, "G": 1e9}[found[2]]


def indices(text: str | None, least: int, most: int, place: str) -> list[int]:
    """A comma list with inclusive a:b ranges."""
    found: set[int] = set()
    for part in (text or "").strip().rstrip(",").split(","):
        ends = re.fullmatch(r"\s*(\d{1,9})(?:\s*:\s*(\d{1,9}))?\s*", part)
        if not ends or not least <= int(ends[1]) <= int(ends[2] or ends[1]) <= most:
            raise InputError(f"{place}: got {text!r}, but it must list numbers or a:b ranges from {least} to {most}.")
        found.update(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return sorted(found)


def ranges(numbers: Iterable[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])]
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}:{run[-1]}" for run in runs)


def frequencies_in(labels: Sequence[str] | None) -> list[int]:
    """Channels' labels as Hz, if they all are that."""
    return list(map(int, labels)) if labels and all(re.fullmatch(r"[1-9][0-9]{5,14}", hz) for hz in labels) else []


def id_comment(ids: Sequence[str]) -> str:
    pairs = json.dumps(dict(enumerate(ids, 1))).replace("--", r"-\u002d").replace("--", r"\u002d-")
    return f"<!-- {_MAP} {pairs} -->"  # A comment may not hold two hyphens in a row.


def ids_in_comment(text: str) -> dict[int, str] | None:
    found = re.search(rf"<!--\s*{_MAP}(.*?)-->", text, re.DOTALL)
    try:
        return {int(nem): str(name) for nem, name in json.loads(found[1]).items()} if found else None
    except (ValueError, AttributeError, RecursionError):
        raise InputError(f"the comment that starts {_MAP!r} is damaged. Export the file again, or remove it.") from None
