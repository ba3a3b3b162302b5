"""The [tsch] section, which makes the planner and the simulator follow the rules of a stock TSCH stack."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from tdmasim.model.validation import Checked, Count, Whole

MAX_SLOTFRAME = 65_535  # IEEE 802.15.4 gives a slotframe's size 16 bits.
PhysicalChannel = Annotated[Whole, Field(ge=0, le=65_535)]


class TschSettings(Checked):
    """The [tsch] section: the channels, the shared slots and the limits of a time-slotted channel hopping stack.

    Attributes
    ----------
    hopping : tuple of int
        The hopping sequence. A cell uses the channel ``hopping[(slot number + offset) % len(hopping)]``.
    shared_slots : int
        The number of slots at the start of the frame that are kept for beacons. Every node listens in them.
    max_tries : int
        The most times that a packet is sent on one hop.
    max_cells : int or None
        The most cells that one node may hold, counting those in which it sends or receives and the shared ones.
    """

    hopping: tuple[PhysicalChannel, ...] = (16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21)
    shared_slots: Annotated[Whole, Field(ge=0, le=1000)] = 1
    max_tries: Annotated[Whole, Field(ge=1, le=255)] = 8
    max_cells: Count | None = None

    @property
    def offsets(self) -> int:
        """The number of channel offsets, from 0 up, of which no two are ever on the same channel in one slot."""
        twice = self.hopping * 2
        return min(twice.index(channel, i + 1) - i for i, channel in enumerate(self.hopping))

    def allows_frame(self, slots: int) -> bool:
        """Return whether a stack can hold a frame of this length, and every cell then visits every channel.

        Parameters
        ----------
        slots : int
            The length of the frame.

        Returns
        -------
        bool
            True if the length is below 65,536 and co-prime with that of the hopping sequence.
        """
        return slots <= MAX_SLOTFRAME and math.gcd(slots, len(self.hopping)) == 1

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if not 1 <= len(self.hopping) <= 256:
            raise ValueError(f"hopping has {len(self.hopping)} channels, but it must list from 1 to 256.")
        if self.max_cells is not None and self.max_cells <= self.shared_slots:
            raise ValueError(
                f"max_cells is {self.max_cells}, and the shared slots take {self.shared_slots} of them, which leaves "
                "none for data. Raise max_cells, or lower shared_slots."
            )
        return self
