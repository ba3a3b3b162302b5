"""The antenna patterns and the measured losses that a scenario names."""

from pathlib import PurePosixPath

from tdmasim.formats.networks.context import ReadContext, beside
from tdmasim.formats.networks.sites import Sites
from tdmasim.formats.radios.antenna_file import read_antenna
from tdmasim.formats.radios.loss_file import read_measurements
from tdmasim.model.elements import ListedLink
from tdmasim.model.radio.phy import Antenna, Phy
from tdmasim.model.specification.sections import TopologySpec
from tdmasim.model.validation import blaming


def rebase_antennas(sites: Sites, file: str) -> None:
    """A table names patterns from its own folder, and the scenario keeps them under paths from its folder."""
    folder = PurePosixPath(file.replace("\\", "/")).parent
    sites.nodes = [
        node.model_copy(update={"antenna": str(folder / node.antenna.replace("\\", "/"))})
        if node.antenna and not node.antenna.startswith("~")
        else node
        for node in sites.nodes
    ]


def read_antennas(names: dict[str, str], phy: Phy, reading: ReadContext) -> dict[str, Antenna]:
    """`names` has each pattern's file, and the place that names it."""
    antennas = {}
    for name, place in names.items():
        with blaming(place):
            antennas[name] = read_antenna(beside(reading.folder, name), reading.warnings, phy.frequency_hz)
    return antennas


def add_radio_files(sites: Sites, spec: TopologySpec, phy: Phy | None, reading: ReadContext) -> None:
    if phy is None:
        if sites.measured:
            _losses_as_links(sites, spec, reading.warnings)
        return
    names = {node.antenna: f"the antenna of node {node.id}" for node in reversed(sites.nodes) if node.antenna}
    names |= {phy.antenna: "phy.antenna"} if phy.antenna else {}
    sites.antennas |= read_antennas({k: v for k, v in names.items() if k not in sites.antennas}, phy, reading)
    file, measured = spec.file or phy.loss_file, sites.measured
    if phy.loss_file and not (measured and beside(reading.folder, phy.loss_file) == beside(reading.folder, file or "")):
        if measured:
            reading.warnings.append(f"The losses in phy.loss_file were used, and not those in {file}.")
        file, path = phy.loss_file, beside(reading.folder, phy.loss_file)
        with blaming("phy.loss_file"):
            measured = read_measurements(
                path, reading.warnings, [node.id for node in sites.nodes], reading.mapping_for("losses")
            )
        if measured.table is not None:
            reading.enter(path.name, "losses", measured.table)
        if measured.locations is not None:
            reading.passed_over[path.name] = ["location"]
    if measured:
        with blaming(file):
            aliases = sites.aliases | sites.radios
            sites.losses = measured.losses(sites.nodes, phy, sites.antennas, reading.warnings, aliases)


def _losses_as_links(sites: Sites, spec: TopologySpec, warnings: list[str]) -> None:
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
