"""Parse and format the values in EMANE's TDMA schedule XML, and the comment that carries tdmasim's node ids."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

from tdmasim.errors import InputError

MOST_COUNT = 65535  # EMANE's limit on the number of frames, of slots in a frame, and of nodes.
INHERITED = ("frequency", "power", "class", "datarate")  # These pass down from <multiframe> to <frame> to <tx>.
_ID_COMMENT_START = "tdmasim node ids:"


@dataclass(frozen=True)
class SlotEntry:
    """One <slot> element of a <frame> element, which tells some nodes what to do in some slots."""

    slots: list[int]  # They are numbered through the whole multiframe.
    nodes: list[int]
    action: str  # "tx", "rx" or "idle"
    destination: int | None  # None stands for a broadcast.
    settings: dict[str, str]
    frequency_hz: int | None
    frame_frequency_hz: int | None  # What the frame's nodes listen on in the slots that do not name them.
    datarate_bps: int | None


def parse_si_number(text: str | None, place: str) -> float:
    """Parse a number that may end in K, M or G. `place` names it in the error."""
    found = re.fullmatch(r"(\d{1,20}(?:\.\d+)?(?:[eE]\d{1,2})?)([KMG]?)", (text or "").strip())
    if not found:
        raise InputError(f"{place}: got {text!r}, but it must be a number, which may end in K, M or G.")
    return float(found[1]) * {"": 1, "K": 1e3, "M": 1e6, "G": 1e9}[found[2]]


def parse_indices(text: str | None, least: int, most: int, place: str) -> list[int]:
    """Parse a list such as "1,3:5", whose ranges include both ends, into sorted numbers from `least` to `most`."""
    found: set[int] = set()
    for part in (text or "").strip().rstrip(",").split(","):
        ends = re.fullmatch(r"\s*(\d{1,9})(?:\s*:\s*(\d{1,9}))?\s*", part)
        if not ends or not least <= int(ends[1]) <= int(ends[2] or ends[1]) <= most:
            raise InputError(f"{place}: got {text!r}, but it must list numbers or a:b ranges from {least} to {most}.")
        found.update(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return sorted(found)


def format_indices(numbers: Iterable[int]) -> str:
    """Format numbers as a list such as "1,3:5"."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])]
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}:{run[-1]}" for run in runs)


def frequencies_in(labels: Sequence[str] | None) -> list[int]:
    """Return the channels' labels as frequencies in Hz if they all are such, and otherwise an empty list."""
    return list(map(int, labels)) if labels and all(re.fullmatch(r"[1-9][0-9]{5,14}", hz) for hz in labels) else []


def id_comment(ids: Sequence[str]) -> str:
    """Return the XML comment that maps EMANE's node numbers to the scenario's ids."""
    pairs = json.dumps(dict(enumerate(ids, 1))).replace("--", r"-\u002d").replace("--", r"\u002d-")
    return f"<!-- {_ID_COMMENT_START} {pairs} -->"  # A comment may not hold two hyphens in a row.


def ids_in_comment(text: str) -> dict[int, str] | None:
    """Return the mapping that `id_comment` wrote into the text, or None if it has no such comment."""
    found = re.search(rf"<!--\s*{_ID_COMMENT_START}(.*?)-->", text, re.DOTALL)
    try:
        return {int(nem): str(name) for nem, name in json.loads(found[1]).items()} if found else None
    except (ValueError, AttributeError, RecursionError):
        raise InputError(
            f"the comment that starts {_ID_COMMENT_START!r} is damaged. Export the file again, or remove it."
        ) from None
