"""Convert a table's records to nodes, and choose the column that holds their ids."""

from collections import Counter

import numpy as np

from tdmasim.errors import InputError
from tdmasim.formats.networks.nodes.heights import HEIGHT_ROLES
from tdmasim.formats.networks.nodes.masts import read_installations
from tdmasim.formats.networks.nodes.positions import Positions, has_positions, read_positions
from tdmasim.formats.networks.nodes.radios import RADIO_NUMBERS, read_radios
from tdmasim.formats.networks.nodes.traffic import read_traffic
from tdmasim.formats.networks.sites import MeshOptions, Sites
from tdmasim.formats.networks.status import read_offline_nodes
from tdmasim.formats.tables.meanings import NODES
from tdmasim.formats.tables.records import (
    NESTING,
    Column,
    Columns,
    Records,
    as_id,
    display_name,
    is_blank,
    parse_number,
)
from tdmasim.formats.tables.units import split_name
from tdmasim.formats.tables.vocabulary import GUESSED_RANK, IGNORE, mapped_meaning
from tdmasim.formats.unread_formats import formats_read
from tdmasim.model import limits
from tdmasim.model.elements import Node
from tdmasim.model.specification.sections import Coordinates
from tdmasim.model.validation import errors_from
from tdmasim.phrases import count, some

_SURE_ID_RANKS = 8  # In a column named "id" to "identifier", a repeat is a mistake, and no other column is tried.
_NAME_WORDS = {"name", "nodename", "sitename", "stationname", "hostname", "label", "site", "station"}
_AXES = ("x", "y", "latitude", "longitude")


def position_columns(names: list[str]) -> list[Column]:
    """Return the columns of a header that give positions, or an empty list if it has none."""
    columns = NODES.find(names)
    if "position" in columns and "id" not in columns:  # A title such as "Coordinates" is no header.
        del columns["position"]
    roles = (*_AXES, "position", "latlon", "lonlat") if has_positions(columns) else ()
    return [columns[role][0] for role in roles if role in columns]


def read_nodes(
    records: Records,
    kind: str,
    coordinates: Coordinates | None,
    warnings: list[str],
    *,
    need_positions: bool = True,
    above_ground: bool = False,
    reading: MeshOptions,
) -> Sites:
    """Return a table's nodes, with their positions, radios, gateway marks and rates.

    Rows without a position are left out, unless no row has one and `need_positions` is false. `above_ground` prefers
    heights to altitudes in a file that has both.
    """
    if not records.rows:
        raise InputError("there are no nodes in it. Check that it is the right file.")
    columns = _known_columns(records) if records.has_header else _guess_columns(records, warnings)
    lone_axes = [columns[role][0] for role in _AXES if role in columns and not columns[role][0].guessed]
    if not has_positions(columns) and (need_positions or lone_axes):
        raise InputError(
            f"there are no positions among its fields ({some(map(display_name, records.names), 12)}). Name them "
            "x and y for metres, or latitude and longitude for degrees, or map them under [columns]. Nodes without "
            "positions need a list of their links."
        )
    row_ids, aliases = _ids_and_aliases(records, columns, warnings)
    found = Positions(np.full((len(row_ids), 3), np.nan))
    if has_positions(columns):
        found = read_positions(records, columns, row_ids, coordinates, above_ground, warnings)
    placed = ~np.isnan(found.metres[:, 0])
    kept = placed if placed.any() or need_positions else ~placed
    limits.enforce(int(kept.sum()), limits.NODES, "nodes", "Use a part of the network.")
    if not kept.all():
        names = some(row_ids[row] or records.places[row] for row in np.flatnonzero(~kept))
        warnings.append(f"Left out {count(int((~kept).sum()), 'node')} without a position: {names}.")
    ids = {row: row_ids[row] for row in np.flatnonzero(kept).tolist()}
    _require_distinct_ids(records, ids)

    sites = Sites(kind, [], reading=reading, row_ids=row_ids, aliases=aliases)
    sites.geographic, sites.altitudes = found.degrees is not None, found.altitudes
    installed = read_installations(records, columns, list(ids), found.metres, reading.fixed_antennas, warnings)
    site_names = _names_beside_ids(records, columns)
    offline = set(read_offline_nodes(records, columns, ids, warnings))
    for row, fields in read_radios(records, columns, ids, warnings).items():
        fields |= installed[row]
        if site_names and not is_blank(site_names[row]) and site_names[row] != ids[row]:
            fields["name"] = site_names[row]
        if ids[row] in offline:
            fields["offline"] = True
        if placed[row]:
            fields |= zip("xyz", found.metres[row].tolist(), strict=True)
        if found.degrees is not None:
            fields |= zip(("longitude", "latitude"), found.degrees[row].tolist(), strict=True)
        with errors_from(records.places[row]):
            sites.nodes.append(Node.model_validate(fields | {"id": ids[row]}))
    left_out = _left_out_sites(records, columns, row_ids, ids)
    sites.left_out = list(left_out.values())
    sites.missing_coordinate = {name: _missing_coordinate(records, columns, row) for row, name in left_out.items()}
    read_traffic(records, columns, dict(sorted((ids | left_out).items())), sites, warnings)
    return sites


