"""Find the columns that hold the ends of links, and the nodes that their cells name."""

import math
import re
from collections import Counter, defaultdict

from tdmasim.errors import InputError
from tdmasim.formats.networks.nodes.reader import look_like_ids
from tdmasim.formats.networks.parsers.map_features import ROW_OF_SOURCE, ROW_OF_TARGET
from tdmasim.formats.networks.sites import Sites
from tdmasim.formats.tables.meanings import LINKS, NODES
from tdmasim.formats.tables.records import Column, Columns, Records, as_id, display_name, is_blank, parse_number
from tdmasim.model.elements import Node
from tdmasim.phrases import some


def link_header_score(names: list[str]) -> int:
    """Score a row as the header of a table of links, from 0 to 2.

    Single letters may be the names of nodes, so a header with longer names outranks them.
    """
    columns = LINKS.find(names)
    if {"parent", "neighbour"} & columns.keys() and ("source" in columns or "id" in NODES.find(names)):
        return 2
    if not LINKS.has_endpoints(names, "source", "target"):
        return 0
    return 1 if len(columns["source"][0].name) == 1 else 2


def link_columns(records: Records, known: set[str], warnings: list[str]) -> Columns:
    """Return the columns for each role in a table of links. `known` holds the names of the nodes.

    There is always a source and a target, unless the links are lines on a map. In a tree, the target's column is also
    listed under "parent".
    """
    if not records.has_header:
        first = [as_id(cell) for cell in records.rows[0].values()]
        if len(first) < 2 or (known.isdisjoint(first) and _is_unknown_header(records)):
            raise _missing_ends_error(first, LINKS.find(first, records.mapping))
        if len(records.names) > 2:
            warnings.append(
                "The links have no header, so only their first two columns were read. Name one capacity_bps or "
                "delivery_ratio to use it."
            )
        return {"source": [Column("1", 0, "")], "target": [Column("2", 0, "")]}
    columns = LINKS.columns_of(records)
    if (other := columns.get("parent") or columns.get("neighbour")) and not {"source", "target"} <= columns.keys():
        columns["target"] = other[:1]
        columns["source"] = (columns.get("source") or NODES.columns_of(records).get("id", []))[:1]
    else:
        columns.pop("parent", None)
    if not (columns.get("source") and columns.get("target")):
        if ROW_OF_SOURCE not in records.names:
            raise _missing_ends_error(records.names, columns)
        columns = {role: found for role, found in columns.items() if role not in ("source", "target")}
    return columns


def promote_uv_header(records: Records) -> None:
    """Make a first row of u and v the header, unless the rest of the table shows that they are nodes."""
    first = (
        [as_id(cell) for cell in records.rows[0].values()] if len(records.rows) > 1 and not records.has_header else []
    )
    if [text.casefold() for text in first] == ["u", "v"]:
        rows = [dict(zip(first, row.values(), strict=False)) for row in records.rows[1:]]
        if not any(as_id(cell) in first for row in rows for cell in row.values()):
            records.rows, records.places, records.has_header = rows, records.places[1:], True


def _missing_ends_error(names: list[str], columns: Columns) -> InputError:
    missing = " or ".join(role for role in ("source", "target") if not columns.get(role)) or "source or target"
    return InputError(
        f"a table of links has the columns source and target, and there is no {missing} among these: "
        f"{some(map(display_name, names), 12)}. Add a header, rename the column, or map it under [columns]."
    )


def _is_unknown_header(records: Records) -> bool:
    """Return whether the first row is made of words that no other row has, and so is probably a header."""
    if records.had_arrows:
        return False
    first = [as_id(cell) for cell in records.rows[0].values()]
    others = {as_id(cell) for row in records.rows[1:] for cell in row.values()}
    says_so = any(len(column.name) > 1 for found in LINKS.find(first).values() for column in found)
    wordy = not any(character.isdecimal() for text in first for character in text) and max(map(len, first)) > 1
    return bool(others) and others.isdisjoint(first) and not any(map(parse_number, first)) and (says_so or wordy)


def are_links(records: Records) -> bool:
    """Return whether a file's only table lists links and not nodes, from its header or else from its cells."""
    if not records.rows:
        return False
    if records.had_arrows and not records.has_header:
        return True
    if records.has_header:
        columns = LINKS.columns_of(records)
        ends = [columns[role][0] for role in ("source", "target") if role in columns]
        one_end = any(len(column.name) > 1 for column in ends) and "id" not in NODES.columns_of(records)
        return len(ends) > 1 or one_end or not columns.keys().isdisjoint(("parent", "neighbour"))
    if len(records.names) < 2:
        return False
    first = [as_id(cell) for cell in records.rows[0].values()]
    if _is_unknown_header(records):
        return "id" not in NODES.find(first) and not {"source", "target"}.isdisjoint(LINKS.find(first))
    sides = [[as_id(cell) for cell in records.cells(name)] for name in records.names[:2]]
    numeric = [name for name in records.names if any(map(parse_number, records.cells(name)))]
    if len(numeric) < 2 and all(sides[1]):
        return True
    # Numbers are ids if they count the nodes, join different ones, and come up again.
    times = Counter(sides[0] + sides[1])
    return (
        all(text.isdecimal() and len(text) < 19 for text in times)
        and look_like_ids(list(times))
        and max(times.values()) > 1
        and all(a != b for a, b in zip(*sides, strict=True))
        and (len(records.names) == 2 or (len(records.names) == 3 and _are_ratios(records.cells("3"))))
    )


