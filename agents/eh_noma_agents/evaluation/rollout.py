"""Playing one agent on a range of seeds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eh_noma_agents.core.base import Agent, scenario_of
from eh_noma_agents.evaluation.statistics import jain_index
from eh_noma_agents.registry import make_agent, split_options
from eh_noma_gym import EHVectorEnv, Scenario
from eh_noma_gym.errors import check_whole_number
from eh_noma_gym.numerics import Floats

_SUMMED = ("sum_rate", "power_w", "arrival_j", "wasted_j", "rates", "outage")
_RECORDED = ("sum_rate", "power_w", "battery_j")


@dataclass(frozen=True, eq=False)
class Rollout:
    """Means over the slots, with one entry for each seed. Rates are in bit/s/Hz.

    Attributes:
        outage_rate: The share of user-slots in outage.
        wasted_j: Energy that arrived and was not stored, for each slot.
        user_rates: Shape (seeds, K), in the users' own order.
        history: If recorded: "reward", "sum_rate", "power_w" and "battery_j" (after the slot), each of
            shape (slots, seeds).
    """

    reward: Floats
    sum_rate: Floats
    outage_rate: Floats
    power_w: Floats
    arrival_j: Floats
    wasted_j: Floats
    user_rates: Floats
    history: dict[str, Floats] | None = None

    @property
    def fairness(self) -> Floats:
        """Jain's index of the users' mean rates."""
        return jain_index(self.user_rates)


def agent_for(spec: Any, scenario: Scenario, slots: int) -> Agent:
    """`make_agent`, telling an oracle how long the episode is."""
    is_oracle = isinstance(spec, str) and split_options(spec)[0] == "oracle"
    return make_agent(spec, scenario, **({"slots": slots} if is_oracle else {}))


def check_counts(slots: int, seeds: int, first_seed: int) -> None:
    for name, value, least in (("slots", slots, 1), ("seeds", seeds, 1), ("first_seed", first_seed, 0)):
        check_whole_number(name, value, least)


def evaluate(
    agent: Any, env: Any, *, slots: int = 10_000, seeds: int = 8, first_seed: int = 0, record: bool = False
) -> Rollout:
    """Play one episode of `slots` slots on each of `seeds` consecutive seeds.

    `agent` is whatever `make_agent` takes. A seed's result does not depend on the other seeds, and memory
    does not grow with the slots unless `record` is set.
    """
    check_counts(slots, seeds, first_seed)
    scenario = scenario_of(env)
    player = agent_for(agent, scenario, slots)
    player.reset(first_seed)
    copies = EHVectorEnv(seeds, scenario, max_episode_steps=None)
    observations, _ = copies.reset(seed=first_seed)
    sums: dict[str, Any] = dict.fromkeys(("reward", *_SUMMED), 0.0)
    history = {key: np.empty((slots, seeds)) for key in ("reward", *_RECORDED)} if record else {}
    for slot in range(slots):
        observations, rewards, _, _, info = copies.step(player.predict(observations)[0])
        info["reward"] = rewards
        for key in sums:
            sums[key] += info[key]
        for key, values in history.items():
            values[slot] = info[key]
    means = {key: total / slots for key, total in sums.items()}
    user_rates, outage_rate = means.pop("rates"), means.pop("outage").mean(axis=1)
    return Rollout(**means, outage_rate=outage_rate, user_rates=user_rates, history=history or None)
