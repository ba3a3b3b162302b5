"""A network as its file gives it, before a radio is applied."""

from dataclasses import dataclass, field

from tdmasim.errors import InputError
from tdmasim.formats.radios.measurements import Measurements
from tdmasim.model.elements import ListedLink, MeasuredLoss, Node
from tdmasim.model.radio.phy import Antenna
from tdmasim.model.specification.traffic import SiteTraffic
from tdmasim.model.topology import Topology


@dataclass
class Sites:
    kind: str
    nodes: list[Node]
    links: list[ListedLink] | None = None
    geographic: bool = False
    altitudes: bool = False
    row_ids: list[str] = field(default_factory=list)  # Of every row, with a position or not.
    aliases: dict[str, str] = field(default_factory=dict)  # The nodes' other names, which links may use.
    radios: dict[str, str] = field(default_factory=dict)  # The site of each radio.
    unrated: list[tuple[str, str]] = field(default_factory=list)  # Links whose cell for a capacity is empty.
    traffic: SiteTraffic = field(default_factory=SiteTraffic)
    traffic_error: InputError | None = None  # Why the columns of rates cannot be used. It matters only if they are.
    measured: Measurements | None = None
    losses: list[MeasuredLoss] | None = None
    antennas: dict[str, Antenna] = field(default_factory=dict)
    roots: list[str] = field(default_factory=list)  # Of its trees, or of the file's own traffic.
    range_m: float | None = None  # That the file states.
    # The ids of the sites that the file lists and that are not in `nodes`, as for lack of a position. Their gateway
    # marks and their own rates stay in `traffic`, so that their demand can be counted as unserved.
    left_out: list[str] = field(default_factory=list)
    lacking: dict[str, str] = field(
        default_factory=dict
    )  # What each site without a position lacks, such as "latitude".

    @property
    def has_positions(self) -> bool:
        return bool(self.nodes) and self.nodes[0].x is not None

    def topology(self) -> Topology:
        return Topology(
            nodes=tuple(self.nodes),
            links=None if self.links is None else tuple(self.links),
            losses=None if self.losses is None else tuple(self.losses),
            altitudes=self.altitudes or None,
        )
