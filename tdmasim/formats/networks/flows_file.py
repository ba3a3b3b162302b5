"""Flows from a table or a JSON list."""

import os
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.networks.documents import read_document
from tdmasim.formats.tables.rates import read_rates
from tdmasim.formats.tables.records import Numbers
from tdmasim.formats.tables.vocabulary import FLOWS, Column
from tdmasim.model import limits
from tdmasim.model.elements import Flow
from tdmasim.model.network import Network
from tdmasim.model.scenario import require_node
from tdmasim.model.validation import blaming
from tdmasim.phrases import count, some


def _is_header(names: list[str]) -> bool:
    return FLOWS.names_ends(names, "source", "destination")


def read_flows(path: str | os.PathLike[str], network: Network, warnings: list[str]) -> list[Flow]:
    with blaming(path):
        records = read_document(path, _is_header, limits.FLOWS, warnings).main
        columns = FLOWS.find(records.names)
        if not records.named:
            columns = {
                role: [Column(name, 0, "")]
                for role, name in zip(("source", "destination", "demand_bps"), records.names, strict=False)
            }
        if not {"source", "destination"} <= columns.keys():
            raise InputError(
                f"there are no flows among its fields ({some(records.names, 12)}). Name two source and destination."
            )
        unused = set(records.names).difference(found[0].name for found in columns.values())
        if unused:
            warnings.append(f"These columns of the flows were not used: {some(sorted(unused))}.")

        values: dict[str, list[Any]] = {}
        for role, (column, *_) in columns.items():
            if role in ("id", "source", "destination", "arrivals"):
                values[role] = [
                    (text.casefold() if role == "arrivals" else text) or None for text in records.texts([column])
                ]
            elif role.endswith("_bps"):
                values[role] = read_rates(records, column, warnings)
            else:
                numbers = Numbers(records, [column], warnings)
                values[role] = [
                    (n := numbers.read(row, column)) and n * column.scale for row in range(len(records.rows))
                ]
        flows, idle = [], []
        for row, place in enumerate(records.places):
            fields = {role: cells[row] for role, cells in values.items() if cells[row] is not None}
            if fields.get("demand_bps") == 0:
                idle.append(place)
                continue
            with blaming(place):
                flows.append(Flow.model_validate(fields))
                require_node(network, flows[-1].source, "source")
                require_node(network, flows[-1].destination, "destination")
        if idle:
            warnings.append(f"Left out {count(len(idle), 'flow')} with a demand of 0: {some(idle)}.")
        return flows
