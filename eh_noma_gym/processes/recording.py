"""Measurements after clean-up, ready to be replayed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

DAY_S = 86_400.0


@dataclass(frozen=True, eq=False)
class Recording:
    """Evenly spaced samples without gaps. Each holds for `step_s` seconds.

    Attributes:
        values: Shape (samples, columns), finite and not negative: watts for a harvest (one column),
            linear gains for a channel (one column for each user it covers).
        step_s: The time that one sample lasts.
        time_of_day_s: Shape (samples,): local time at the start of each sample, if it is known.
    """

    values: NDArray[np.float64]
    step_s: float
    time_of_day_s: NDArray[np.float64] | None = None
