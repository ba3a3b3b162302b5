"""The simulator's link budget, from the scenario's raw data. The planner has its own, so that one checks the other."""

import math
from collections.abc import Sequence

import numpy as np

from tdmasim.model.geometry import BOUNDARY_TOLERANCE
from tdmasim.model.mesh.wires import sites_of
from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario

_LIGHT_M_S = 299_792_458
_THERMAL_NOISE_DBM_HZ = -174


def has_signals(scenario: Scenario) -> bool:
    """Return whether the scenario has the positions or path losses that a link budget needs."""
    return scenario.topology.has_positions or scenario.topology.losses is not None


class Signals:
    """The strength of any beam at any node.

    Levels are in dB over the noise, and −∞ where nothing arrives. Nodes are numbered in the scenario's order, and
    arrays of them broadcast against each other.
    """

    def __init__(self, scenario: Scenario) -> None:
        nodes, radio, phy = scenario.topology.nodes, scenario.radio, scenario.phy
        self._radio, self._phy = radio, phy
        self._azimuth_deg = np.array([node.azimuth_deg for node in nodes], dtype=float)
        # A receiver has no gain in any direction, unless it aims its antenna or has a fixed one.
        self._receives_by_pattern = ~np.isnan(self._azimuth_deg) | (phy is not None and phy.receive == "aimed")
        self.aimed = bool(self._receives_by_pattern.any())
        self._site = sites_of(nodes)
        self._number = {node.id: i for i, node in enumerate(nodes)}
        self._x, self._y, self._z = np.array([(node.x or 0.0, node.y or 0.0, node.z) for node in nodes]).T
        self._width_deg = np.array([node.beamwidth_deg or radio.beamwidth_deg for node in nodes])
        self._measured_db: dict[tuple[int, int], float] | None = None
        if phy is None:
            return
        self.noise_dbm = _THERMAL_NOISE_DBM_HZ + 10 * math.log10(radio.bandwidth_hz) + phy.noise_figure_db
        self._power_dbm = np.array([phy.power_dbm(node) for node in nodes])
        self._peak_dbi = np.array([phy.peak_dbi(node, scenario.antennas) for node in nodes])
        self._antennas = list(scenario.antennas.values())
        kinds = {name: kind for kind, name in enumerate(scenario.antennas)}
        self._antenna_of = np.array([kinds.get(phy.antenna_name(node) or "", -1) for node in nodes])
        if (losses := scenario.topology.losses) is not None:
            self._measured_db = {(self._number[k.source], self._number[k.target]): k.loss_db for k in losses}

    def snr_db(self, links: Sequence[LinkName]) -> np.ndarray:
        """Return each link's SNR, with both of its ends aimed at each other."""
        senders, receivers = self.link_ends(links).T
        return self.incident_db(senders, receivers, receivers) + self.receive_gain_db(receivers, senders, senders)

    def incident_db(self, sender: np.ndarray, aim: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        """Return the level at `receiver`, before the gain of its own antenna, when `sender` points at `aim`."""
        radio, sent_deg = self._radio, self._off_aim_deg(sender, aim, receiver)
        if self._phy is None:
            assert radio.range_m is not None
            at_range_db = 10 * math.log10(math.expm1(radio.edge_efficiency * math.log(2)))
            level = at_range_db + 10 * radio.path_loss_exponent * np.log10(
                radio.range_m / self._distance_m(sender, receiver)
            )
            level[self._is_outside_lobe(sender, sent_deg)] = -np.inf
        else:
            level = self._power_dbm[sender] + self._gain_dbi(sender, sent_deg) - self._loss_db(sender, receiver)
            level -= self.noise_dbm
        level[self._site[sender] == self._site[receiver]] = -np.inf
        return level

    def receive_gain_db(self, receiver: np.ndarray, wanted: np.ndarray, sender: np.ndarray) -> np.ndarray:
        """Return the gain towards `sender` of the antenna that `receiver` points at `wanted`."""
        if not self.aimed:
            return np.zeros(np.broadcast(receiver, sender).shape)
        off_aim_deg = self._off_aim_deg(receiver, wanted, sender)
        if self._phy is None:
            gain_db = np.where(self._is_outside_lobe(receiver, off_aim_deg), -np.inf, 0.0)
        else:
            gain_db = self._gain_dbi(receiver, off_aim_deg)
        return np.where(self._receives_by_pattern[receiver], gain_db, 0.0)

    def pattern_db(self, node: str) -> np.ndarray | None:
        """Return a node's gain less its peak, at each whole degree clockwise from its aim; None without `[phy]`."""
        if self._phy is None:
            return None
        i = self._number[node]
        return self._gain_dbi(np.full(360, i), (np.arange(360.0) + 180) % 360 - 180) - self._peak_dbi[i]

    def link_ends(self, links: Sequence[LinkName]) -> np.ndarray:
        """Return a row for each link, with the numbers of its sender and its receiver."""
        return np.array([(self._number[a], self._number[b]) for a, b in links], dtype=int).reshape(-1, 2)

    def _distance_m(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        squares = sum((axis[a] - axis[b]) ** 2 for axis in (self._x, self._y, self._z))
        return np.maximum(np.sqrt(squares), self._radio.min_distance_m)

    def _is_outside_lobe(self, node: np.ndarray, off_aim_deg: np.ndarray) -> np.ndarray:
        return np.abs(off_aim_deg) > self._width_deg[node] / 2 + math.degrees(BOUNDARY_TOLERANCE)

    def _off_aim_deg(self, node: np.ndarray, aim: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Return the angle at `node` from `aim` to `other`, clockwise seen from above, within ±180°.

        It is 0 if either of them is straight above or below the node. A fixed antenna keeps to its azimuth.
        """
        bearings, overhead, is_fixed = [], [], ~np.isnan(self._azimuth_deg[node])
        for target in (aim, other):
            east, north = self._x[target] - self._x[node], self._y[target] - self._y[node]
            bearings.append(np.degrees(np.arctan2(east, north)))
            overhead.append(np.hypot(east, north) <= BOUNDARY_TOLERANCE)
        off_aim_deg = (bearings[1] - np.where(is_fixed, self._azimuth_deg[node], bearings[0]) + 180) % 360 - 180
        return np.atleast_1d(np.where((overhead[0] & ~is_fixed) | overhead[1], 0.0, off_aim_deg))

    def _gain_dbi(self, node: np.ndarray, off_aim_deg: np.ndarray) -> np.ndarray:
        """Return the gain from the node's measured pattern, or else from a parabolic lobe with flat side lobes."""
        assert self._phy is not None
        width = self._width_deg[node]
        drop_db = np.where(width == 360, 0.0, np.minimum(12 * (off_aim_deg / width) ** 2, self._phy.side_lobe_db))
        gain, kinds = self._peak_dbi[node] - drop_db, np.broadcast_to(self._antenna_of[node], drop_db.shape)
        for kind, antenna in enumerate(self._antennas):
            if (own := kinds == kind).any():
                gain[own] = np.interp(off_aim_deg[own], antenna.angles_deg, antenna.gains_dbi, period=360)
        return gain

    def _loss_db(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the path loss from `a` to `b`: the measured one if losses are listed, or else that of the law."""
        phy = self._phy
        assert phy is not None
        if self._measured_db is not None:
            a, b = np.broadcast_arrays(a, b)
            pairs = zip(a.ravel().tolist(), b.ravel().tolist(), strict=True)
            return np.array([self._measured_db.get(pair, math.inf) for pair in pairs]).reshape(a.shape)
        metres, wavelength_m = self._distance_m(a, b), _LIGHT_M_S / phy.frequency_hz
        loss = 20 * np.log10(4 * math.pi * metres / wavelength_m)
        if phy.path_loss == "log-distance":
            loss += 10 * (self._radio.path_loss_exponent - 2) * np.log10(metres)
        elif phy.path_loss == "two-ray":
            loss = np.maximum(loss, 20 * np.log10(metres**2 / (self._z[a] * self._z[b])))
        return loss + phy.absorption_db_per_km * metres / 1000
