"""What benchmarks and sweeps say of an agent whose number needs a word."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from eh_noma_agents.evaluation.rollout import Rollout
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_gym import CaveatWarning
from eh_noma_gym.support.errors import each_warning_once

OTHER_DYNAMICS = "its wrappers change the dynamics, so it is not comparable with agents that run without them"
WHAT_THE_UPPER_BOUND_IS = (
    "No causal policy has a higher mean reward than the upper bound in the long run. A short run can exceed "
    "it, because it starts with charged batteries and empty queues. The optimum is usually below the bound, "
    "so the gap to the bound overstates what an agent could still gain."
)
WHAT_A_GAP_IS = (
    "A gap is the reward of optimal or oracle minus the agent's reward on the same seeds. Smaller is better."
)

_ROUNDING = 1e-6
_NOTABLE_SHARE_WAITING, _NOTABLE_AGE_OF_RUN = 0.02, 0.1


def passes_optimal(rewards: ArrayLike, optimal: ArrayLike) -> str:
    """For a causal agent: a remark if its rewards pass those of `optimal` beyond the paired interval."""
    gain = estimate(np.subtract(rewards, optimal))
    if not gain.low > _ROUNDING * np.abs(optimal).mean():
        return ""
    return (
        f"it beats optimal by {gain.mean:.3g} ± {gain.half_width:.2g}. In a short run it helps to spend the "
        "battery's starting charge, so use more slots. A lead that remains is the error of optimal's grid "
        "or search"
    )


def passes_upper_bound(gaps: ArrayLike) -> str:
    """From the gap on each seed: a remark if the agent's whole interval lies above the bound."""
    remark = "its reward is above the upper bound, which holds only in the long run: use more slots"
    return remark if estimate(np.asarray(gaps)).high < -_ROUNDING else ""


def of_silent_seeds(rollout: Rollout) -> str:
    fairness, verb = rollout.fairness, "sends" if rollout.scenario.traffic is None else "delivers"
    if not (silent := np.isnan(fairness).sum()):
        return ""
    return f"it {verb} nothing on {silent} of {fairness.size} seed(s), so its fairness leaves those out"


def of_unsettled_queues(rollout: Rollout, episode_slots: int) -> str:
    """A remark if the means of the packets would change with a longer run."""
    totals, remarks = {key: each.sum() for key, each in rollout.measures.items()}, []
    if totals.get("arrived"):
        waiting = 1.0 - (totals["throughput"] + totals["lost"]) / totals["arrived"]
        if waiting > _NOTABLE_SHARE_WAITING:
            remarks.append(
                f"{waiting:.0%} of the packets still wait when an episode ends, and count neither as lost "
                "nor in the delay: use longer episodes"
            )
    if "age_slots" in totals:
        ages = rollout.user_measures["age_slots"]
        if ages.max() > _NOTABLE_AGE_OF_RUN * episode_slots:
            remarks.append(
                f"user {ages.max(axis=0).argmax()} delivers so rarely that the mean age depends on the "
                "length of the episodes"
            )
    return joined(*remarks)


def joined(*remarks: str) -> str:
    return "; ".join(filter(None, remarks))


@contextmanager
def caveats_in_notes() -> Iterator[None]:
    """Keep the environments that are made inside from repeating what the notes say."""
    with each_warning_once():
        warnings.simplefilter("ignore", CaveatWarning)
        yield
