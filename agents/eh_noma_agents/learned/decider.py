"""One policy of a user's, asked for one action at a time."""

import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.wrapping.driver import Driver
from eh_noma_gym import UserError

_KEYWORDS = ("state", "episode_start", "deterministic")


class Decider:
    """Keeps the recurrent state, and hands `predict` those of stable-baselines3's keywords that it takes.

    Attributes:
        driver: Of the environment that the policy is to play.
    """

    def __init__(
        self, policy: Any, driver: Driver, normalise: Callable[[Any], Any] | None = None, note: str = ""
    ) -> None:
        self.policy, self.driver, self.note, self._normalise = policy, driver, note, normalise
        self._state, self._is_first, self._masks = None, True, None
        if hasattr(policy, "predict"):
            parameters = inspect.signature(policy.predict).parameters
            takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
            self._keywords = [name for name in _KEYWORDS if takes_any or name in parameters]
            owners = [layer for layer in driver.layers if "action_masks" in dir(layer)]
            if owners and "action_masks" in parameters:
                self._masks = owners[0].action_masks

    def start(self, seed: int | None) -> None:
        if isinstance(self.policy, Agent):
            self.policy.reset(seed)

    def forget(self) -> None:
        """A new episode starts."""
        self._state, self._is_first = None, True

    def __call__(self, observation: Any) -> Any:
        if self._normalise is not None:
            observation = self._normalise(observation)
        if not hasattr(self.policy, "predict"):
            action = self.policy(observation)
        else:
            offered = dict(zip(_KEYWORDS, (self._state, np.array([self._is_first]), True), strict=True))
            keywords = {name: offered[name] for name in self._keywords}
            if self._masks is not None:
                keywords["action_masks"] = self._masks()
            result = self.policy.predict(observation, **keywords)
            action, self._state = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        self._is_first, space = False, self.driver.action_space
        if space.shape is None:
            return action
        if np.shape(action) != space.shape:
            raise UserError(
                f"the agent returned shape {np.shape(action)}, but this environment takes shape "
                f"{space.shape} (a function that builds an agent must call its argument 'env')"
            )
        # As `Agent.predict` rounds it. A wrapper gets the action as the user's own loop would give it.
        return action if self.driver.wrappers else _rounded(action, space)


def _rounded(action: Any, space: gym.Space[Any]) -> Any:
    """A fraction where a whole number is due is left for the environment to refuse."""
    return np.asarray(action, dtype=space.dtype) if isinstance(space, gym.spaces.Box) else action
