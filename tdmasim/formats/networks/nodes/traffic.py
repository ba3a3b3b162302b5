"""Read which sites are gateways, and each site's rates, from a table of nodes."""

import re

from tdmasim.errors import InputError
from tdmasim.formats.networks.sites import Sites
from tdmasim.formats.tables.rates import read_rates
from tdmasim.formats.tables.records import Column, Columns, Records, as_id, display_name, is_blank, parse_bool
from tdmasim.formats.tables.units import split_name
from tdmasim.phrases import some

_GATEWAY = re.compile(r"(?<!not )(?<!non )(?<!no )\b(gateways?|gw|pops?|sinks?|root|border router|point of presence)\b")


def read_traffic(records: Records, columns: Columns, ids: dict[int, str], sites: Sites, warnings: list[str]) -> None:
    """Fill in `sites.traffic` for the rows in `ids`.

    An error in a column of rates is kept in `sites.traffic_error`, because it matters only if those rates are used.
    """
    marked: set[int] = set()
    for column in columns.get("gateway", ()):
        marked |= _rows_marked_as_gateways(records, column, ids, warnings)
    stated = any(meaning == "gateway" for meaning, _ in records.used.values())
    for column in columns.get("role", ()):
        is_folder = column.name == "folder"
        rows = {row for row, cell in enumerate(records.cells(column)) if _is_gateway(cell, whole=is_folder)}
        if is_folder and (stated or marked):
            rows = set()
        if rows or is_folder or column.rank < 0:
            records.mark_used(column, "role")
        marked |= rows
    sites.traffic.gateways = [name for row, name in ids.items() if row in marked]
    for role in ("down_bps", "up_bps"):
        for column in columns.get(role, ())[:1]:
            try:
                rates = read_rates(records, column, warnings)
                for row in (row for row in ids if not 0 <= (rates[row] or 0) <= 1e15):
                    raise records.cell_error(row, column, "but a rate is from 0 to 1e15 bit/s. Correct it.")
            except InputError as error:
                sites.traffic_error = error
                continue
            records.mark_used(column, role.removesuffix("_bps"), "bit/s")
            setattr(sites.traffic, role, {name: rates[row] for row, name in ids.items() if rates[row] is not None})


def _is_gateway(cell: object, whole: bool = False) -> bool:
    """Return whether a cell names the role of a gateway.

    With `whole`, as for the name of a folder, it must say nothing else: "POP Sites" does, and "Near the POP" does not.
    """
    text = " ".join(re.findall(r"[^\W\d_]+", as_id(cell).casefold()))
    if whole:
        return bool(_GATEWAY.fullmatch(re.sub(r" (sites?|nodes?)$", "", text)))
    return bool(_GATEWAY.search(text) or _GATEWAY.search(" ".join(split_name(as_id(cell))[0])))


def _rows_marked_as_gateways(records: Records, column: Column, ids: dict[int, str], warnings: list[str]) -> set[int]:
    """Return the rows in which a column of gateways says yes.

    A column of that name that holds something else, such as addresses or a population, marks none.
    """
    cells = {row: cell for row in ids if not is_blank(cell := records.rows[row].get(column.name))}
    says = {row: bool(_GATEWAY.fullmatch(as_id(cell).casefold())) or parse_bool(cell) for row, cell in cells.items()}
    unclear = [ids[row] for row, said in says.items() if said is None]
    names_nodes = unclear and set(map(as_id, cells.values())) <= set(ids.values())
    if (names_nodes or 2 * len(unclear) > len(says)) and column.rank >= 0 and column.name not in records.uncalculated:
        return set()
    records.mark_used(column, "gateway")
    if unclear:
        warnings.append(
            f"The column {display_name(column.name)} says neither yes nor no for {some(unclear)}; no was used."
        )
    return {row for row, said in says.items() if said}
