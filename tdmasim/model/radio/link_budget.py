"""Received power, and the rate that it carries. This is the planner's signal model; the simulator has its own.

Powers are linear ratios to the noise power. Nodes are given by index, in arrays that broadcast against each other.
An antenna's aim is the node at which it points. A fixed antenna keeps to its azimuth, whatever its aim.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from tdmasim.model.elements import Radio
from tdmasim.model.geometry import BOUNDARY_TOLERANCE, positions_of
from tdmasim.model.mesh.wires import sites_of
from tdmasim.model.radio.phy import Antenna, Phy
from tdmasim.model.topology import Topology

_LIGHT_M_S = 299_792_458
_THERMAL_DBM_HZ = -174
_MAX_DB = 2000  # Powers are capped at this, so that no sum of them overflows.


class RateCurve:
    """The function from a linear SINR to a rate in bit/s, by Shannon's formula or by a table of rates.

    `steps` has two rows, both rising: the table's linear SINR thresholds with the margin included, and their rates.
    It is empty under Shannon's formula.
    """

    def __init__(self, radio: Radio, phy: Phy | None) -> None:
        self.bandwidth_hz, self.max_bps = radio.bandwidth_hz, radio.max_rate_bps or math.inf
        self.margin = 10 ** (phy.margin_db / 10) if phy else 1.0
        steps: list[tuple[float, float]] = []
        for row in sorted((phy.rate_table if phy else None) or (), key=lambda row: (row.sinr_db, -row.rate_bps)):
            if not steps or row.rate_bps > steps[-1][1]:
                steps.append((10 ** (row.sinr_db / 10) * self.margin * (1 - 1e-10), row.rate_bps))
        self.steps = np.array(steps).reshape(-1, 2).T

    def __call__(self, sinr: np.ndarray) -> np.ndarray:
        if not self.steps.size:
            return np.minimum(self.bandwidth_hz * np.log1p(sinr / self.margin) / math.log(2), self.max_bps)
        return np.minimum(np.append(0, self.steps[1])[np.searchsorted(self.steps[0], sinr, "right")], self.max_bps)


class LinkBudget(ABC):
    """A model of the power that arrives between nodes. `rate_bps` turns an SINR into a rate."""

    def __init__(self, topology: Topology, radio: Radio, phy: Phy | None) -> None:
        self.rate_bps = RateCurve(radio, phy)
        self.beamwidth_deg = np.array([node.beamwidth_deg or radio.beamwidth_deg for node in topology.nodes])
        self._radio, self._positions = radio, positions_of(topology.nodes)
        self._site = sites_of(topology.nodes)
        azimuths = np.radians(np.array([node.azimuth_deg for node in topology.nodes], dtype=float))
        self._is_fixed, self._boresight = ~np.isnan(azimuths), np.sin(azimuths) + 1j * np.cos(azimuths)

    def snr(self, senders: np.ndarray, receivers: np.ndarray) -> np.ndarray:
        """Return the linear SNR of each link while its two ends aim at each other."""
        return self.power(senders, receivers, receivers) * self.receive_gain(receivers, senders, senders)

    def in_lobe(self, nodes: np.ndarray, aims: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return whether each other node lies within half the beamwidth of where the node's antenna points."""
        half_width_deg = self.beamwidth_deg[nodes] / 2 + math.degrees(BOUNDARY_TOLERANCE)
        return np.abs(self._clockwise_deg(nodes, aims, others)) <= half_width_deg

    @abstractmethod
    def power(self, senders: np.ndarray, aims: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Return the power that an antenna of 0 dBi at `at` gets from each sender's beam, or 0 at the sender's site."""

    @abstractmethod
    def receive_gain(self, receivers: np.ndarray, aims: np.ndarray, towards: np.ndarray) -> np.ndarray:
        """Return the linear gain of each receiver's antenna in the direction of the node `towards`."""

    def _distance_m(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.maximum(np.linalg.norm(self._positions[a] - self._positions[b], axis=-1), self._radio.min_distance_m)

    def _clockwise_deg(self, nodes: np.ndarray, aims: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the angle from each node's aim to the other node, seen from above, from −180 to 180.

        A node straight above or below has no bearing, and the angle then counts as 0.
        """
        points = self._positions[:, 0] + 1j * self._positions[:, 1]
        aim, other = points[aims] - points[nodes], points[others] - points[nodes]
        if self._is_fixed.any():
            aim = np.where(self._is_fixed[nodes], self._boresight[nodes], aim)
        return np.where(
            (np.abs(aim) <= BOUNDARY_TOLERANCE) | (np.abs(other) <= BOUNDARY_TOLERANCE),
            0.0,
            np.angle(aim * other.conj(), deg=True),
        )


class PaperLinkBudget(LinkBudget):
    """The signal model of Crichigno, Wu, Jayaweera and Shu, which applies where a scenario has no [phy] section.

    Power follows their Eqs. (3) and (4) inside a beam's lobe, at any distance, and is zero outside it. Receivers are
    omnidirectional, except that a fixed antenna also receives only inside its lobe.
    """

    def power(self, senders: np.ndarray, aims: np.ndarray, at: np.ndarray) -> np.ndarray:
        inside = self.in_lobe(senders, aims, at) & (self._site[senders] != self._site[at])
        return np.exp2(np.minimum(self._log2_snr(senders, at), _MAX_DB / 3)) * inside

    def receive_gain(self, receivers: np.ndarray, aims: np.ndarray, towards: np.ndarray) -> np.ndarray:
        if self._is_fixed.any():
            return (~self._is_fixed[receivers] | self.in_lobe(receivers, aims, towards)).astype(float)
        return np.ones(np.broadcast_shapes(receivers.shape, aims.shape, towards.shape))

    def capacity_bps(self, senders: np.ndarray, receivers: np.ndarray) -> np.ndarray:
        """Return each link's Shannon capacity, worked out in logarithms so that no ratio overflows."""
        return self._radio.bandwidth_hz * np.logaddexp2(0, self._log2_snr(senders, receivers))

    def _log2_snr(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return log2 of the SNR, scaled so that a link as long as the range carries `edge_efficiency` bit/s/Hz."""
        radio = self._radio
        assert radio.range_m is not None
        closeness = np.log2(radio.range_m / self._distance_m(a, b))
        return np.log2(np.expm1(radio.edge_efficiency * np.log(2))) + radio.path_loss_exponent * closeness


class PhyLinkBudget(LinkBudget):
    """The link budget of a [phy] section: transmit power plus both antennas' gains, less path loss and noise."""

    def __init__(self, topology: Topology, radio: Radio, phy: Phy, antennas: Mapping[str, Antenna]) -> None:
        super().__init__(topology, radio, phy)
        nodes, self._phy = topology.nodes, phy
        noise_dbm = _THERMAL_DBM_HZ + 10 * math.log10(radio.bandwidth_hz) + phy.noise_figure_db
        self._power_over_noise_db = np.array([phy.power_dbm(node) for node in nodes]) - noise_dbm
        self._peak_dbi = np.array([phy.peak_dbi(node, antennas) for node in nodes])
        names = [phy.antenna_name(node) for node in nodes]
        self._patterns = [(antennas[name], np.array([used == name for used in names])) for name in set(names) if name]
        for antenna, users in self._patterns:
            self.beamwidth_deg[users] = _half_power_width_deg(antenna)
        self._measured_gains = None
        if topology.losses is not None:
            index = {node.id: i for i, node in enumerate(nodes)}
            ends = np.array([(index[k.source], index[k.target]) for k in topology.losses], np.int32).reshape(-1, 2)
            gains = np.array([10 ** (-k.loss_db / 10) for k in topology.losses])
            self._measured_gains = sparse.csr_array((gains, tuple(ends.T)), shape=(len(nodes),) * 2)

    def power(self, senders: np.ndarray, aims: np.ndarray, at: np.ndarray) -> np.ndarray:
        sent_db = self._power_over_noise_db[senders] + self._gain_dbi(senders, aims, at)
        apart = self._site[senders] != self._site[at]
        if self._measured_gains is None:
            heights = self._positions[:, 2]
            sent_db = sent_db - self._loss_db(self._distance_m(senders, at), heights[senders] * heights[at])
            return 10 ** (np.minimum(sent_db, _MAX_DB) / 10) * apart
        rows, columns = np.broadcast_arrays(senders, at)
        gains = self._measured_gains[rows.ravel(), columns.ravel()] if rows.size else np.zeros(0)
        return 10 ** (sent_db / 10) * np.asarray(gains).reshape(rows.shape) * apart

    def receive_gain(self, receivers: np.ndarray, aims: np.ndarray, towards: np.ndarray) -> np.ndarray:
        has_pattern = self._is_fixed[receivers] | (self._phy.receive == "aimed")
        return 10 ** (self._gain_dbi(receivers, aims, towards) * has_pattern / 10)

    def antenna_gains_db(self, senders: np.ndarray, receivers: np.ndarray) -> np.ndarray:
        """Return the sum of the gains of each link's two antennas towards each other."""
        received_db = 10 * np.log10(self.receive_gain(receivers, senders, senders))
        return self._gain_dbi(senders, receivers, receivers) + received_db

    def farthest_m(self) -> float:
        """Return a distance beyond which even the strongest radios reach no rate of the table."""
        has_pattern = self._is_fixed | (self._phy.receive == "aimed")
        gains_db = self._peak_dbi.max() + (self._peak_dbi * has_pattern).max()
        spare_db = self._power_over_noise_db.max() + gains_db - 10 * math.log10(self.rate_bps.steps[0, 0])
        distances = np.geomspace(1e-3, 1e10, 3000)
        link_closes = self._loss_db(distances, self._positions[:, 2].max() ** 2) <= spare_db
        return float(distances[min(link_closes.sum(), len(distances) - 1)])

    def _loss_db(self, metres: np.ndarray, heights_product: np.ndarray) -> np.ndarray:
        """Return the path loss, absorption included. The product of the antennas' heights matters only for two-ray."""
        phy, decades = self._phy, np.log10(metres)
        exponent = self._radio.path_loss_exponent if phy.path_loss == "log-distance" else 2
        loss_db = 20 * math.log10(4 * math.pi * phy.frequency_hz / _LIGHT_M_S) + 10 * exponent * decades
        if phy.path_loss == "two-ray":
            loss_db = np.maximum(loss_db, 40 * decades - 20 * np.log10(heights_product))
        return loss_db + phy.absorption_db_per_km * metres / 1000

    def _gain_dbi(self, nodes: np.ndarray, aims: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return each node's gain towards the other node: from its measured pattern, or from a parabolic main lobe."""
        angles, width = self._clockwise_deg(nodes, aims, others), self.beamwidth_deg[nodes]
        gains = self._peak_dbi[nodes] - np.minimum(12 * (angles / width) ** 2, self._phy.side_lobe_db) * (width < 360)
        for antenna, users in self._patterns:
            gains = np.where(users[nodes], np.interp(angles, antenna.angles_deg, antenna.gains_dbi, period=360), gains)
        return gains


def _half_power_width_deg(antenna: Antenna) -> float:
    """Return the beamwidth that stands for a measured pattern: it covers every angle within 3 dB of the peak."""
    angles = np.arange(-1800, 1801) / 10
    strong = np.interp(angles, antenna.angles_deg, antenna.gains_dbi, period=360) >= antenna.peak_dbi - 3
    return float(max(2 * np.abs(angles[strong]).max(initial=0), 0.1))
