"""Keep the state that is shared while a scenario's files are read, and account for every column in them."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from tdmasim.errors import InputError
from tdmasim.formats.networks.documents import parse_document
from tdmasim.formats.radios.loss_file import LEVELS
from tdmasim.formats.tables.meanings import FLOWS, LINKS, NODES, SLOTS
from tdmasim.formats.tables.reader import HeaderScorer
from tdmasim.formats.tables.records import Document, Records, display_name
from tdmasim.formats.tables.units import split_name
from tdmasim.formats.tables.unread_columns import unread_columns, unread_warning
from tdmasim.formats.tables.vocabulary import IGNORE, Vocabulary, mapped_meaning, mapping_key
from tdmasim.formats.text import read_bytes
from tdmasim.formats.unread_formats import Subject
from tdmasim.model.validation import Checked
from tdmasim.phrases import some, suggestion

_VOCABULARIES = (NODES, LINKS, FLOWS, SLOTS, LEVELS)
_EXAMPLES = {"nodes": "height_m", "links": "capacity_mbps", "flows": "demand_mbps", "losses": "loss_db"}


class ColumnUse(Checked):
    """What one column of a user's file was read as. `read_as` is None if it was not read."""

    file: str
    table: str  # "nodes", "links", "flows" or "losses", or "file" for what stands beside them.
    name: str
    read_as: str | None
    unit: str | None


