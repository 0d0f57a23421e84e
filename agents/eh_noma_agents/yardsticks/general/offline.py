"""`oracle` from the general solver: backward induction along a known sample path."""

import numpy as np

from eh_noma_agents.core.cores import stop_if_abandoned
from eh_noma_agents.yardsticks.general import limits
from eh_noma_agents.yardsticks.general.choice import Chooser
from eh_noma_agents.yardsticks.general.model import count_actions
from eh_noma_agents.yardsticks.general.slots import Slots, true_problems
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.simulation.simulator import start_states

# In transitions for one path: what sets the size of the grid, and the limit. Then the values that are kept.
_WORK, _MOST_WORK, _MOST_VALUES = 50_000_000, 2_000_000_000, 30_000_000


class Planner:
    """The best actions for a known episode, with one battery and a finite set of actions.

    **Problem.** Maximise the sum of the rewards r_t(s_t, a_t), with nothing for the charge that is left.

    **Method.** V_t(s) = max_a [r_t(s, a) + V_{t+1}(s')] on a grid of the state, from the last slot to the
    first. The actions are then chosen forwards from the true state, so the schedule is feasible.

    Attributes:
        is_exact: Whether the grid has every state that was seen to occur. Otherwise V is interpolated.
    """

    def __init__(self, scenario: Scenario, slots: int) -> None:
        actions = count_actions(scenario)
        if actions is None or scenario.num_batteries > 1:
            raise NotCoveredError(
                "the general solver plans a known path only for one battery and a finite set of actions, as "
                "under control='levels' or 'user_levels'"
            )
        if words := limits.obstacle(scenario):
            raise NotCoveredError(f"the general solver {words}")
        points = int(np.clip(_WORK / (slots * actions), 129, 513))
        self._grid, is_exact = limits.lay_grid(scenario, Slots(scenario, scenario), points)
        self._scenario, self._states, self.is_exact = scenario, self._grid.states, all(is_exact)
        most = min(_MOST_WORK // actions, _MOST_VALUES) // len(self._states)
        if slots > most:
            raise NotCoveredError(
                f"with {actions:,} actions and {len(self._states):,} states, the general solver plans at "
                f"most {most:,} slots: take fewer slots, or lower power_levels"
            )

    def plan(self, gains: Floats, inputs: Floats) -> Floats:
        """The action's entries, with one row for each slot."""
        chooser, count = Chooser(self._scenario, self._grid, None), len(self._states)
        path = true_problems(self._scenario, np.empty((len(gains), 0)), gains, inputs)
        values, actions = np.zeros((len(gains) + 1, count)), []
        for slot in range(len(gains) - 1, 0, -1):
            stop_if_abandoned()
            values[slot] = chooser(
                path.rows(np.full(count, slot))._replace(states=self._states), values[slot + 1]
            ).totals
        state = start_states(self._scenario, {}, 1)
        for slot in range(len(gains)):
            problem = path.rows(slice(slot, slot + 1))._replace(states=state)
            actions.append(chooser(problem, values[slot + 1]).actions)
            state = chooser.model(problem, actions[-1][None]).next_states[0, 0]
        return np.vstack(actions)
