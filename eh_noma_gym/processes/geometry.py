"""Where users stand, and what the distance costs."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.support.errors import UserError
from eh_noma_gym.support.parameters import Parameters

Metres = Annotated[float, Field(gt=0, le=1e12)]


class Ring(Parameters):
    """Each episode places the users on a ring at random, uniformly over its area.

    Attributes:
        min: The inner radius of the ring.
        max: The outer radius of the ring.
    """

    min: Metres
    max: Metres

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise UserError(
                f"channel.distance_m.min={self.min:g} must not exceed channel.distance_m.max={self.max:g}"
            )
        return self

    def radii_m(self, area_shares: Floats) -> Floats:
        """The distances within which these shares of the ring's area lie."""
        return np.sqrt(self.min**2 + area_shares * (self.max**2 - self.min**2))


class PathLoss(Parameters):
    """A loss of `at_1m_db` + 10 `exponent` log₁₀(d / m) dB.

    Attributes:
        exponent: The path loss exponent.
        at_1m_db: The path loss at a distance of 1 m.
    """

    exponent: float = Field(gt=0, le=10)
    at_1m_db: float = Field(ge=0, le=300)