def _names_beside_ids(records: Records, columns: Columns) -> list[str] | None:
    """Return each row's name, if the ids came from a column that does not hold names and another column does."""
    named = [c for c in columns.get("id", ()) if _NAME_WORDS & {*split_name(c.name.rsplit(NESTING, 1)[-1])[0]}]
    named = [c for c in named if "id" not in split_name(c.name)[0] and any(records.texts([c]))]
    if not named or any(records.used.get(column.name, ("",))[0] == "id" for column in named):
        return None
    records.mark_used(named[0], "other name")
    return records.texts(named[:1])


def _left_out_sites(records: Records, columns: Columns, row_ids: list[str], kept: dict[int, str]) -> dict[int, str]:
    """Return the id of each site that was dropped, by its row.

    A row that repeats another's id is not a further site. A row without an id is one only if it has a rate, and it is
    then named after its place in the file.
    """
    rates = [column.name for role in ("down_bps", "up_bps") for column in columns.get(role, ())[:1]]
    seen, dropped = set(kept.values()), {}
    for row, name in enumerate(row_ids):
        if name not in seen and (name or any(not is_blank(records.rows[row].get(rate)) for rate in rates)):
            dropped[row] = name or records.places[row]
            seen.add(dropped[row])
    return dropped


def _missing_coordinate(records: Records, columns: Columns, row: int) -> str:
    """Return the one coordinate that a row lacks, or else "position"."""
    axes = ("latitude", "longitude") if "latitude" in columns else ("x", "y")
    blank = [axis for axis in axes if all(is_blank(records.rows[row].get(c.name)) for c in columns.get(axis, ()))]
    return blank[0] if len(blank) == 1 else "position"


def read_ids(records: Records) -> list[str]:
    """Return the id in each row of a table of nodes."""
    return _ids_and_aliases(records, NODES.columns_of(records), [])[0]


def _known_columns(records: Records) -> Columns:
    """Return the columns for each role, without those whose name only suggests a number and whose cells hold words."""
    columns = NODES.columns_of(records)
    for role in (*_AXES, *HEIGHT_ROLES, *RADIO_NUMBERS, "down_bps", "up_bps"):
        vague = role in ("ground", "tx_power_dbm", "gain_dbi", "down_bps", "up_bps")
        columns[role] = [
            column
            for column in columns.get(role, ())
            if (not vague and column.rank < GUESSED_RANK - 1)
            or records.has_numbers(column)
            or (role in _AXES and any("°" in text for text in records.texts([column])))
        ]
    if "mast" in columns and "id" not in columns and _are_present_and_distinct(records.texts(columns["mast"][:1])):
        del columns["mast"]  # With one node on each mast, the masts' names can serve as the ids.
    return {role: found for role, found in columns.items() if found}


def _require_distinct_ids(records: Records, ids: dict[int, str]) -> None:
    seen: dict[str, str] = {}
    for row, name in ids.items():
        if not name:
            raise InputError(f"{records.places[row]}: this node has no id. Give it one.")
        if name in seen:
            raise InputError(
                f"{records.places[row]}: node id {name!r} is repeated from {seen[name]}. Rename or remove one."
            )
        seen[name] = records.places[row]


