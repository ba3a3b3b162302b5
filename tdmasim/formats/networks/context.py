"""One reading of a scenario's files: where they are, how their columns are mapped, and what became of each column."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from tdmasim.errors import InputError
from tdmasim.formats.networks.documents import document_in
from tdmasim.formats.radios.loss_file import LEVELS
from tdmasim.formats.tables.meanings import FLOWS, LINKS, NODES, SLOTS
from tdmasim.formats.tables.reader import IsHeader
from tdmasim.formats.tables.records import Document, Records
from tdmasim.formats.tables.units import split_name
from tdmasim.formats.tables.unread_columns import shown, unread, unread_warning
from tdmasim.formats.tables.vocabulary import IGNORE, Vocabulary, mapped, mapping_key
from tdmasim.formats.text import read_bytes
from tdmasim.formats.unread_formats import Subject
from tdmasim.model.validation import Checked
from tdmasim.phrases import some, suggestion

_VOCABULARIES = (NODES, LINKS, FLOWS, SLOTS, LEVELS)
_EXAMPLES = {"nodes": "height_m", "links": "capacity_mbps", "flows": "demand_mbps", "losses": "loss_db"}


class ColumnUse(Checked):
    file: str
    table: str  # "nodes", "links", "flows" or "losses", or "file" for what stands beside them.
    name: str
    read_as: str | None
    unit: str | None


@dataclass
class ReadContext:
    folder: Path = field(default_factory=Path)
    mapping: Mapping[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    tables: list[tuple[str, str, Records]] = field(default_factory=list)  # A file's name, a subject, and the rows.
    passed_over: dict[str, list[str]] = field(default_factory=dict)  # By file.

    def document(self, path: Path, is_header: IsHeader, most_rows: int, *subjects: str) -> Document:
        """`subjects` are what its one table, or its first, may be about."""
        mapping = self.mapping_for(*subjects)
        subject: Subject = "flows" if "flows" in subjects else "networks"
        document = document_in(read_bytes(path), path.name, is_header, most_rows, self.warnings, mapping, subject)
        self.passed_over[path.name] = document.passed_over
        return self.scoped(document, *subjects)

    def scoped(self, document: Document, *subjects: str) -> Document:
        document.main.mapping = self.mapping_for(*subjects[: None if document.links is None else 1])
        if document.links is not None:
            document.links.mapping = self.mapping_for("links")
        return document

    def mapping_for(self, *subjects: str) -> dict[str, str]:
        """An entry such as "links.name" is for one kind of table only."""
        own = {key.partition(".")[2]: to for key, to in self.mapping.items() if key.partition(".")[0] in subjects}
        return {**self.mapping, **own}

    def enter(self, file: str, subject: str, records: Records) -> None:
        """Once a table has been read."""
        records.pass_notes(self.warnings)
        self.tables.append((file, subject, records))

    def columns(self) -> list[ColumnUse]:
        uses = [
            ColumnUse(file=file, table=subject, name=shown(name), read_as=meaning, unit=unit or None)
            for file, subject, records in self.tables
            for name in records.names
            for meaning, unit in [records.used.get(name, (None, None))]
        ]
        return uses + [
            ColumnUse(file=file, table="file", name=name, read_as=None, unit=None) for file, name in self._beside()
        ]

    def unread(self) -> dict[str, list[str]]:
        """By file. One table may serve twice, as nodes and as links."""
        found: dict[str, list[str]] = defaultdict(list)
        anywhere = {shown(name).casefold() for *_, records in self.tables for name in records.used}
        for file, subject, records in self.tables:
            twins = [t for f, _, t in self.tables if (f, t.sheet) == (file, records.sheet) and t.names == records.names]
            used = {shown(name) for twin in twins for name in twin.used}
            found[file] += [
                f"{subject}.{name}" if name.casefold() in anywhere else name
                for name in unread(records)
                if name not in used
            ]
        for file, name in self._beside():
            found[file] += [name] * (mapped(name, self.mapping) != IGNORE)
        return {file: list(dict.fromkeys(names)) for file, names in found.items() if names}

    def close(self, expect_mapped: bool = True) -> None:
        """Warn of the columns that were not read, and of those that were mapped and never met."""
        for file, names in self.unread().items():
            subjects = (subject for f, subject, records in self.tables if f == file and unread(records))
            self.warnings += unread_warning(file, names, _EXAMPLES[next(subjects, "nodes")])
        met = self.mapped_names()
        for key, meaning in self.mapping.items() if expect_mapped else ():
            if key not in met and meaning != IGNORE and not _means_something(meaning, SLOTS):
                self.warnings.append(
                    f"columns: no file has a column {key!r}.{suggestion(key, map(shown, self._names()))}"
                )

    def mapped_names(self) -> set[str | None]:
        """The keys of the mapping that were met."""
        scoped = (f"{subject}.{shown(name)}" for _, subject, records in self.tables for name in records.names)
        return {mapping_key(name, self.mapping) for name in (*self._names(), *scoped)}

    def _names(self) -> list[str]:
        return [name for *_, records in self.tables for name in records.names] + [name for _, name in self._beside()]

    def _beside(self) -> Iterator[tuple[str, str]]:
        read = {(file, records.sheet) for file, _, records in self.tables}
        sheets = ((file, sheet) for file, _, records in self.tables for sheet in records.other_sheets)
        yield from ((file, f"sheet {sheet}") for file, sheet in dict.fromkeys(sheets) if (file, sheet) not in read)
        yield from ((file, name) for file, names in self.passed_over.items() for name in names)


def beside(folder: Path, name: str) -> Path:
    """A path from a scenario file, which may have been written on Windows."""
    if os.path.exists(folder / name):
        return folder / name
    return Path(os.path.normpath(folder / os.path.expanduser(name.replace("\\", "/"))))


def checked_mapping(columns: Mapping[str, str]) -> dict[str, str]:
    """From a column's name to its meaning. An entry that is plainly written the other way round is turned."""
    mapping = {}
    for name, meaning in columns.items():
        meaning = IGNORE if meaning.strip().casefold() in ("", IGNORE) else meaning
        if meaning != IGNORE and _standing(name) > _standing(meaning):
            name, meaning = meaning, name
        if meaning != IGNORE and not _standing(meaning):
            known = list(dict.fromkeys(role for vocabulary in _VOCABULARIES for role in vocabulary.roles))
            hint = suggestion(meaning, known) or f" The meanings include {some(known, 12)}."
            raise InputError(
                f'columns: {name!r} is mapped to {meaning!r}, which is neither "{IGNORE}" nor a meaning with a unit '
                f'that suits it, as in "Speed" = "capacity_mbps".{hint}'
            )
        mapping[name] = meaning
    return mapping


def _means_something(text: str, vocabulary: Vocabulary) -> bool:
    match = vocabulary.match(text)
    return match is not None and not match[1].guessed


def _standing(text: str) -> int:
    """2 for the proper name of a meaning, 1 for another of its names."""
    knowing = [vocabulary for vocabulary in _VOCABULARIES if _means_something(text, vocabulary)]
    proper = any(split_name(text)[0] == split_name(role)[0] for vocabulary in knowing for role in vocabulary.roles)
    return bool(knowing) + proper
