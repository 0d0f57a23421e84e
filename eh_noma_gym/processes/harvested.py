"""What the harvests have in common, and the one that comes by radio."""

from typing import Annotated, Literal

from pydantic import Field

from eh_noma_gym.support.parameters import ADDED, Parameters


class Shareable(Parameters):
    """A harvest that the devices of an uplink can share.

    Attributes:
        shared: On the uplink: if `True`, all devices get the same arrivals. Otherwise each draws its own.
            Sunshine, arrays, files and your own model take it too.
    """

    shared: Annotated[bool, ADDED] = False


class RadioHarvest(Parameters):
    """A whole slot brings `efficiency` × `source_w` × the device's path gain in that slot × `slot_s`.

    Attributes:
        efficiency: The share of the received radio power that a device turns into usable energy.
        source_w: The power that the base station radiates.
    """

    kind: Literal["radio"] = "radio"
    efficiency: float = Field(default=0.5, gt=0, le=1)
    source_w: float = Field(default=1.0, gt=0, le=1e15)

    @property
    def independent(self) -> bool:
        """It has no memory of its own: it follows the channel."""
        return True
