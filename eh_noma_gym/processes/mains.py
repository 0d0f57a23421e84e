"""Mains power: a supply without a limit, in place of a harvest."""

from typing import Literal

import numpy as np

from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.support.parameters import Parameters


class Mains(Parameters):
    """Every slot offers infinite energy, so the store that stands in for the battery is always full."""

    kind: Literal["mains"] = "mains"

    @property
    def independent(self) -> bool:
        return True

    @property
    def lowest_j(self) -> float:
        return np.inf

    def exceeded_j(self, chances: Floats) -> Floats:
        return np.full_like(chances, np.inf)
