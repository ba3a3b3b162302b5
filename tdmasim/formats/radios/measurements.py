"""What a file says of the signal between pairs of nodes, and the losses that follow for a scenario."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tdmasim.errors import InputError
from tdmasim.formats.lookalikes import misspelling_warning
from tdmasim.formats.tables.records import Records
from tdmasim.model.elements import MeasuredLoss, Node
from tdmasim.model.radio.phy import Antenna, Phy
from tdmasim.phrases import count, some

_MOST_LOSS_DB = 1000  # More than this stands for no signal.


@dataclass
class Measurements:
    kind: str
    ids: list[str]  # Every node that the file names.
    levels: dict[tuple[str, str], float]  # By sender and receiver: a loss in dB, or a received power in dBm.
    received: bool = False  # Whether the levels are received powers.
    locations: Records | None = None  # With the columns id, latitude, longitude, and altitude or height.
    table: Records | None = None  # With a row for each pair, if that is where the levels came from.

    def losses(
        self,
        nodes: Sequence[Node],
        phy: Phy,
        antennas: Mapping[str, Antenna],
        warnings: list[str],
        aliases: Mapping[str, str] | None = None,
    ) -> list[MeasuredLoss]:
        """One for each direction. `aliases` holds other names that the file may use for a node."""
        known = {node.id: node for node in nodes}
        names = {name: _node_of(name, known, aliases or {}) for name in self.ids}
        losses_db: dict[tuple[str, str], float] = {}
        for (a, b), level in self.levels.items():
            sender, receiver = names[a], names[b]
            if sender is None or receiver is None or sender is receiver:
                continue
            sent_dbm = phy.power_dbm(sender) + phy.peak_dbi(sender, antennas)
            sent_dbm += phy.peak_dbi(receiver, antennas) if phy.receive == "aimed" else 0
            if self.received and level > sent_dbm:
                raise InputError(
                    f"{a}→{b} is received at {level:g} dBm, which is {level - sent_dbm:g} dB more than the scenario's "
                    "power and gains give with no loss at all. Give received powers in dBm, with their minus sign, and "
                    "set phy.tx_power_dbm and the gains to those of the measurement."
                )
            pair = sender.id, receiver.id  # Two radios of one site may have been measured.
            losses_db[pair] = min(sent_dbm - level if self.received else level, losses_db.get(pair, math.inf))
        if not losses_db:
            raise InputError(
                f"it has no loss between two nodes of the scenario. It names {some(map(repr, self.ids), 3)}, and the "
                f"nodes are {some(map(repr, known), 3)}. Use the same ids in both."
            )
        if strangers := [name for name, node in names.items() if node is None]:
            warnings.append(f"Left out the losses of {count(len(strangers), 'unknown node')}: {some(strangers)}.")
            warnings += misspelling_warning(strangers, known)
        losses_db |= {(b, a): db for (a, b), db in losses_db.items() if (b, a) not in losses_db}
        heard = {pair: db for pair, db in losses_db.items() if db <= _MOST_LOSS_DB}
        measured = {name for pair in heard for name in pair}
        if alone := [name for name in known if name not in measured]:
            warnings.append(f"No loss is given for {some(alone)}, so they hear nothing and are not heard.")
        return [MeasuredLoss(source=a, target=b, loss_db=db) for (a, b), db in heard.items()]


def _node_of(name: str, known: Mapping[str, Node], aliases: Mapping[str, str]) -> Node | None:
    return known.get(name) or known.get(aliases.get(name, "")) or known.get(name.removeprefix("nem:"))
