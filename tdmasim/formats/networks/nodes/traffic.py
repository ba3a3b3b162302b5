"""What a table of nodes says of gateways, and of each site's rates."""

import re

from tdmasim.errors import InputError
from tdmasim.formats.networks.sites import Sites
from tdmasim.formats.tables.rates import read_rates
from tdmasim.formats.tables.records import Column, Records, as_id, is_blank, truth
from tdmasim.formats.tables.units import split_name
from tdmasim.formats.tables.unread_columns import shown
from tdmasim.phrases import some

_GATEWAY = re.compile(r"(?<!not )(?<!non )(?<!no )\b(gateways?|gw|pops?|sinks?|root|border router|point of presence)\b")


def read_traffic(
    records: Records, columns: dict[str, list[Column]], ids: dict[int, str], sites: Sites, warnings: list[str]
) -> None:
    """Fills in `sites.traffic`, for the rows in `ids`."""
    marked: set[int] = set()
    for column in columns.get("gateway", ()):
        marked |= _marks(records, column, ids, warnings)
    stated = any(meaning == "gateway" for meaning, _ in records.used.values())
    for column in columns.get("role", ()):
        is_folder = column.name == "folder"
        rows = {row for row, cell in enumerate(records.cells(column)) if _is_gateway(cell, whole=is_folder)}
        if is_folder and (stated or marked):
            rows = set()
        if rows or is_folder or column.rank < 0:
            records.use(column, "role")
        marked |= rows
    sites.traffic.gateways = [name for row, name in ids.items() if row in marked]
    for role in ("down_bps", "up_bps"):
        for column in columns.get(role, ())[:1]:
            try:
                rates = read_rates(records, column, warnings)
                for row in (row for row in ids if not 0 <= (rates[row] or 0) <= 1e15):
                    raise records.complaint(row, column, "but a rate is from 0 to 1e15 bit/s. Correct it.")
            except InputError as error:
                sites.traffic_error = error
                continue
            records.use(column, role.removesuffix("_bps"), "bit/s")
            setattr(sites.traffic, role, {name: rates[row] for row, name in ids.items() if rates[row] is not None})


def _is_gateway(cell: object, whole: bool = False) -> bool:
    """A folder's name must say nothing else, as "POP Sites" does."""
    text = " ".join(re.findall(r"[^\W\d_]+", as_id(cell).casefold()))
    if whole:
        return bool(_GATEWAY.fullmatch(re.sub(r" (sites?|nodes?)$", "", text)))
    return bool(_GATEWAY.search(text) or _GATEWAY.search(" ".join(split_name(as_id(cell))[0])))


def _marks(records: Records, column: Column, ids: dict[int, str], warnings: list[str]) -> set[int]:
    """Nothing from a column of that name that holds something else, such as addresses or a population."""
    cells = {row: cell for row in ids if not is_blank(cell := records.rows[row].get(column.name))}
    says = {row: bool(_GATEWAY.fullmatch(as_id(cell).casefold())) or truth(cell) for row, cell in cells.items()}
    unclear = [ids[row] for row, said in says.items() if said is None]
    names_nodes = unclear and set(map(as_id, cells.values())) <= set(ids.values())
    if (names_nodes or 2 * len(unclear) > len(says)) and column.rank >= 0 and column.name not in records.uncalculated:
        return set()
    records.use(column, "gateway")
    if unclear:
        warnings.append(f"The column {shown(column.name)} says neither yes nor no for {some(unclear)}; no was used.")
    return {row for row, said in says.items() if said}
