"""`oracle` from the general solver: backward induction along a known sample path."""

from time import thread_time

import numpy as np

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.cores import spread, stop_if_abandoned
from eh_noma_agents.yardsticks.general import limits
from eh_noma_agents.yardsticks.general.choice import Chooser
from eh_noma_agents.yardsticks.general.model import count_actions
from eh_noma_agents.yardsticks.general.slots import Slots, true_problems
from eh_noma_gym import EHVectorEnv, NotCoveredError, Scenario, UserError
from eh_noma_gym.kernels.numerics import Flags, Floats
from eh_noma_gym.scenario.paths import draw_episode
from eh_noma_gym.simulation.simulator import start_states
from eh_noma_gym.support.progress import report

# In transitions for one path: what sets the size of the grid, and the limit. Then the values that are kept.
_WORK, _MOST_WORK, _MOST_VALUES = 50_000_000, 2_000_000_000, 30_000_000
_TRIAL_SLOTS = 32


class GeneralOracle(Agent):
    """The best actions for a known episode, with one battery and a finite set of actions.

    **Problem.** Maximise the sum of the rewards r_t(s_t, a_t), with nothing for the charge that is left.

    **Method.** V_t(s) = max_a [r_t(s, a) + V_{t+1}(s')] on a grid of the state, from the last slot to the
    first. The actions are then chosen forwards from the true state, so the schedule is feasible.

    Attributes:
        is_exact: Whether the grid has every state that was seen to occur. Otherwise V is interpolated.
    """

    def __init__(self, scenario: Scenario, seed: int, slots: int) -> None:
        super().__init__(scenario)
        if scenario.traffic is not None:
            raise NotCoveredError(
                "oracle does not cover traffic: compare with optimal or upper_bound instead"
            )
        actions = count_actions(scenario)
        if (scenario.extra_parts or actions) and (words := limits.obstacle(scenario)):
            raise NotCoveredError(f"the general solver {words}")
        if actions is None or scenario.num_batteries > 1:
            raise NotCoveredError(
                "the general solver finds the offline optimum only for one battery and a finite set of "
                "actions, as with control='levels' or 'user_levels'"
            )
        points = int(np.clip(_WORK / (slots * actions), 129, 513))
        axes, is_exact = limits.lay_axes(scenario, Slots(scenario, scenario), points)
        self._grid = limits.grid_of(scenario, axes)
        self.seed, self._slots, self._states, self.is_exact = seed, slots, self._grid.states, all(is_exact)
        most = min(_MOST_WORK // actions, _MOST_VALUES) // len(self._states)
        if slots > most:
            raise NotCoveredError(
                f"with {actions:,} actions and {len(self._states):,} states, the general solver plans at "
                f"most {most:,} slots: take fewer slots, or lower power_levels"
            )
        grid = "" if self.is_exact else f" on a grid of {len(self._states)} states, so it is no proved bound"
        self.note = f"from the general solver{grid}"
        self._plans: list[Floats] = []
        self._played = 0

    def seconds(self) -> float:
        """An estimate of one core's time for one path."""
        for _ in range(2):  # the first may compile
            started_s = thread_time()
            self._plan(self.seed, _TRIAL_SLOTS)
        return (thread_time() - started_s) * self._slots / _TRIAL_SLOTS

    def reset(self, seed: int | None = None) -> None:
        self.seed, self._plans, self._played = self.seed if seed is None else seed, [], 0

    def forget(self, rows: Flags) -> None:
        self._played = 0

    def act(self, observations: Floats) -> Floats:
        """An environment of its own plays the plans too, to show whether the observed episode is theirs."""
        rows = len(observations)
        if len(self._plans) != rows:
            self._plans, self._played = (
                spread(lambda row: self._plan(self.seed + row, self._slots), range(rows)),
                0,
            )
        if self._played == 0:
            self._copies = EHVectorEnv(rows, self.scenario, max_episode_steps=None)
            self._expected = self._copies.reset(seed=int(self.seed))[0]
        if self._played == self._slots:
            raise ran_out(self._slots)
        if np.abs(observations - self._expected).max() > 1e-6:
            raise another_path(self.seed)
        actions = np.array([plan[self._played] for plan in self._plans])
        self._expected = self._copies.step(actions.reshape(self._copies.action_space.shape or ()))[0]
        self._played += 1
        return actions

    def _plan(self, seed: int, slots: int) -> Floats:
        """The action's entries, with one row for each slot."""
        report(f"planning the path of seed {seed}")
        gains, inputs = draw_episode(self.scenario, seed, slots)
        chooser, count = Chooser(self.scenario, self._grid, None), len(self._states)
        path = true_problems(self.scenario, np.empty((len(gains), 0)), gains, inputs)
        values, actions = np.zeros((len(gains) + 1, count)), []
        for slot in range(len(gains) - 1, 0, -1):
            stop_if_abandoned()
            values[slot] = chooser(
                path.rows(np.full(count, slot))._replace(states=self._states), values[slot + 1]
            ).totals
        state = start_states(self.scenario, {}, 1)
        for slot in range(len(gains)):
            problem = path.rows(slice(slot, slot + 1))._replace(states=state)
            actions.append(chooser(problem, values[slot + 1]).actions)
            state = chooser.model(problem, actions[-1][None]).next_states[0, 0]
        return np.vstack(actions)


def another_path(seed: int) -> NotCoveredError:
    return NotCoveredError(
        f"oracle planned the episode of env.reset(seed={seed}), but sees another: give both the same seed "
        "and starting battery, call predict once in each slot, and let your own models draw from the rng "
        "that they are given"
    )


def ran_out(slots: int) -> UserError:
    return UserError(f"oracle planned {slots} slots: pass slots=, or call reset(seed) for a new episode")
