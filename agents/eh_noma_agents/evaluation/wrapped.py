"""Running through a user's wrappers, one seed at a time, and recording the slots beneath them."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from eh_noma_agents.core.wrapping.driver import InterferenceError
from eh_noma_agents.core.wrapping.env_setup import listed
from eh_noma_agents.learned.external import ExternalAgent
from eh_noma_gym import EHEnv, UserError
from eh_noma_gym.simulation.observation import action_space

_MOST_IDLE_STEPS = 1000
_FAR_ENTRY = 1.5


class FarActions:
    """Counts the actions that reach the simulator far outside their space, where it clips them."""

    def __init__(self) -> None:
        self._far = self._all = 0

    def add(self, actions: Any, space: gym.Space[Any]) -> None:
        """One action, or a batch."""
        if isinstance(space, gym.spaces.Box):
            is_far = (np.abs(actions) > _FAR_ENTRY).any(axis=-1)
            self._far, self._all = self._far + int(is_far.sum()), self._all + is_far.size

    @property
    def note(self) -> str:
        if 2 * self._far <= self._all:
            return ""
        return (
            f"{self._far / self._all:.0%} of its actions lie far outside [-1, 1] and are clipped: scale them "
            "to that range, or give the wrapper that does so as wrap=function"
        )


class Episode:
    """Iterate it for each slot's info, with the reward added, as the simulator gave it.

    Attributes:
        is_bare: Whether the slots so far are those that the bare scenario brings on this seed.
    """

    def __init__(
        self,
        agent: ExternalAgent,
        seed: int,
        slots: int,
        shows_played_env: bool = True,
        far: FarActions | None = None,
    ) -> None:
        self._far = far or FarActions()
        self.is_bare, self._seed, self._slots = True, seed, slots
        self._decide = agent.new_decider(shows_played_env)
        self._actions = action_space(agent.scenario)
        self._infos: list[dict[str, Any]] = []
        self._reference: EHEnv | None = None
        if self._decide.driver.wrappers or agent.setup.cuts_short(slots):
            self._reference = EHEnv(agent.scenario)
            self._reference.reset(seed=seed)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        decide, driver, idle_steps = self._decide, self._decide.driver, 0
        driver.listen(self._record)
        decide.start(self._seed)
        observation = driver.reset(self._seed)
        while self._slots or self._infos:
            if self._slots:
                observation, has_ended = driver.step(decide(observation))
                if has_ended:
                    decide.forget()
            idle_steps = 0 if self._infos else idle_steps + 1
            if idle_steps == _MOST_IDLE_STEPS:
                raise UserError(
                    f"{idle_steps} steps of {listed(driver.wrappers)} simulated no slot: a wrapper must call "
                    "self.env.step, and a subclass super().step"
                )
            infos, self._infos = self._infos, []
            yield from infos

    def _record(self, action: Any, observation: Any, reward: float, info: dict[str, Any]) -> None:
        if not self._slots:  # a wrapper that repeats actions may overshoot
            return
        self._slots -= 1
        self._far.add(action, self._actions)
        if self._reference is not None:
            # The same actions in an untouched environment show any change of state, path or parameters.
            expected, expected_reward = self._reference.step(action)[:2]
            if reward != expected_reward or not np.array_equal(observation, expected):
                self.is_bare, self._reference = False, None
        if self._decide.driver.wrappers:  # they may write into it
            info = info | {key: each.copy() for key, each in info.items() if isinstance(each, np.ndarray)}
        self._infos.append({**info, "reward": reward})


def play_seed(
    agent: ExternalAgent, seed: int, slots: int, score: Callable[[Episode], Any], far: FarActions
) -> tuple[Any, bool]:
    """What `score` makes of the episode, and whether its dynamics were the bare scenario's."""
    try:
        episode = Episode(agent, seed, slots, far=far)
        return score(episode), episode.is_bare
    except InterferenceError:  # the policy uses its environment as a model of its own
        episode = Episode(agent, seed, slots, shows_played_env=False, far=far)
        return score(episode), episode.is_bare
