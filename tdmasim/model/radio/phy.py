"""The [phy] section of a scenario: the parameters of a link budget, its table of rates and its antennas."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from tdmasim.model.elements import Node
from tdmasim.model.radio.units import Decibels, FrequencyHz, GainDbi, PowerDbm, as_dbm
from tdmasim.model.validation import Checked, NotNegative, Number, Positive, checked_list

# Each preset has a bandwidth in Hz, and a table from SINR in dB to Mbit/s. The thresholds are those of ideal
# decoders, from ns-3's error tables.
PRESETS: dict[str, tuple[float, dict[float, float]]] = {
    "802.11a": (20e6, {0.93: 6, 3.03: 9, 3.95: 12, 6.44: 18, 9.71: 24, 12.81: 36, 17.05: 48, 18.38: 54}),
    "802.11ad": (
        1760e6,
        {-2: 385, 0.4: 770, 1.8: 962.5, 3.2: 1155, 4: 1251.25, 3.4: 1540}
        | {4.8: 1925, 6.2: 2310, 7.2: 2502.5, 9.2: 3080, 10.8: 3850, 12.6: 4620},
    ),
    "802.15.4": (2e6, {1.09: 0.25}),
}


class RateStep(Checked):
    """One row of a table of rates, such as a modulation and coding scheme.

    Attributes
    ----------
    sinr_db : float
        The lowest SINR at which the rate works.
    rate_bps : float
        The rate on the air.
    """

    sinr_db: Annotated[Number, Field(ge=-100, le=200)]
    rate_bps: Positive


class Antenna(Checked):
    """A measured antenna pattern in the horizontal plane.

    Attributes
    ----------
    angles_deg : tuple of float
        Rising angles from 0 to below 360, clockwise from the aim as seen from above.
    gains_dbi : tuple of float
        The gain at each angle. Between angles it is interpolated linearly in dB.
    """

    angles_deg: tuple[Annotated[Number, Field(ge=0, lt=360)], ...]
    gains_dbi: tuple[Annotated[Number, Field(ge=-300, le=100)], ...]

    @property
    def peak_dbi(self) -> float:
        """The highest gain of the pattern."""
        return max(self.gains_dbi)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if not 0 < len(self.angles_deg) == len(self.gains_dbi) or any(a >= b for a, b in pairwise(self.angles_deg)):
            raise ValueError("a pattern needs rising angles, and one gain for each.")
        return self


class Phy(Checked):
    """The [phy] section, which gives links their rates from a link budget.

    Attributes
    ----------
    frequency_hz : float
        The carrier frequency.
    tx_power_dbm : float
        The transmit power of each beam.
    gain_dbi : float
        The antenna's peak gain.
    side_lobe_db : float
        How far the floor of the antenna's pattern lies below its peak.
    receive : {"aimed", "omni"}
        Whether a receiver aims its antenna at the sender, or receives at 0 dBi all round.
    noise_figure_db : float
        The receiver's noise figure.
    path_loss : {"free-space", "log-distance", "two-ray"}
        The propagation model.
    absorption_db_per_km : float
        Further loss in proportion to distance, such as that of oxygen or rain.
    margin_db : float
        The margin that is taken off the SINR when a rate is chosen.
    rates : str or tuple of RateStep
        "shannon", one of the presets "802.11a", "802.11ad" and "802.15.4", or a table.
    antenna : str or None
        The name of a file with a measured pattern. `Scenario.antennas` keeps the pattern under that name.
    loss_file : str or None
        The name of a file of measured losses. `Topology.losses` keeps its contents.
    """

    frequency_hz: FrequencyHz
    tx_power_dbm: PowerDbm
    gain_dbi: GainDbi = 0.0
    side_lobe_db: Decibels = 20.0
    receive: Literal["aimed", "omni"] = "aimed"
    noise_figure_db: Decibels = 7.0
    path_loss: Literal["free-space", "log-distance", "two-ray"] = "free-space"
    absorption_db_per_km: NotNegative = 0.0
    margin_db: Decibels = 0.0
    rates: str | tuple[RateStep, ...] = "shannon"
    antenna: str | None = None
    loss_file: str | None = None

    @property
    def rate_table(self) -> tuple[RateStep, ...] | None:
        """The rows of `rates` or of its preset, or None under Shannon's formula."""
        if not isinstance(self.rates, str):
            return self.rates
        if self.rates == "shannon":
            return None
        return tuple(RateStep(sinr_db=db, rate_bps=mbps * 1e6) for db, mbps in PRESETS[self.rates][1].items())

    @property
    def preset_bandwidth_hz(self) -> float | None:
        """The bandwidth for which the preset in `rates` is meant, or None if there is no preset."""
        return PRESETS[self.rates][0] if isinstance(self.rates, str) and self.rates in PRESETS else None

    def power_dbm(self, node: Node) -> float:
        """Return a node's transmit power.

        Parameters
        ----------
        node : Node
            A node of the scenario.

        Returns
        -------
        float
            The node's own power if it has one, and otherwise this section's.
        """
        return self.tx_power_dbm if node.tx_power_dbm is None else node.tx_power_dbm

    def antenna_name(self, node: Node) -> str | None:
        """Return the name of a node's measured pattern. A node's own gain overrides this section's pattern.

        Parameters
        ----------
        node : Node
            A node of the scenario.

        Returns
        -------
        str or None
            A key of `Scenario.antennas`, or None if the pattern follows from a gain and a beamwidth.
        """
        return node.antenna or (self.antenna if node.gain_dbi is None else None)

    def peak_dbi(self, node: Node, antennas: Mapping[str, Antenna]) -> float:
        """Return the peak gain of a node's antenna.

        Parameters
        ----------
        node : Node
            A node of the scenario.
        antennas : mapping of str to Antenna
            The scenario's measured patterns.

        Returns
        -------
        float
            The peak of its measured pattern, or else its own gain, or else this section's.
        """
        if name := self.antenna_name(node):
            return antennas[name].peak_dbi
        return self.gain_dbi if node.gain_dbi is None else node.gain_dbi

    @classmethod
    def _unknown_key_hint(cls, key: str, value: Any) -> str:
        watts = {"tx_power_w": 1.0, "tx_power_watts": 1.0, "tx_power_mw": 1e-3}.get(key.lower())
        if watts and type(value) in (int, float) and 0 < value < 1e300:
            return f" Give the power in dBm, as tx_power_dbm: this one is {as_dbm(value * watts)}."
        return ""

    @field_validator("rates", mode="wrap")
    @classmethod
    def _known_rates(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        names = ("shannon", *PRESETS)
        if isinstance(value, list | tuple) and value:
            return handler(checked_list(RateStep, value))
        if not isinstance(value, str) or value.lower() not in names:
            raise ValueError(
                f"got {'an empty table' if isinstance(value, list | tuple) else repr(value)}, but it must be one of "
                f"{', '.join(map(repr, names))}, or at least one row such as [{{ sinr_db = 5, rate_bps = 6e6 }}]."
            )
        return value.lower()
