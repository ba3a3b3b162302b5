"""Define the radios that `init --radio` can write."""

from collections.abc import Sequence
from dataclasses import dataclass

from tdmasim.errors import InputError
from tdmasim.model.elements import Radio
from tdmasim.model.radio.phy import Phy
from tdmasim.model.specification.generators import generator_range_m


@dataclass(frozen=True)
class Equipment:
    """A transmit power and an antenna that a node may be fitted with."""

    tx_power_dbm: float
    gain_dbi: float
    beamwidth_deg: float


@dataclass(frozen=True)
class Preset:
    """Typical settings for one radio standard. The fields that are text are written into the scenario as they are."""

    name: str
    frequency_hz: str
    equipment_options: Sequence[Equipment]  # The usual equipment comes first, and then that for ever longer links.
    area_m: float  # The side of a square that suits 20 such nodes.
    down_bps: str
    up_bps: str
    packet_bytes: int = 1500
    beams: int = 1
    noise_figure_db: float = 7
    margin_db: float = 6
    absorption_db_per_km: float = 0
    path_loss_exponent: float | None = None  # None stands for free space.

    @property
    def is_tsch(self) -> bool:
        return self.name == "802.15.4"

    def reach_m(self, equipment: Equipment) -> float:
        """Return the longest link that this equipment closes at the standard's lowest rate."""
        phy = Phy(
            frequency_hz=float(self.frequency_hz),
            tx_power_dbm=equipment.tx_power_dbm,
            gain_dbi=equipment.gain_dbi,
            noise_figure_db=self.noise_figure_db,
            path_loss="log-distance",
            absorption_db_per_km=self.absorption_db_per_km,
            margin_db=self.margin_db,
            rates=self.name,
        )
        return generator_range_m(Radio(path_loss_exponent=self.path_loss_exponent or 2), phy, {}) or 0.0

    def equipment_for(self, length_m: float) -> Equipment:
        """Return the first equipment that closes a link of this length, or else the strongest."""
        return next(
            (equipment for equipment in self.equipment_options if self.reach_m(equipment) >= length_m),
            self.equipment_options[-1],
        )


PRESETS = (
    Preset(
        "802.11a", "5.8e9", (Equipment(20, 12, 60), Equipment(23, 23, 10), Equipment(27, 30, 5)), 2000, "1e6", "0.25e6"
    ),
    Preset(
        "802.11ad",
        "60.48e9",
        (Equipment(10, 22, 12), Equipment(10, 30, 5), Equipment(10, 38, 2)),
        600,
        "20e6",
        "5e6",
        packet_bytes=7935,  # An aggregate frame.
        beams=2,
        absorption_db_per_km=15,
    ),
    Preset(
        "802.15.4",
        "2.44e9",
        (Equipment(0, 0, 360), Equipment(10, 2, 360), Equipment(20, 3, 360)),
        170,
        "100",
        "100",
        packet_bytes=127,
        noise_figure_db=10,
        path_loss_exponent=3,
    ),
)


def preset_named(name: str) -> Preset:
    for preset in PRESETS:
        if preset.name == name.strip().lower():
            return preset
    raise InputError(f"--radio: got {name!r}, but it must be one of {', '.join(preset.name for preset in PRESETS)}.")