def _are_ratios(cells: list[object]) -> bool:
    """Return whether the cells could be delivery ratios: all above 0 and at most 1, and not all 1."""
    values = [min(parse_number(cell).values(), default=0) for cell in cells]
    return all(0 < value <= 1 for value in values) and min(values) < 1


def written_ends(records: Records, columns: Columns) -> list[tuple[str, str]]:
    """Return each row's source and target as they are written. The target is "" for the root of a tree."""
    sources, targets = (_without_decimal_zeros(records.texts(columns.get(role, ()))) for role in ("source", "target"))
    if "parent" in columns:
        children = set(sources)
        targets = [
            "" if parent == child or (parent not in children and (is_blank(parent) or parent == "-1")) else parent
            for child, parent in zip(sources, targets, strict=True)
        ]
    return list(zip(sources, targets, strict=True))


def _without_decimal_zeros(texts: list[str]) -> list[str]:
    """Turn 1.0, 2.0 and so on back into 1 and 2, since pandas saves whole numbers so when a column has a gap."""
    if all(re.fullmatch(r"(-?\d+\.0)?", text) for text in texts):
        return [text.removesuffix(".0") for text in texts]
    return texts


def read_ends(records: Records, columns: Columns, sites: Sites) -> list[tuple[str, str]]:
    """Return each row's source and target as the ids of nodes.

    A cell may give a node's id, another of its names, one of its radios, or its position in a JSON list. An end that
    is only a mast's name, or the end of a line on a map, is the sector of that mast which faces the other end.
    """
    ids, row_ids, written = set(sites.row_ids), sites.row_ids, written_ends(records, columns)
    # A radio may have the name of another site. Where the ends are radios, that is what the name means.
    of_radios = bool(sites.site_of_radio) and (
        "a_node_name" in records.names or all(text in sites.site_of_radio for pair in written for text in pair)
    )
    names = {name.removesuffix(".0"): name for name in ids} | sites.aliases | sites.site_of_radio
    names |= {name: name for name in ids} | (sites.site_of_radio if of_radios else {})
    masts: dict[str, list[Node]] = defaultdict(list)
    for node in (node for node in sites.nodes if node.mast):
        masts[node.mast or ""].append(node)
    nodes = {node.id: node for node in sites.nodes}
    sides: list[list[str]] = []
    sectors: dict[tuple[int, int], list[Node]] = {}  # These are the nodes among which a side of a row is still open.
    for side, (role, row_key) in enumerate((("source", ROW_OF_SOURCE), ("target", ROW_OF_TARGET))):
        for i, column in enumerate(columns.get(role, ())):
            if i == 0 or records.texts(columns[role][: i + 1]) != records.texts(columns[role][:i]):
                records.mark_used(column, "parent" if side and "parent" in columns else role)
        if row_key in records.names:
            records.mark_used(Column(row_key, 0, ""), role)
        cells = records.cells(columns[role][0]) if role in columns else [None]
        # Some JSON gives a node's place in the list, where its ids are not numbers.
        by_index = (
            records.places[0].endswith("]")
            and all(type(cell) is int for cell in cells)
            and not any(name.isdecimal() for name in ids)
        )
        found: list[str] = []
        for pair, row in zip(written, records.cells(row_key), strict=True):
            name = names.get(pair[side], pair[side])
            known = bool(name) and name in ids
            row = int(pair[side]) if by_index and not known else row
            found.append(row_ids[row] if not known and isinstance(row, int) and 0 <= row < len(row_ids) else name)
            if not known and not by_index:
                mast = nodes[found[-1]].mast if found[-1] in nodes else found[-1]
                if mast in masts:
                    sectors[side, len(found) - 1], found[-1] = masts[mast], masts[mast][0].id
        sides.append(found)
    for (side, row_number), options in sectors.items():
        if peer := nodes.get(sides[1 - side][row_number]):
            sides[side][row_number] = min(options, key=lambda node: _off_axis_share(node, peer)).id
    return list(zip(*sides, strict=True))


def _off_axis_share(node: Node, peer: Node) -> float:
    """Return how far a node's fixed antenna points away from its peer, from 0 to 1. One that aims counts as half."""
    if node.azimuth_deg is None or node.x is None or node.y is None or peer.x is None or peer.y is None:
        return 0.5
    bearing_deg = math.degrees(math.atan2(peer.x - node.x, peer.y - node.y))
    return abs(math.remainder(bearing_deg - node.azimuth_deg, 360)) / 180
