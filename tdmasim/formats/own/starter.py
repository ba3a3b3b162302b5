"""Commented scenario files for newcomers to edit."""

import json
import os
import tomllib
from pathlib import Path

import numpy as np

from tdmasim.atomic import write_file
from tdmasim.errors import InputError, warn
from tdmasim.formats.networks.topology_section import read_sites
from tdmasim.formats.own.scenario_file import resolve
from tdmasim.model.elements import Radio
from tdmasim.model.geometry import positions_of, spanning_lengths
from tdmasim.model.specification import ScenarioSpec, TopologySpec
from tdmasim.model.validation import blaming
from tdmasim.phrases import rounded_up

_TEMPLATE = """\
# A tdmasim scenario. Run it with: tdmasim run {name} --out out
# Units are in the names. Paths are relative to this file.
seed = 1

[topology]
{topology}

[radio]
{range}
beams = 2                    # M: links that a node may send on at once
decoders = 3                 # K: beams that may reach a node while it receives
beamwidth_deg = 60
duplex = "full"              # or "half"
bandwidth_hz = 1e6
edge_efficiency = 10         # bit/s/Hz on a link as long as the range

[traffic]
random_flows = {flows:<13} # or to_sink = {node}, or file = "flows.csv"

# Or list flows, in place of [traffic]:
# [[flows]]
# source = {node}
# destination = {other}
# demand_bps = 2e6           # optional

[plan]
method = "jrs"               # "colgen" finds more; "round-robin" and "shortest-path" are baselines
objective = {objective:<16} # "sum" may give some flows nothing; "max-min" serves them all
time_limit_s = 60            # for colgen

[frame]
slot_s = 0.001
guard_s = 0

[simulation]
packet_bytes = 1000
load = 1.0                   # times each flow's frame rate
arrivals = "cbr"             # or "poisson", "on-off"
packet_error_rate = 0
"""

_RANDOM = """\
generator = "random"         # or "grid", "chain", "star"
count = 50
width_m = 1000
height_m = 1000
# For your own network, replace those lines with one of:
# file = "sites.csv"
# nodes = [{ id = "a", x = 0, y = 0 }, { id = "b", x = 150, y = 0 }]"""


def write_starter(path: Path, source: Path | None, links: Path | None, coordinates: str | None) -> None:
    """A scenario for the paper's set-up, or for the network in `source`. It is loaded before it is written."""
    if os.path.lexists(path):
        raise InputError(f"{path}: it exists already, and was left as it is. Give another name.")
    if source is None and (links or coordinates):
        raise InputError("--links and --coordinates describe a file. Give it with --from.")
    fields = {
        "topology": _RANDOM,
        "range": "range_m = 200",
        "flows": 10,
        "node": '"n0"',
        "other": '"n1"',
        "objective": '"sum"',
    }
    if source is not None:
        fields |= _for_file(path.parent, source, links, coordinates)
    text = _TEMPLATE.format(name=" ".join(path.name.split()), **fields)
    with blaming(source):
        scenario = resolve(ScenarioSpec.model_validate(tomllib.loads(text)), path.parent.resolve(), path.name, [])
    warn(scenario.warnings)
    write_file(path, text)


def _for_file(folder: Path, source: Path, links: Path | None, coordinates: str | None) -> dict[str, object]:
    with blaming(source):
        spec = TopologySpec.model_validate(
            {"file": str(source), "links_file": links and str(links), "coordinates": coordinates}
        )
        sites = read_sites(spec, Radio(), 0, Path(), [])
    lines = [
        f"{key} = {_quoted(_relative(file, folder))}" for key, file in (("file", source), ("links_file", links)) if file
    ]
    lines += [f'coordinates = "{spec.coordinates}"'] * bool(coordinates)
    if sites.links:
        range_line, pairs = "# range_m defaults to the longest listed link.", len(sites.links)
    else:
        lines += ["use_links = false            # none of the listed links is a usable radio link"] * (
            sites.links is not None
        )
        lengths = np.array(list(spanning_lengths(positions_of(sites.nodes), 0)))[:, 1]
        # A few stray nodes would otherwise set a range at which everyone hears everyone.
        usual = lengths[lengths <= (5 * np.quantile(lengths, 0.9, method="higher") or np.inf)]
        what = "them all" if len(usual) == len(lengths) else "all but a few far-off nodes"
        lines += ["largest_component = true"] * (len(usual) < len(lengths))
        range_line = (
            f"range_m = {rounded_up(1.1 * usual.max(), 3) or 1:<18g} # 1.1 times the least range that connects {what}"
        )
        pairs = 2 * len(usual) if len(usual) == len(lengths) else 2 * (len(usual) // (len(lengths) - len(usual) + 1))
    return {
        "topology": "\n".join(lines),
        "range": range_line,
        "flows": min(10, pairs),
        "node": _quoted(sites.nodes[0].id),
        "other": _quoted(sites.nodes[1].id),
        "objective": '"max-min"',
    }


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return file.resolve().as_posix()


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
