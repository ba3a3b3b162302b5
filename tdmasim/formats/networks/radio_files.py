"""Read the antenna patterns and the measured losses that a scenario names."""

from pathlib import PurePosixPath

from tdmasim.formats.networks.context import ReadContext, resolve_path
from tdmasim.formats.networks.sites import Sites
from tdmasim.formats.radios.antenna_file import read_antenna
from tdmasim.formats.radios.loss_file import read_measurements
from tdmasim.model.elements import ListedLink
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


def add_radio_files(sites: Sites, spec: TopologySpec, phy: Phy | None, context: ReadContext) -> None:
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
    if measured:
        with errors_from(file):
            aliases = sites.aliases | sites.site_of_radio
            sites.losses = measured.losses(sites.nodes, phy, sites.antennas, context.warnings, aliases)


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
