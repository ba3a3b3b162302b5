"""Match the names of users' columns and keys to their meanings, in any letter case and with or without a unit."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from tdmasim.formats.tables.records import NESTING, Column, Columns, Records
from tdmasim.formats.tables.units import MEASURES, split_name

IGNORE = "ignore"
GUESSED_RANK = 1000  # The rank of a guess. A keyword among words that leave no doubt has a rank of one less.
# A column whose name has one of these words describes a quantity, as "lat_error" does, and does not hold it.
_METADATA_WORDS = (
    "accuracy acc precision error err std stddev sigma variance delta diff difference offset unit units type "
)
_METADATA_WORDS += (
    "flag valid ok source method ref reference note notes comment old previous min minimum limit required"
)


@dataclass(frozen=True)
class Role:
    """The words by which columns with one meaning are recognised. Each field is a list of words between spaces."""

    names: str  # The known names, surest first, each with its words run together.
    measures: str = ""  # What its unit may measure: length, angle, rate, time, ratio, power, gain or frequency.
    keywords: str = ""  # A name with one of these is a guess at the role. "[rate]" stands for any unit of rate.
    beside: str = ""  # Words that leave no doubt beside a keyword.
    never: str = ""  # Words that rule a guess out.


class Vocabulary:
    """The roles that the columns of one kind of table can have, and the rules that match names to them."""

    def __init__(self, filler: str, **roles: str | Role) -> None:
        """Index the roles by their names.

        A role that is given as text has those names and takes any unit. `filler` lists the words that may stand beside
        a name without changing its meaning.
        """
        self._filler = set(filler.split())
        any_unit = " ".join(set(MEASURES.values()))
        self.roles = {key: Role(role, any_unit) if isinstance(role, str) else role for key, role in roles.items()}
        self._names = {"".join(split_name(key)[0]): (key, len(role.names.split())) for key, role in self.roles.items()}
        for key, role in self.roles.items():
            self._names |= {name: (key, rank) for rank, name in enumerate(role.names.split())}
        # The search for a table's header asks about the same cells many times over.
        self.match = lru_cache(maxsize=4096)(self._match)

    def columns_of(self, records: Records) -> Columns:
        """Return the table's columns for each role, best first, under the scenario's mapping."""
        implied = {
            name: meaning
            for name, meaning in records.implied_meanings.items()
            if not mapped_meaning(name, records.mapping)
        }
        return self.find(records.names, {**records.mapping, **implied})

    def find(self, names: Iterable[str], mapping: Mapping[str, str] | None = None) -> Columns:
        """Return the columns for each role, best first. A nested key, such as location.lat, goes by its last part."""
        found: Columns = {}
        for name in names:
            meant = mapped_meaning(name, mapping or {})
            if meant == IGNORE:
                continue
            last = name.rsplit(NESTING, 1)[-1]
            if meant and (match := self.match(meant)) and not match[1].guessed:
                own = split_name(last)[1]
                own = own if MEASURES.get(own) in self.roles[match[0]].measures.split() else ""
                found.setdefault(match[0], []).append(Column(name, -1, match[1].unit or own))
            elif match := self.match(last):
                found.setdefault(match[0], []).append(dataclasses.replace(match[1], name=name))
        for columns in found.values():
            columns.sort(key=lambda column: (column.rank, column.name.count(NESTING)))
            columns[1:] = [column for column in columns[1:] if not column.guessed]
        return found

    def _match(self, name: str) -> tuple[str, Column] | None:
        """Return the role that a name means and its column, or None.

        A known name is tried first, then the name without filler words, and last a guess from a keyword.
        """
        words, unit = split_name(name)
        whole, plain = "".join(words), [word for word in words if word not in self._filler]
        if unit and whole + unit in self._names:
            return self._names[whole + unit][0], Column(name, self._names[whole + unit][1], unit)
        suited = [key for key, role in self.roles.items() if not unit or MEASURES[unit] in role.measures.split()]
        for text, doubt in ((whole, 0), ("".join(plain), 0.5)):
            if text in self._names and self._names[text][0] in suited:
                return self._names[text][0], Column(name, self._names[text][1] + doubt, unit)
        for key in suited:
            role = self.roles[key]
            keywords = set(role.keywords.split())
            others = set(words) - keywords - set(role.beside.split())
            if keywords & {*words, f"[{MEASURES.get(unit)}]"} and others.isdisjoint(
                f"{_METADATA_WORDS} {role.never}".split()
            ):
                guessed = bool(others - self._filler)
                return key, Column(name, GUESSED_RANK if guessed else GUESSED_RANK - 1, unit, guessed)
        return None

    def has_endpoints(self, names: Iterable[str], first: str, second: str) -> bool:
        """Return whether the names are a header that has the two roles `first` and `second`.

        Single letters may be the names of nodes, so they count only beside a column with a third role.
        """
        columns = self.find(names)
        third = columns.keys() - {
            first,
            second,
            "wired",
            "wireless",
            "active",
            "inactive",
        }  # Cells hold these words too.
        return {first, second} <= columns.keys() and (bool(third) or len(columns[first][0].name) > 1)


def mapped_meaning(name: str, mapping: Mapping[str, str]) -> str | None:
    """Return the meaning that the user's mapping gives to a column, or None."""
    key = mapping_key(name, mapping)
    return None if key is None else mapping[key]


def mapping_key(name: str, mapping: Mapping[str, str]) -> str | None:
    """Return the key of the mapping that stands for a column, or None.

    The key may leave out the column's unit, and the keys that the column is nested under.
    """
    if name in mapping or not mapping:
        return name if mapping else None
    spellings = [split_name(name), split_name(name.rsplit(NESTING, 1)[-1])]
    spellings += [(words, "") for words, _ in spellings if words]
    return next((key for spelling in spellings for key in mapping if split_name(key) == spelling != ((), "")), None)
