"""Compute the delivery ratios that Cooja's radio media derive from the distance between two motes."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from tdmasim.errors import InputError
from tdmasim.formats.tables.records import Records, parse_number
from tdmasim.model import limits

_DEFAULTS = {  # These are Cooja's own defaults, for the settings that a file leaves out.
    "success_ratio_tx": 1.0,
    "success_ratio_rx": 1.0,
    "rx_sensitivity": -100.0,
    "rssi_inflection_point": -92.0,
    "path_loss_exponent": 3.0,
    "awgn_sigma": 3.0,
}
SETTINGS = ("transmitting_range", "interference_range", *_DEFAULTS)


def lossy_links(medium: str, settings: Mapping[str, str | None], motes: Records, range_m: float) -> Records:
    """Return a link with its delivery ratio for each ordered pair of motes in range, or none if nothing is lost.

    `medium` is the name of Cooja's class, and `settings` are the elements under it.
    """
    values = {key: _setting(settings, key) for key in _DEFAULTS}
    links = Records()
    if not medium.endswith("LogisticLoss") and values["success_ratio_tx"] == values["success_ratio_rx"] == 1:
        return links
    limits.enforce(len(motes.rows), limits.NODES, "nodes", "Use a part of the network.")
    at = np.array([[parse_number(row.get(f"{axis} (m)")).get(".", np.nan) for axis in "xyz"] for row in motes.rows])
    at[:, 2] = np.nan_to_num(at[:, 2])
    placed = np.flatnonzero((np.abs(at) <= 1e9).all(axis=1))
    pairs = placed[KDTree(at[placed]).query_pairs(range_m, output_type="ndarray")]
    limits.enforce(2 * len(pairs), limits.LINKS, "links", "Use a part of the network.")
    reach = np.linalg.norm(at[pairs[:, 0]] - at[pairs[:, 1]], axis=1) / range_m
    ratios = values["success_ratio_tx"] * _reception_ratio(medium, values, reach)
    ids = [row.get("id", number) for number, row in enumerate(motes.rows)]
    for (a, b), ratio in sorted(zip(pairs.tolist(), ratios.round(9).tolist(), strict=True)):
        for source, target in ((ids[a], ids[b]), (ids[b], ids[a])):
            links.add(f"motes {source} and {target}", {"source": source, "target": target, "delivery_ratio": ratio})
    return links


def _reception_ratio(medium: str, values: Mapping[str, float], reach: np.ndarray) -> np.ndarray:
    """Return Cooja's chance of reception at each distance, where `reach` is its share of the transmitting range."""
    if medium.endswith("ConstantLoss"):
        return np.full(len(reach), values["success_ratio_rx"])
    if not medium.endswith("LogisticLoss"):
        return 1 - reach**2 * (1 - values["success_ratio_rx"])
    # The chance is a logistic function of the signal. Gauss-Hermite quadrature averages it over the signal's noise.
    rssi_dbm = values["rx_sensitivity"] - 10 * values["path_loss_exponent"] * np.log10(np.maximum(reach, 1e-9))
    noise, weights = np.polynomial.hermite_e.hermegauss(64)
    margin_db = rssi_dbm[:, None] + values["awgn_sigma"] * noise - values["rssi_inflection_point"]
    return expit(margin_db) @ weights / weights.sum()


def _setting(settings: Mapping[str, str | None], key: str) -> float:
    """Return one of the medium's settings, or Cooja's default for it, after checking its range."""
    value = parse_number(settings.get(key, _DEFAULTS[key])).get(".", np.nan)
    least, most = (0, 1) if key.startswith("success") else (-1000, 1000)
    if not least <= value <= most:
        raise InputError(
            f"radiomedium.{key}: got {settings[key]!r}, but it must be from {least} to {most}. Correct it."
        )
    return value
