"""Which columns hold the ends of links, and which nodes their cells name."""

import re
from collections import Counter

from tdmasim.errors import InputError
from tdmasim.formats.networks.nodes.reader import count_nodes
from tdmasim.formats.networks.parsers.map_features import ROW_OF_SOURCE, ROW_OF_TARGET
from tdmasim.formats.networks.sites import Sites
from tdmasim.formats.tables.meanings import LINKS, NODES
from tdmasim.formats.tables.records import Column, Records, as_id, is_blank, readings
from tdmasim.formats.tables.unread_columns import shown
from tdmasim.phrases import some

Columns = dict[str, list[Column]]


def link_header_sureness(names: list[str]) -> int:
    """Single letters may be nodes' names, so a header with longer ones outranks them."""
    columns = LINKS.find(names)
    if {"parent", "neighbour"} & columns.keys() and ("source" in columns or "id" in NODES.find(names)):
        return 2
    if not LINKS.names_ends(names, "source", "target"):
        return 0
    return 1 if len(columns["source"][0].name) == 1 else 2


def link_columns(records: Records, known: set[str], warnings: list[str]) -> Columns:
    """With a source and a target, unless the links are drawn. In a tree, the target is also under "parent"."""
    if not records.named:
        first = [as_id(cell) for cell in records.rows[0].values()]
        if len(first) < 2 or (known.isdisjoint(first) and _is_unknown_header(records)):
            raise _no_ends(first, LINKS.find(first, records.mapping))
        if len(records.names) > 2:
            warnings.append(
                "The links have no header, so only their first two columns were read. Name one capacity_bps or "
                "delivery_ratio to use it."
            )
        return {"source": [Column("1", 0, "")], "target": [Column("2", 0, "")]}
    columns = LINKS.of(records)
    if (other := columns.get("parent") or columns.get("neighbour")) and not {"source", "target"} <= columns.keys():
        columns["target"] = other[:1]
        columns["source"] = (columns.get("source") or NODES.of(records).get("id", []))[:1]
    else:
        columns.pop("parent", None)
    if not (columns.get("source") and columns.get("target")):
        if ROW_OF_SOURCE not in records.names:
            raise _no_ends(records.names, columns)
        columns = {role: found for role, found in columns.items() if role not in ("source", "target")}
    return columns


def take_letters_as_header(records: Records) -> None:
    """u and v head many lists of edges, and name nodes in others. Only the rest of the table tells which."""
    first = [as_id(cell) for cell in records.rows[0].values()] if len(records.rows) > 1 and not records.named else []
    if [text.casefold() for text in first] == ["u", "v"]:
        rows = [dict(zip(first, row.values(), strict=False)) for row in records.rows[1:]]
        if not any(as_id(cell) in first for row in rows for cell in row.values()):
            records.rows, records.places, records.named = rows, records.places[1:], True


def _no_ends(names: list[str], columns: Columns) -> InputError:
    missing = " or ".join(role for role in ("source", "target") if not columns.get(role)) or "source or target"
    return InputError(
        f"a table of links has the columns source and target, and there is no {missing} among these: "
        f"{some(map(shown, names), 12)}. Add a header, rename the column, or map it under [columns]."
    )


def _is_unknown_header(records: Records) -> bool:
    """Whether the first row is made of words that no other row has."""
    if records.arrows:
        return False
    first = [as_id(cell) for cell in records.rows[0].values()]
    others = {as_id(cell) for row in records.rows[1:] for cell in row.values()}
    says_so = any(len(column.name) > 1 for found in LINKS.find(first).values() for column in found)
    wordy = not any(character.isdecimal() for text in first for character in text) and max(map(len, first)) > 1
    return bool(others) and others.isdisjoint(first) and not any(map(readings, first)) and (says_so or wordy)


