"""Playing through a user's wrappers, one seed at a time, and hearing the slots beneath them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from eh_noma_agents.core.wrapping.driver import InterferenceError
from eh_noma_agents.core.wrapping.stage import listed
from eh_noma_agents.learned.external import ExternalAgent
from eh_noma_gym import EHEnv, UserError

_MOST_IDLE_STEPS = 1000


class Episode:
    """Iterate it for each slot's info, with the reward added, as the simulator gave it.

    Attributes:
        is_bare: Whether the slots so far are those that the bare scenario brings on this seed.
    """

    def __init__(self, agent: ExternalAgent, seed: int, slots: int, shows_played_env: bool = True) -> None:
        self.is_bare, self._seed, self._slots = True, seed, slots
        self._decide = agent.new_decider(shows_played_env)
        self._heard: list[dict[str, Any]] = []
        self._twin: EHEnv | None = None
        if self._decide.driver.wrappers or agent.stage.cuts_short(slots):
            self._twin = EHEnv(agent.scenario)
            self._twin.reset(seed=seed)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        decide, driver, idle_steps = self._decide, self._decide.driver, 0
        driver.listen(self._hear)
        decide.start(self._seed)
        observation = driver.reset(self._seed)
        while self._slots or self._heard:
            if self._slots:
                observation, has_ended = driver.step(decide(observation))
                if has_ended:
                    decide.forget()
            idle_steps = 0 if self._heard else idle_steps + 1
            if idle_steps == _MOST_IDLE_STEPS:
                raise UserError(
                    f"{idle_steps} steps of {listed(driver.wrappers)} played no slot: a wrapper must call "
                    "self.env.step, and a subclass super().step"
                )
            heard, self._heard = self._heard, []
            yield from heard

    def _hear(self, action: Any, observation: Any, reward: float, info: dict[str, Any]) -> None:
        if not self._slots:  # a wrapper that repeats actions may overshoot
            return
        self._slots -= 1
        if self._twin is not None:
            # The same actions in an untouched environment show any change of state, path or parameters.
            expected, expected_reward = self._twin.step(action)[:2]
            if reward != expected_reward or not np.array_equal(observation, expected):
                self.is_bare, self._twin = False, None
        if self._decide.driver.wrappers:  # they may write into it
            info = {
                key: np.copy(value) if isinstance(value, np.ndarray) else value for key, value in info.items()
            }
        self._heard.append({**info, "reward": reward})


def play_seed(
    agent: ExternalAgent, seed: int, slots: int, score: Callable[[Episode], Any]
) -> tuple[Any, bool]:
    """What `score` makes of the episode, and whether its dynamics were the bare scenario's."""
    try:
        episode = Episode(agent, seed, slots)
        return score(episode), episode.is_bare
    except InterferenceError:  # the policy uses its environment as a model of its own
        episode = Episode(agent, seed, slots, shows_played_env=False)
        return score(episode), episode.is_bare
