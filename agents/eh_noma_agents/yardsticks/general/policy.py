"""`optimal` from the general solver: it solves once, or once for each drop, and then chooses slot by slot."""

import functools

import numpy as np

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.cores import core_count, spread
from eh_noma_agents.core.held_out import is_self_contained
from eh_noma_agents.yardsticks.episodes import Episode
from eh_noma_agents.yardsticks.general.choice import Chooser
from eh_noma_agents.yardsticks.general.limits import obstacle
from eh_noma_agents.yardsticks.general.model import count_actions
from eh_noma_agents.yardsticks.general.programme import Programme
from eh_noma_gym import Decoder, NotCoveredError, Scenario, episode_scenario
from eh_noma_gym.kernels.numerics import Flags, Floats


def obstacle_to_optimal(scenario: Scenario) -> str:
    if words := obstacle(scenario):
        return f"the general solver {words}"
    if scenario.traffic and count_actions(scenario) is None:
        # Each packet needs an exact power, and a search ended up to 1.7% short of the schedule's optimum.
        return (
            f"with traffic the general solver needs a finite set of actions, and "
            f"control={scenario.control!r} is continuous: use control='schedule' or 'user_levels'"
        )
    # Without a state each slot's best is optimal, whatever the channel remembers.
    has_no_state = scenario.on_mains and not scenario.is_cooperative and not scenario.added_parts
    if scenario.independent or has_no_state:
        return ""
    return "the general solver needs independent slots, and here a slot depends on the earlier ones"


class GeneralPolicy(Agent):
    """Row i of a batch plays the drop of `seed` + i, if episodes have drops."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        if words := obstacle_to_optimal(scenario):
            raise NotCoveredError(words)
        super().__init__(scenario)
        self._decode, self.seed = Decoder(scenario), seed
        self._solved: list[tuple[Programme, Chooser]] = []
        self._episodes: list[Episode] = []
        self._solve(1)
        how = "searched, so not proved best" if count_actions(scenario) is None else "every action is tried"
        self.is_coarse = self._solved[0][0].is_coarse
        self.note = f"from the general solver ({how}){', on a coarse grid' * self.is_coarse}"

    @property
    def gains(self) -> list[float]:
        """The long-run reward of each drop that was solved last."""
        return [programme.long_run_reward for programme, _ in self._solved or self._solve(1)]

    def reset(self, seed: int | None = None) -> None:
        self._episodes = []
        if self.scenario.varies_by_episode and seed not in (None, self.seed):
            self.seed, self._solved = int(seed or 0), []

    def forget(self, rows: Flags) -> None:
        for row in np.flatnonzero(rows).tolist() if len(rows) == len(self._episodes) else ():
            self._episodes[row] = Episode(self.scenario, self.seed + row)

    def act(self, observations: Floats) -> Floats:
        if not self.scenario.varies_by_episode:
            programme, chooser = self._solved[0]
            return programme.act(observations, chooser)
        rows = len(observations)
        if len(self._episodes) != rows:
            self._episodes = [Episode(self.scenario, self.seed + row) for row in range(rows)]
        signatures = np.log1p(self._decode(observations).gains).reshape(rows, -1).sum(axis=1)
        if not all(each.goes_on_with(1, own) for each, own in zip(self._episodes, signatures, strict=True)):
            raise another_episode(self.seed)
        pairs = zip(self._solve(rows), observations[:, None], strict=True)
        return np.vstack([programme.act(observation, chooser) for (programme, chooser), observation in pairs])

    def _solve(self, rows: int) -> list[tuple[Programme, Chooser]]:
        def solve(row: int) -> tuple[Programme, Chooser]:
            scenario = self.scenario
            drop = episode_scenario(scenario, self.seed + row) if scenario.varies_by_episode else scenario
            programme = (_solved if is_self_contained(scenario) else _solved.__wrapped__)(scenario, drop)
            return programme, programme.new_chooser()

        self._solved = self._solved[:rows] + spread(solve, range(len(self._solved), rows))
        return self._solved


def seconds_to_play(scenario: Scenario, slots: int, seeds: int) -> float:
    """An estimate of the wait for solving and playing; 0 if the general solver does not take the scenario."""
    if obstacle_to_optimal(scenario):
        return 0.0
    try:
        programme = Programme(scenario, episode_scenario(scenario, 0))
    except NotCoveredError:
        return 0.0
    solving_s, playing_s = programme.seconds()
    return solving_s * (seeds if scenario.varies_by_episode else 1) / core_count() + playing_s * slots * seeds


def another_episode(seed: int) -> NotCoveredError:
    return NotCoveredError(
        f"optimal solved the drop of env.reset(seed={seed}), but sees another episode: give both the same "
        "seed and call predict once in each slot, or keep one drop for all episodes with "
        "episode_scenario(scenario, seed)"
    )


@functools.lru_cache(maxsize=8)
def _solved(scenario: Scenario, drop: Scenario) -> Programme:
    return Programme(scenario, drop).solve()
