"""The parameters of users who have batteries of their own."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, SerializeAsAny, field_validator

from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.support.errors import UserError
from eh_noma_gym.support.parameters import Parameters

MAX_RELAYS = 64
PER_RELAY = ("battery_max_j", "battery_init_j", "charge_limit_j", "max_power_w")

_Positive = Annotated[float, Field(gt=0, le=1e15)]
_Level = Annotated[float, Field(ge=0, le=1e15)]


class RelayRules(Parameters):
    """What `relay=` takes. A number holds for every relay, and a list has one value for each.

    Attributes:
        battery_max_j: The highest level of a relay's battery. Its lowest level is 0.
        battery_init_j: The level at the start of an episode. `None` is half full.
        charge_limit_j: The most energy that a relay can store in one slot.
        max_power_w: A relay's highest transmit power.
        harvest: The relays' energy source, given as `harvest` is. The default is Poisson packets of 0.02 J at
            a rate of 0.5. An array has the shape (slots,) or (slots, pairs).
        channel: The links from each relay to its far user, given as `channel` is. The default is Rayleigh
            fading at 18 dB. `gain_max_db` clips these gains too. An array has the shape (slots, pairs).
    """

    battery_max_j: _Positive | tuple[_Positive, ...] = 0.5
    battery_init_j: _Level | tuple[_Level, ...] | None = None
    charge_limit_j: _Positive | tuple[_Positive, ...] = 0.2
    max_power_w: _Positive | tuple[_Positive, ...] = 0.2
    harvest: SerializeAsAny[Any]
    channel: SerializeAsAny[Any]

    @field_validator(*PER_RELAY, mode="before")
    @classmethod
    def _array_as_list(cls, given: Any) -> Any:
        return given.tolist() if isinstance(given, np.ndarray) else given

    def each(self, name: str, relays: int) -> Floats:
        """One of `PER_RELAY`, for each relay."""
        value = getattr(self, name)
        if value is None:
            return 0.5 * self.each("battery_max_j", relays)
        check_one_for_each_pair(f"relay.{name}", value, relays)
        return np.full(relays, value, dtype=np.float64)


def check_one_for_each_pair(name: str, value: object, pairs: int) -> None:
    if isinstance(value, tuple) and len(value) != pairs:
        raise UserError(
            f"{name} has {len(value)} entries: give one number, or one for each of the {pairs} pair(s)"
        )
