"""Hold what a file says of the signal between pairs of nodes, and convert it to a scenario's path losses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tdmasim.errors import InputError
from tdmasim.formats.lookalikes import misspelling_warning
from tdmasim.formats.tables.records import Records
from tdmasim.model.elements import MeasuredLoss, Node
from tdmasim.model.radio.phy import Antenna, Phy
from tdmasim.phrases import count, some

_MOST_LOSS_DB = 1000  # A greater loss stands for no signal.


@dataclass
class Measurements:
    """The losses or received powers in a file, under the names that the file gives its nodes."""

    kind: str  # The file's format, such as "EMANE EEL".
    ids: list[str]  # Every node that the file names.
    levels: dict[tuple[str, str], float]  # By sender and receiver: a loss in dB, or a received power in dBm.
    are_received_powers: bool = False  # Whether the levels are received powers.
    locations: Records | None = None  # Its columns are id, latitude, longitude, and altitude or height.
    table: Records | None = None  # The table of pairs that the levels came from, if they came from one.
    azimuths_deg: dict[str, float] = field(default_factory=dict)  # Where the nodes' antennas point, if it says.

    def losses(
        self,
        nodes: Sequence[Node],
        phy: Phy,
        antennas: Mapping[str, Antenna],
        warnings: list[str],
        aliases: Mapping[str, str] | None = None,
    ) -> list[MeasuredLoss]:
        """Return the path loss in each direction between the scenario's nodes.

        A received power is subtracted from the scenario's transmit power and antenna gains. A pair that was measured
        one way gets the same loss on the way back. `aliases` maps other names that the file may use to the nodes' ids.
        """
        known = {node.id: node for node in nodes}
        names = {name: node_of(name, known, aliases or {}) for name in self.ids}
        losses_db: dict[tuple[str, str], float] = {}
        for (a, b), level in self.levels.items():
            sender, receiver = names[a], names[b]
            if sender is None or receiver is None or sender is receiver:
                continue
            sent_dbm = phy.power_dbm(sender) + phy.peak_dbi(sender, antennas)
            sent_dbm += phy.peak_dbi(receiver, antennas) if phy.receive == "aimed" else 0
            if self.are_received_powers and level > sent_dbm:
                raise InputError(
                    f"{a}→{b} is received at {level:g} dBm, which is {level - sent_dbm:g} dB more than the scenario's "
                    "power and gains give with no loss at all. Give received powers in dBm, with their minus sign, and "
                    "set phy.tx_power_dbm and the gains to those of the measurement."
                )
            pair = sender.id, receiver.id  # Two radios of one site may have been measured.
            losses_db[pair] = min(
                sent_dbm - level if self.are_received_powers else level, losses_db.get(pair, math.inf)
            )
        if not losses_db:
            raise InputError(
                f"it has no loss between two nodes of the scenario. It names {some(map(repr, self.ids), 3)}, and the "
                f"nodes are {some(map(repr, known), 3)}. Use the same ids in both."
            )
        if unknown := [name for name, node in names.items() if node is None]:
            warnings.append(f"Left out the losses of {count(len(unknown), 'unknown node')}: {some(unknown)}.")
            warnings += misspelling_warning(unknown, known)
        losses_db |= {(b, a): db for (a, b), db in losses_db.items() if (b, a) not in losses_db}
        heard = {pair: db for pair, db in losses_db.items() if db <= _MOST_LOSS_DB}
        measured = {name for pair in heard for name in pair}
        if alone := [name for name in known if name not in measured]:
            warnings.append(f"No loss is given for {some(alone)}, so they hear nothing and are not heard.")
        return [MeasuredLoss(source=a, target=b, loss_db=db) for (a, b), db in heard.items()]


def node_of(name: str, known: Mapping[str, Node], aliases: Mapping[str, str]) -> Node | None:
    """Return the node that a name in the file stands for, as its id, an alias or EMANE's nem:ID, or None."""
    return known.get(name) or known.get(aliases.get(name, "")) or known.get(name.removeprefix("nem:"))
