"""What benchmarks and sweeps say of an agent whose number needs a word."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_gym import CaveatWarning
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.support.errors import each_warning_once

OTHER_DYNAMICS = "its wrappers change the dynamics, so it is not comparable with agents on the bare scenario"
WHAT_A_GAP_IS = (
    "A gap is the reward of optimal or oracle minus the agent's, paired by seed: smaller is better."
)

_ROUNDING = 1e-6


def passes_optimal(rewards: ArrayLike, optimal: ArrayLike) -> str:
    """For a causal agent: a remark if its rewards pass those of `optimal` beyond the paired interval."""
    gain = estimate(np.subtract(rewards, optimal))
    if not gain.low > _ROUNDING * np.abs(optimal).mean():
        return ""
    return (
        f"it passes optimal by {gain.mean:.3g} ± {gain.half_width:.2g}: optimal is best only in the long "
        "run, and a short one rewards spending the starting charge, so use more slots"
    )


def of_silent_seeds(fairness: Floats) -> str:
    if not (silent := np.isnan(fairness).sum()):
        return ""
    return f"it sends nothing on {silent} of {fairness.size} seed(s), which its fairness leaves out"


def joined(*remarks: str) -> str:
    return "; ".join(filter(None, remarks))


@contextmanager
def caveats_in_notes() -> Iterator[None]:
    """Keep the environments that are made inside from repeating what the notes say."""
    with each_warning_once():
        warnings.simplefilter("ignore", CaveatWarning)
        yield