@dataclass
class ReadContext:
    """The folder, the mapping of columns and the warnings that a scenario's files share, and the tables read so far."""

    folder: Path = field(default_factory=Path)
    mapping: Mapping[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    tables: list[tuple[str, str, Records]] = field(default_factory=list)  # Each has its file's name and subject.
    unread_parts: dict[str, list[str]] = field(default_factory=dict)  # By file, what it holds beside its tables.

    def read_document(self, path: Path, is_header: HeaderScorer, most_rows: int, *subjects: str) -> Document:
        """Parse a file into records. `subjects` are what its main table may be about, such as "nodes" or "links".

        If the file is a table, `is_header` scores each row as its header, and more than `most_rows` rows are an error.
        The subjects select the user's mapping of column names. Parts of the file that were not read are noted in
        `unread_parts`.
        """
        mapping = self.mapping_for(*subjects)
        subject: Subject = "flows" if "flows" in subjects else "networks"
        document = parse_document(read_bytes(path), path.name, is_header, most_rows, self.warnings, mapping, subject)
        self.unread_parts[path.name] = document.unread_parts
        return self.apply_mapping(document, *subjects)

    def apply_mapping(self, document: Document, *subjects: str) -> Document:
        """Give each of the document's tables the mapping of columns for its subject, and return the document."""
        document.main.mapping = self.mapping_for(*subjects[: None if document.links is None else 1])
        if document.links is not None:
            document.links.mapping = self.mapping_for("links")
        return document

    def mapping_for(self, *subjects: str) -> dict[str, str]:
        """Return the mapping of columns for these subjects. An entry such as "links.name" applies only to links."""
        own = {key.partition(".")[2]: to for key, to in self.mapping.items() if key.partition(".")[0] in subjects}
        return {**self.mapping, **own}

    def register_table(self, file: str, subject: str, records: Records) -> None:
        """Record that a table has been read, and move its notes into the warnings."""
        records.flush_notes(self.warnings)
        self.tables.append((file, subject, records))

    def column_uses(self) -> list[ColumnUse]:
        """Return what became of every column of every table, and of the files' other parts."""
        uses = [
            ColumnUse(file=file, table=subject, name=display_name(name), read_as=meaning, unit=unit or None)
            for file, subject, records in self.tables
            for name in records.names
            for meaning, unit in [records.used.get(name, (None, None))]
        ]
        return uses + [
            ColumnUse(file=file, table="file", name=name, read_as=None, unit=None)
            for file, name in self._unread_file_parts()
        ]

    def unread_by_file(self) -> dict[str, list[str]]:
        """Return the names of the unread columns and other parts, by file.

        One table may serve both as nodes and as links, and a column is then read if either use reads it.
        """
        found: dict[str, list[str]] = defaultdict(list)
        anywhere = {display_name(name).casefold() for *_, records in self.tables for name in records.used}
        for file, subject, records in self.tables:
            same_tables = [
                t for f, _, t in self.tables if (f, t.sheet) == (file, records.sheet) and t.names == records.names
            ]
            used = {display_name(name) for twin in same_tables for name in twin.used}
            found[file] += [
                f"{subject}.{name}" if name.casefold() in anywhere else name
                for name in unread_columns(records)
                if name not in used
            ]
        for file, name in self._unread_file_parts():
            found[file] += [name] * (mapped_meaning(name, self.mapping) != IGNORE)
        return {file: list(dict.fromkeys(names)) for file, names in found.items() if names}

    def warn_of_unused_columns(self, expect_mapped: bool = True) -> None:
        """Warn of the columns that were not read and, if `expect_mapped`, of mapped columns that no file has."""
        for file, names in self.unread_by_file().items():
            subjects = (subject for f, subject, records in self.tables if f == file and unread_columns(records))
            self.warnings += unread_warning(file, names, _EXAMPLES[next(subjects, "nodes")])
        met = self.matched_mapping_keys()
        for key, meaning in self.mapping.items() if expect_mapped else ():
            if key not in met and meaning != IGNORE and not _is_known_name(meaning, SLOTS):
                hint = suggestion(key, map(display_name, self._all_column_names()))
                self.warnings.append(f"columns: no file has a column {key!r}.{hint}")

    def matched_mapping_keys(self) -> set[str | None]:
        """Return the keys of the mapping that match a column of some file."""
        scoped = (f"{subject}.{display_name(name)}" for _, subject, records in self.tables for name in records.names)
        return {mapping_key(name, self.mapping) for name in (*self._all_column_names(), *scoped)}

    def _all_column_names(self) -> list[str]:
        return [name for *_, records in self.tables for name in records.names] + [
            name for _, name in self._unread_file_parts()
        ]

    def _unread_file_parts(self) -> Iterator[tuple[str, str]]:
        """Yield the file and the name of each sheet or other part that was not read as a table."""
        read = {(file, records.sheet) for file, _, records in self.tables}
        sheets = ((file, sheet) for file, _, records in self.tables for sheet in records.other_sheets)
        yield from ((file, f"sheet {sheet}") for file, sheet in dict.fromkeys(sheets) if (file, sheet) not in read)
        yield from ((file, name) for file, names in self.unread_parts.items() for name in names)


def resolve_path(folder: Path, name: str) -> Path:
    """Resolve a path from a scenario file against the file's folder. The path may have been written on Windows."""
    if os.path.exists(folder / name):
        return folder / name
    return Path(os.path.normpath(folder / os.path.expanduser(name.replace("\\", "/"))))


def checked_mapping(columns: Mapping[str, str]) -> dict[str, str]:
    """Check the scenario's [columns], and return it as a mapping from a column's name to its meaning.

    An entry that is plainly written the other way round is reversed.
    """
    mapping = {}
    for name, meaning in columns.items():
        meaning = IGNORE if meaning.strip().casefold() in ("", IGNORE) else meaning
        if meaning != IGNORE and _meaning_score(name) > _meaning_score(meaning):
            name, meaning = meaning, name
        if meaning != IGNORE and not _meaning_score(meaning):
            known = list(dict.fromkeys(role for vocabulary in _VOCABULARIES for role in vocabulary.roles))
            hint = suggestion(meaning, known) or f" The meanings include {some(known, 12)}."
            raise InputError(
                f'columns: {name!r} is mapped to {meaning!r}, which is neither "{IGNORE}" nor a meaning with a unit '
                f'that suits it, as in "Speed" = "capacity_mbps".{hint}'
            )
        mapping[name] = meaning
    return mapping


def _is_known_name(text: str, vocabulary: Vocabulary) -> bool:
    """Return whether the vocabulary gives the text a role without having to guess."""
    match = vocabulary.match(text)
    return match is not None and not match[1].guessed


def _meaning_score(text: str) -> int:
    """Return 2 if the text is the proper name of a meaning, 1 if it is another of its names, and 0 otherwise."""
    knowing = [vocabulary for vocabulary in _VOCABULARIES if _is_known_name(text, vocabulary)]
    proper = any(split_name(text)[0] == split_name(role)[0] for vocabulary in knowing for role in vocabulary.roles)
    return bool(knowing) + proper
