"""From records to nodes."""

import dataclasses
from collections import Counter
from dataclasses import dataclass

import numpy as np

from tdmasim.errors import InputError
from tdmasim.formats.networks.positions import Columns, has_positions, read_positions
from tdmasim.formats.tables.records import Numbers, Records, as_id, is_blank, readings
from tdmasim.formats.tables.vocabulary import NESTING, NODES, Column
from tdmasim.model import limits
from tdmasim.model.elements import Node
from tdmasim.model.specification import Coordinates
from tdmasim.model.validation import blaming
from tdmasim.phrases import count, some

_SUMMARIES = ("total", "totals", "sum", "average", "grand total")
_SURE_ID_RANKS = 8  # Names up to "identifier". A repeat in such a column is a mistake, not a reason to try another.


@dataclass(frozen=True)
class ReadNodes:
    nodes: list[Node]
    row_ids: list[str]  # Of every row, with a position or not.
    aliases: dict[str, str]  # The nodes' other names, which links may use.
    geographic: bool


def is_node_header(names: list[str]) -> bool:
    columns = NODES.find(names)
    if "pair" in columns and "id" not in columns:  # A title such as "Coordinates" is no header.
        del columns["pair"]
    return has_positions(columns)


def read_nodes(records: Records, coordinates: Coordinates | None, warnings: list[str]) -> ReadNodes:
    if not records.rows:
        raise InputError("there are no nodes in it. Check that it is the right file.")
    if (
        any(as_id(cell).casefold().rstrip(":") in _SUMMARIES for cell in list(records.rows[-1].values())[:1])
        and len(records.rows) > 2
    ):
        warnings.append(f"Left out {records.places[-1]}, which sums the table up and is not a node.")
        records = dataclasses.replace(records, rows=records.rows[:-1], places=records.places[:-1])
    columns = NODES.find(records.names) if records.named else _guess_columns(records, warnings)
    if not has_positions(columns):
        raise InputError(
            f"there are no positions among its fields ({some(records.names, 12)}). Name them x and y for metres, or "
            "latitude and longitude for degrees."
        )
    ids, aliases = _ids(records, columns, warnings)
    positions, geographic = read_positions(records, columns, ids, coordinates, warnings)
    placed = ~np.isnan(positions[:, 0])
    limits.enforce(int(placed.sum()), limits.NODES, "nodes", "Use a part of the network.")
    if not placed.all():
        names = some(ids[row] or records.places[row] for row in np.flatnonzero(~placed))
        warnings.append(f"Left out {count(int((~placed).sum()), 'node')} without a position: {names}.")

    own = {role: columns[role][0] for role in ("beams", "decoders", "beamwidth_deg", "duplex") if role in columns}
    numbers = Numbers(records, list(own.values()), warnings)
    nodes, seen = [], dict[str, str]()
    for row in np.flatnonzero(placed).tolist():
        if not ids[row]:
            raise InputError(f"{records.places[row]}: this node has no id. Give it one.")
        if ids[row] in seen:
            raise InputError(
                f"{records.places[row]}: node id {ids[row]!r} is repeated from {seen[ids[row]]}. Rename or remove one."
            )
        seen[ids[row]] = records.places[row]
        radio = {
            role: as_id(cell).casefold() if role == "duplex" else numbers.read(row, column)
            for role, column in own.items()
            if not is_blank(cell := records.rows[row].get(column.name))
        }
        with blaming(records.places[row]):
            nodes.append(
                Node.model_validate(dict(zip("xyz", positions[row].tolist(), strict=True), id=ids[row], **radio))
            )
    return ReadNodes(nodes, ids, aliases, geographic)


def _ids(records: Records, columns: Columns, warnings: list[str]) -> tuple[list[str], dict[str, str]]:
    """The surest column whose values are all there and all different, and the other such columns as aliases."""
    candidates = sorted(columns.get("id", []), key=lambda column: (column.name.count(NESTING) > 1, column.rank))
    if not candidates and records.named:  # Then any column of distinct text will do.
        used = {column.name for found in columns.values() for column in found}
        wordy = [
            name
            for name in records.names
            if name not in used and any(isinstance(cell, str) and not readings(cell) for cell in records.cells(name))
        ]
        candidates = [c for name in wordy if _identifies(records.texts([c := Column(name, 99, "")]))][:1]
    options = [(column, texts) for column in candidates if any(texts := records.texts([column]))]
    if not options:
        warnings.append("The nodes have no ids, so they were numbered from 0 in the file's order.")
        return [str(row) for row in range(len(records.rows))], {}
    sure = options[0][0].rank < _SURE_ID_RANKS and NESTING not in options[0][0].name
    ids = options[0][1] if sure else next((texts for _, texts in options if _identifies(texts)), options[0][1])
    aliases: dict[str, str] = {}
    for _, texts in reversed(options):
        times = Counter(texts)
        aliases |= {text: name for text, name in zip(texts, ids, strict=True) if text and times[text] == 1}
    return ids, aliases


def _identifies(texts: list[str]) -> bool:
    return all(texts) and len(set(texts)) == len(texts)


def _guess_columns(records: Records, warnings: list[str]) -> Columns:
    """For a table without a header: an id if there is one, then x, y and perhaps z."""
    add_header = "Add a header such as id,x,y or name,latitude,longitude."
    if not any(map(readings, records.rows[0].values())):
        header = some(map(as_id, records.rows[0].values()), 12)
        raise InputError(f"{records.places[0]}: there are no positions among the columns ({header}). {add_header}")

    def is_numeric(name: str) -> bool:
        cells = [cell for cell in records.cells(name) if not is_blank(cell)]
        return sum(bool(readings(cell)) for cell in cells) > len(cells) / 2

    names = [name for name in records.names if any(map(as_id, records.cells(name)))]
    numeric = [name for name in names if is_numeric(name)]
    id_column = next((name for name in names if name not in numeric), None)
    if len(numeric) > 2 and numeric[0] == names[0]:
        texts = [as_id(cell) for cell in records.cells(names[0])]
        whole = all(text.isdecimal() and len(text) < 19 for text in texts) and _identifies(texts)
        if whole and (len(numeric) == 4 or _count_nodes(texts)):
            id_column = numeric.pop(0)
        elif whole and id_column is None:
            raise InputError(f"it has no header, and its three columns could be id, x, y or x, y, z. {add_header}")
    if len(numeric) not in (2, 3):
        raise InputError(f"it has no header, and {count(len(numeric), 'column')} of numbers. {add_header}")
    roles = dict(zip("xyz", numeric, strict=False)) | ({"id": id_column} if id_column else {})
    warnings.append(
        f"The table has no header. Its columns were read as {', '.join(sorted(roles, key=lambda r: int(roles[r])))}."
    )
    return {role: [Column(name, 0, "")] for role, name in roles.items()}


def _count_nodes(texts: list[str]) -> bool:
    """Whether distinct whole numbers are ids: padded with zeros, or nearly consecutive."""
    numbers = [int(text) for text in texts]
    return any(len(text) > 1 and text[0] == "0" for text in texts) or max(numbers) - min(numbers) < 2 * len(numbers)
