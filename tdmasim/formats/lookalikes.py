"""Warn of ids that differ so little that they probably mean the same node."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable

from tdmasim.phrases import some

_DIFFERENCES = "letter case, spaces, final punctuation or the width of letters"


def lookalike_warning(ids: Iterable[str]) -> list[str]:
    """Return a warning that names each group of nearly equal ids, or an empty list if there is none."""
    groups = defaultdict(list)
    for name in dict.fromkeys(ids):
        groups[folded(name)].append(name)
    alike = [" and ".join(map(repr, names)) for names in groups.values() if len(names) > 1]
    if not alike:
        return []
    return [
        f"Some ids differ only in {_DIFFERENCES}, and were read as different nodes: {some(alike, 10)}. "
        "If they mean one node, spell them alike."
    ]


def misspelling_warning(names: Iterable[str], ids: Collection[str]) -> list[str]:
    """Return a warning for those of `names` that are not among `ids` but nearly equal one, or an empty list."""
    by_folding = {folded(name): name for name in ids}
    unknown = (name for name in dict.fromkeys(names) if name and name not in ids)
    alike = [f"{name!r} is not {by_folding[folded(name)]!r}" for name in unknown if folded(name) in by_folding]
    if not alike:
        return []
    return [
        f"Some names match no node, but differ from an id only in {_DIFFERENCES}: {some(alike, 10)}. "
        "If they mean one node, spell them alike."
    ]


def folded(name: str) -> str:
    """Return the name without whatever a reader would overlook, invisible characters included."""
    normal = unicodedata.normalize("NFKC", name).casefold()
    letters = [c for c in normal if not c.isspace() and unicodedata.category(c) != "Cf"]
    while len(letters) > 1 and unicodedata.category(letters[-1]).startswith("P"):
        letters.pop()
    return "".join(letters)
