"""Read the antenna patterns and the measured losses that a scenario names."""

from pathlib import PurePosixPath

import numpy as np

from tdmasim.formats.networks.context import ReadContext, resolve_path
from tdmasim.formats.networks.nodes.masts import FIXED_ANTENNAS_REMEDY
from tdmasim.formats.networks.sites import Sites
from tdmasim.formats.radios.antenna_file import read_antenna
from tdmasim.formats.radios.loss_file import read_measurements
from tdmasim.formats.radios.measurements import Measurements, node_of
from tdmasim.model.elements import ListedLink, MeasuredLoss, Radio
from tdmasim.model.radio.link_budget import PhyLinkBudget
from tdmasim.model.radio.phy import Antenna, Phy
from tdmasim.model.specification.sections import TopologySpec
from tdmasim.model.validation import errors_from


def rebase_antennas(sites: Sites, file: str) -> None:
    """Rewrite the nodes' antenna paths, which are relative to the table in `file`, as relative to the scenario."""
    folder = PurePosixPath(file.replace("\\", "/")).parent
    sites.nodes = [
        node.model_copy(update={"antenna": str(folder / node.antenna.replace("\\", "/"))})
        if node.antenna and not node.antenna.startswith("~")
        else node
        for node in sites.nodes
    ]


def read_antennas(names: dict[str, str], phy: Phy, context: ReadContext) -> dict[str, Antenna]:
    """Read antenna patterns. `names` maps each pattern's file to the place that names it, for error messages."""
    antennas = {}
    for name, place in names.items():
        with errors_from(place):
            antennas[name] = read_antenna(resolve_path(context.folder, name), context.warnings, phy.frequency_hz)
    return antennas


def add_radio_files(sites: Sites, spec: TopologySpec, radio: Radio, phy: Phy | None, context: ReadContext) -> None:
    """Add the antenna patterns and the path losses to `sites`. Without [phy], measured pairs become plain links."""
    if phy is None:
        if sites.measured:
            _losses_as_links(sites, spec, context.warnings)
        return
    names = {node.antenna: f"the antenna of node {node.id}" for node in reversed(sites.nodes) if node.antenna}
    names |= {phy.antenna: "phy.antenna"} if phy.antenna else {}
    sites.antennas |= read_antennas({k: v for k, v in names.items() if k not in sites.antennas}, phy, context)
    file, measured = spec.file or phy.loss_file, sites.measured
    if phy.loss_file and not (
        measured and resolve_path(context.folder, phy.loss_file) == resolve_path(context.folder, file or "")
    ):
        if measured:
            context.warnings.append(f"The losses in phy.loss_file were used, and not those in {file}.")
        file, path = phy.loss_file, resolve_path(context.folder, phy.loss_file)
        with errors_from("phy.loss_file"):
            measured = read_measurements(
                path, context.warnings, [node.id for node in sites.nodes], context.mapping_for("losses")
            )
        if measured.table is not None:
            context.register_table(path.name, "losses", measured.table)
        if measured.locations is not None:
            context.unread_parts[path.name] = ["location"]
        if spec.has_nodes or spec.links or spec.links_file:  # Otherwise this file gave the nodes, azimuths and all.
            add_azimuths(sites, measured, context.warnings)
    if measured:
        with errors_from(file):
            aliases = sites.aliases | sites.site_of_radio
            sites.losses = measured.losses(sites.nodes, phy, sites.antennas, context.warnings, aliases)
        if measured.are_received_powers and any(node.azimuth_deg is not None for node in sites.nodes):
            sites.losses = _without_pointing_losses(sites, radio, phy)


def add_azimuths(sites: Sites, measured: Measurements, warnings: list[str]) -> None:
    """Give each node that has no azimuth of its own the one in an event log, if fixed antennas are asked for."""
    if measured.azimuths_deg and not sites.reading.fixed_antennas:
        warnings.append(f"The azimuths in the EEL file's antennaprofile events were not used. {FIXED_ANTENNAS_REMEDY}")
        return
    known = {node.id: node for node in sites.nodes}
    for name, azimuth_deg in measured.azimuths_deg.items():
        if (node := node_of(name, known, sites.aliases)) and node.azimuth_deg is None:
            known[node.id] = node.model_copy(update={"azimuth_deg": azimuth_deg})
    sites.nodes = list(known.values()) if measured.azimuths_deg else sites.nodes


def _without_pointing_losses(sites: Sites, radio: Radio, phy: Phy) -> list[MeasuredLoss]:
    """Correct the losses that came from received powers, which took both antennas to be aimed at each other.

    A fixed antenna was measured as it points. Its lower gain off the axis would otherwise count twice.
    """
    losses, index = sites.losses or [], {node.id: i for i, node in enumerate(sites.nodes)}
    senders, receivers = np.array([(index[k.source], index[k.target]) for k in losses], int).reshape(-1, 2).T
    topology = sites.topology()
    steered = topology.model_copy(update={"nodes": [n.model_copy(update={"azimuth_deg": None}) for n in sites.nodes]})
    aimed_db, fixed_db = (
        PhyLinkBudget(own, radio, phy, sites.antennas).antenna_gains_db(senders, receivers)
        for own in (steered, topology)
    )
    return [
        loss.model_copy(update={"loss_db": max(loss.loss_db - db, 0.0)})
        for loss, db in zip(losses, (aimed_db - fixed_db).tolist(), strict=True)
    ]


def _losses_as_links(sites: Sites, spec: TopologySpec, warnings: list[str]) -> None:
    """Make a link of each measured pair unless links are listed, and warn that the losses themselves are not used."""
    assert sites.measured is not None
    unused = "The file's losses were not used, since there is no [phy] to give a link budget"
    remedy = "`tdmasim init --from` writes one."
    if sites.links is not None or not spec.use_links:
        warnings.append(f"{unused}. {remedy}")
        return
    known = {node.id for node in sites.nodes}
    pairs = [pair for a, b in sites.measured.levels for pair in ((a, b), (b, a))[: 1 if spec.directed else 2]]
    sites.links = [ListedLink(source=a, target=b) for a, b in dict.fromkeys(pairs) if {a, b} <= known]
    warnings.append(f"{unused}: every pair with a loss, however high, became a link. {remedy}")