def are_links(records: Records) -> bool:
    """Whether the file's one table lists links, and not nodes."""
    if not records.rows:
        return False
    if records.arrows and not records.named:
        return True
    if records.named:
        columns = LINKS.of(records)
        ends = [columns[role][0] for role in ("source", "target") if role in columns]
        one_end = any(len(column.name) > 1 for column in ends) and "id" not in NODES.of(records)
        return len(ends) > 1 or one_end or not columns.keys().isdisjoint(("parent", "neighbour"))
    if len(records.names) < 2:
        return False
    first = [as_id(cell) for cell in records.rows[0].values()]
    if _is_unknown_header(records):
        return "id" not in NODES.find(first) and not {"source", "target"}.isdisjoint(LINKS.find(first))
    sides = [[as_id(cell) for cell in records.cells(name)] for name in records.names[:2]]
    numeric = [name for name in records.names if any(map(readings, records.cells(name)))]
    if len(numeric) < 2 and all(sides[1]):
        return True
    # Numbers are ids if they count the nodes, join different ones, and come up again.
    times = Counter(sides[0] + sides[1])
    return (
        all(text.isdecimal() and len(text) < 19 for text in times)
        and count_nodes(list(times))
        and max(times.values()) > 1
        and all(a != b for a, b in zip(*sides, strict=True))
        and (len(records.names) == 2 or (len(records.names) == 3 and _are_ratios(records.cells("3"))))
    )


def _are_ratios(cells: list[object]) -> bool:
    values = [min(readings(cell).values(), default=0) for cell in cells]
    return all(0 < value <= 1 for value in values) and min(values) < 1


def named_ends(records: Records, columns: Columns) -> list[tuple[str, str]]:
    """As written. The root of a tree has no target."""
    sources, targets = (_whole(records.texts(columns.get(role, ()))) for role in ("source", "target"))
    if "parent" in columns:
        children = set(sources)
        targets = [
            "" if parent == child or (parent not in children and (is_blank(parent) or parent == "-1")) else parent
            for child, parent in zip(sources, targets, strict=True)
        ]
    return list(zip(sources, targets, strict=True))


def _whole(texts: list[str]) -> list[str]:
    """pandas saves a column of numbers that has a gap, such as parents, as 1.0, 2.0, ..."""
    if all(re.fullmatch(r"(-?\d+\.0)?", text) for text in texts):
        return [text.removesuffix(".0") for text in texts]
    return texts


def read_ends(records: Records, columns: Columns, sites: Sites) -> list[tuple[str, str]]:
    """As the ids of the nodes that they stand for."""
    ids, row_ids, written = set(sites.row_ids), sites.row_ids, named_ends(records, columns)
    # A radio may have the name of another site. Where the ends are radios, that is what the name means.
    of_radios = bool(sites.radios) and (
        "a_node_name" in records.names or all(text in sites.radios for pair in written for text in pair)
    )
    names = {name.removesuffix(".0"): name for name in ids} | sites.aliases | sites.radios
    names |= {name: name for name in ids} | (sites.radios if of_radios else {})
    sides = []
    for side, (role, row_key) in enumerate((("source", ROW_OF_SOURCE), ("target", ROW_OF_TARGET))):
        for i, column in enumerate(columns.get(role, ())):
            if i == 0 or records.texts(columns[role][: i + 1]) != records.texts(columns[role][:i]):
                records.use(column, "parent" if side and "parent" in columns else role)
        if row_key in records.names:
            records.use(Column(row_key, 0, ""), role)
        cells = records.cells(columns[role][0]) if role in columns else [None]
        # Some JSON gives a node's place in the list, where its ids are not numbers.
        by_place = (
            records.places[0].endswith("]")
            and all(type(cell) is int for cell in cells)
            and not any(name.isdecimal() for name in ids)
        )
        found = []
        for pair, row in zip(written, records.cells(row_key), strict=True):
            name = names.get(pair[side], pair[side])
            known = bool(name) and name in ids
            row = int(pair[side]) if by_place and not known else row
            found.append(row_ids[row] if not known and isinstance(row, int) and 0 <= row < len(row_ids) else name)
        sides.append(found)
    return list(zip(*sides, strict=True))
