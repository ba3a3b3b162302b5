"""Hold a network as its file gives it, before a radio is applied."""

from dataclasses import dataclass, field
from typing import NamedTuple

from tdmasim.errors import InputError
from tdmasim.formats.radios.measurements import Measurements
from tdmasim.model.elements import ListedLink, MeasuredLoss, Node
from tdmasim.model.radio.phy import Antenna
from tdmasim.model.specification.traffic import SiteTraffic
from tdmasim.model.topology import Topology


class MeshOptions(NamedTuple):
    """Whether a file's cables and tunnels become wires, and whether its azimuths fix its nodes' antennas."""

    carry_cables: bool = False
    fixed_antennas: bool = False


@dataclass
class Sites:
    """A network as it was read, with the other facts from its file that are needed to resolve the scenario."""

    kind: str  # Where the network came from, such as "GeoJSON" or "listed nodes".
    nodes: list[Node]
    links: list[ListedLink] | None = None  # There is one for each direction. None means that no links are listed.
    wires: list[ListedLink] = field(default_factory=list)  # There is one for each direction.
    reading: MeshOptions = field(default_factory=MeshOptions)
    geographic: bool = False  # Whether the positions were projected from longitudes and latitudes.
    altitudes: bool = False  # Whether the heights count from sea level, and not from the ground.
    row_ids: list[str] = field(default_factory=list)  # The id in every row of the file, with a position or not.
    aliases: dict[str, str] = field(default_factory=dict)  # The nodes' other names, which links may use.
    site_of_radio: dict[str, str] = field(default_factory=dict)  # The site of each radio.
    links_without_capacity: list[tuple[str, str]] = field(default_factory=list)  # Their cells for it are empty.
    traffic: SiteTraffic = field(default_factory=SiteTraffic)
    traffic_error: InputError | None = None  # Why the columns of rates cannot be used. It matters only if they are.
    measured: Measurements | None = None
    losses: list[MeasuredLoss] | None = None
    antennas: dict[str, Antenna] = field(default_factory=dict)
    roots: list[str] = field(default_factory=list)  # The roots of its trees, or the sink of the file's own traffic.
    range_m: float | None = None  # The radio range, if the file states one.
    # The ids of the sites that the file lists and that are not in `nodes`, as for lack of a position. Their gateway
    # marks and their own rates stay in `traffic`, so that their demand can be counted as unserved.
    left_out: list[str] = field(default_factory=list)
    # What each site without a position lacks, such as "latitude".
    missing_coordinate: dict[str, str] = field(default_factory=dict)

    @property
    def has_positions(self) -> bool:
        return bool(self.nodes) and self.nodes[0].x is not None

    def topology(self) -> Topology:
        return Topology(
            nodes=tuple(self.nodes),
            links=None if self.links is None else tuple(self.links),
            wires=tuple(self.wires) or None,
            losses=None if self.losses is None else tuple(self.losses),
            altitudes=self.altitudes or None,
            reads_cables=self.reading.carry_cables or None,
            reads_azimuths=self.reading.fixed_antennas or None,
        )
