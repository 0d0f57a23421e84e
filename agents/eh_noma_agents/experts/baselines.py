"""Simple policies to compare against."""

from typing import Any

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS, Agent
from eh_noma_agents.core.power_agent import PowerAgent, Slots
from eh_noma_agents.core.study import chargeable_j, held_out_scenarios
from eh_noma_gym import UserError, sample_path
from eh_noma_gym.errors import check_whole_number, is_finite_number
from eh_noma_gym.numerics import Floats, Floats32
from eh_noma_gym.processes.streams import uniforms

_SLOTS_FOR_MEAN = 100_000
_NO_CHANNEL = {"num_users": 1, "min_rate": 0.0, "channel": np.zeros((1, 1))}


class GreedyAgent(PowerAgent):
    """The paper's OPA: spend all that the battery and P_max allow, with the best split."""

    def powers_w(self, slots: Slots) -> Floats:
        return np.full(len(slots.battery_j), self.scenario.max_power_w)


class FixedFractionAgent(PowerAgent):
    """Shaviv and Özgür (arXiv 1511.00353): spend the same fraction of the battery in every slot.

    Args:
        fraction: By default theirs: the mean arrival, cut off at the battery's size, over that size.
    """

    def __init__(self, env: Any, fraction: float | None = None) -> None:
        super().__init__(env)
        if fraction is None:
            sources, self.note = held_out_scenarios(self.scenario)
            paths = [sample_path(s.replace(**_NO_CHANNEL), PRIVATE_SEEDS, _SLOTS_FOR_MEAN) for s in sources]
            stored_j = chargeable_j(self.scenario, np.concatenate([path.arrivals_j for path in paths]))
            fraction = float(np.minimum(stored_j / self.scenario.capacity_j, 1.0).mean())
        if not is_finite_number(fraction) or not 0.0 <= fraction <= 1.0:
            raise UserError(f"fraction={fraction!r} is not allowed: it must lie between 0 and 1")
        self.fraction = float(fraction)

    def powers_w(self, slots: Slots) -> Floats:
        return self.fraction * (slots.battery_j - self.scenario.battery_min_j) / self.scenario.slot_s


class RandomAgent(Agent):
    """Uniformly random actions. Row i's depend only on `seed` and on its environment's seed.

    Args:
        seed: Chooses among the agent's sequences; `reset` gives the environment's seed.
    """

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env)
        check_whole_number("seed", seed, 0)
        self._own_seed = seed
        self.reset(0)

    def reset(self, seed: int | None = None) -> None:
        if seed is not None:
            self._first_seed, self._throws, self._keys = seed, 0, np.empty(0, np.uint64)

    def act(self, observations: Floats) -> Any:
        return 2.0 * self._throw(len(observations), self.action_space.shape[0]) - 1.0

    def _throw(self, rows: int, width: int) -> Floats:
        if len(self._keys) != rows:
            entropies = [(self._first_seed + row, PRIVATE_SEEDS + self._own_seed) for row in range(rows)]
            self._keys = np.array(
                [np.random.SeedSequence(e).generate_state(1, np.uint64)[0] for e in entropies]
            )
        self._throws += 1
        return uniforms(self._keys, self._throws, 1, width)[0]


class RandomSplitAgent(RandomAgent):
    """The paper's RPA: greedy's power, with shares drawn uniformly from those that obey the order."""

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env, seed)
        self._greedy = GreedyAgent(self.scenario)
        if self.scenario.control == "power":
            self.note = "the same as greedy, since control='power' applies the best split"

    def act(self, observations: Floats) -> Floats32:
        actions = self._greedy.act(observations)
        rows, size = actions.shape
        if size > 1:
            # Normalised exponentials are uniform on the simplex.
            weights = -np.log(self._throw(rows, size - 1)).reshape(rows, -1, self.scenario.num_users)
            if not self.scenario.has_floors:
                weights = np.sort(weights)[..., ::-1]
            actions[:, 1:] = (2.0 * weights / weights.max(axis=-1, keepdims=True) - 1.0).reshape(rows, -1)
        return actions