def _ids_and_aliases(records: Records, columns: Columns, warnings: list[str]) -> tuple[list[str], dict[str, str]]:
    """Return each row's id, and a mapping from the nodes' other names to their ids.

    The ids come from the surest column whose values are all present and all different. Without any, the rows are
    numbered.
    """
    candidates = sorted(
        columns.get("id", []), key=lambda column: (column.rank >= 0 and column.name.count(NESTING) > 1, column.rank)
    )
    if not candidates and records.has_header:  # Then any column of distinct text will do.
        used = {column.name for found in columns.values() for column in found}
        text_columns = [
            name
            for name in records.names
            if name not in used
            and mapped_meaning(name, records.mapping) != IGNORE
            and any(isinstance(cell, str) and not parse_number(cell) for cell in records.cells(name))
        ]
        candidates = [
            c for name in text_columns if _are_present_and_distinct(records.texts([c := Column(name, 99, "")]))
        ][:1]
    options = [(column, texts) for column in candidates if any(texts := records.texts([column]))]
    if not options:
        warnings.append("The nodes have no ids, so they were numbered from 0 in the file's order.")
        return [str(row) for row in range(len(records.rows))], {}
    best = options[0][0]
    sure = best.rank < 0 or (best.rank < _SURE_ID_RANKS and NESTING not in best.name)
    ids = (
        options[0][1]
        if sure
        else next((texts for _, texts in options if _are_present_and_distinct(texts)), options[0][1])
    )
    aliases: dict[str, str] = {}
    for column, texts in reversed(options):
        times = Counter(texts)
        if texts is ids or any(text and number == 1 for text, number in times.items()):
            records.mark_used(column, "id" if texts is ids else "other name")
        aliases |= {text: name for text, name in zip(texts, ids, strict=True) if text and times[text] == 1}
    return ids, aliases


def _are_present_and_distinct(texts: list[str]) -> bool:
    return all(texts) and len(set(texts)) == len(texts)


def _guess_columns(records: Records, warnings: list[str]) -> Columns:
    """Guess the columns of a table without a header: an id if there is one, then x, y and perhaps z."""
    add_header = "Add a header such as id,x,y or name,latitude,longitude, or source,target for links."
    if not any(map(parse_number, records.rows[0].values())):
        header = some(map(as_id, records.rows[0].values()), 12)
        raise InputError(
            f"{records.places[0]}: there are no positions among the columns ({header}). {add_header} "
            f"Or map them under [columns]. If it is not a table: {formats_read('networks')}"
        )

    def is_numeric(name: str) -> bool:
        cells = [cell for cell in records.cells(name) if not is_blank(cell)]
        return sum(bool(parse_number(cell)) for cell in cells) > len(cells) / 2

    names = [name for name in records.names if any(map(as_id, records.cells(name)))]
    numeric = [name for name in names if is_numeric(name)]
    id_column = next((name for name in names if name not in numeric), None)
    if len(numeric) > 2 and numeric[0] == names[0]:
        texts = [as_id(cell) for cell in records.cells(names[0])]
        whole = all(text.isdecimal() and len(text) < 19 for text in texts) and _are_present_and_distinct(texts)
        if whole and (len(numeric) == 4 or look_like_ids(texts)):
            id_column = numeric.pop(0)
        elif whole and id_column is None:
            raise InputError(f"it has no header, and its three columns could be id, x, y or x, y, z. {add_header}")
    if len(numeric) not in (2, 3):
        raise InputError(
            f"it has no header, and {count(len(numeric), 'column')} of numbers. {add_header} If it is not a table: "
            f"{formats_read('networks')}"
        )
    roles = dict(zip("xyz", numeric, strict=False)) | ({"id": id_column} if id_column else {})
    warnings.append(
        f"The table has no header. Its columns were read as {', '.join(sorted(roles, key=lambda r: int(roles[r])))}."
    )
    return {role: [Column(name, 0, "")] for role, name in roles.items()}


def look_like_ids(texts: list[str]) -> bool:
    """Return whether distinct whole numbers look like ids, because they are padded with zeros or nearly consecutive."""
    numbers = [int(text) for text in texts]
    return any(len(text) > 1 and text[0] == "0" for text in texts) or max(numbers) - min(numbers) < 2 * len(numbers)
