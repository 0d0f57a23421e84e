"""One policy of a user's, prepared for an environment and asked for one action at a time."""

import copy
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.wrapping.driver import Driver
from eh_noma_agents.core.wrapping.layers import Layer, layers_of, name_of
from eh_noma_agents.learned.masks import mask_source, takes_masks
from eh_noma_agents.learned.preprocessing import Normaliser, Prepared, check_spaces, is_sb3_model, prepare
from eh_noma_gym import ScenarioWarning, UserError

_KEYWORDS = ("state", "episode_start", "deterministic")
_FACTORY_ARGUMENTS = ("env", "environment")
_PASS_THE_MODEL = "pass the model itself in place of model.predict, so that its state and wrappers are kept"

Wrap = Callable[[Layer], Layer]


class Deciders:
    """A policy made of `Decider`s. It has chosen the environment to play, and has their caveats."""

    env: Layer
    note: str


class Decider:
    """Every single agent and every member of a team goes through this.

    It keeps the recurrent state, and hands `predict` those of stable-baselines3's keywords that it takes.

    Attributes:
        driver: Of the environment that the policy is to play: `env`, under a live model's own wrappers.
        masks: Gives the action masks, if the policy takes them and the environment offers them.
    """

    def __init__(
        self, policy: Any, env: Layer, normaliser: Normaliser = None, is_wrap_given: bool = False
    ) -> None:
        check_policy(policy, f"the agent's factory returned {policy!r}")
        is_group = isinstance(policy, Deciders)
        prepared = Prepared(policy.env, None, policy.note) if is_group else Prepared(env)
        if is_sb3_model(policy):
            prepared = prepare(policy, env, normaliser, is_wrap_given)
        elif normaliser is not None:
            raise UserError(f"normaliser is for a model of stable-baselines3, not for a {name_of(policy)}")
        self.policy, self.driver = policy, Driver(prepared.env)
        self.note, self._normalise = prepared.note, prepared.normalise
        if not isinstance(policy, Agent):
            name = getattr(policy, "name", None) if is_sb3_model(policy) else None
            spaces = self.driver.observation_space, self.driver.action_space
            check_spaces(policy, name or f"this {name_of(policy)}", *spaces)
        self._state, self._is_first = None, True
        self.masks = mask_source(self.driver.layers) if takes_masks(policy) else None
        if hasattr(policy, "predict"):
            parameters = inspect.signature(policy.predict).parameters
            takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
            self._keywords = [name for name in _KEYWORDS if takes_any or name in parameters]

    def start(self, seed: int | None) -> None:
        if isinstance(self.policy, Agent):
            self.policy.reset(seed)

    def forget(self) -> None:
        """A new episode starts."""
        self._state, self._is_first = None, True

    def __call__(self, observation: Any) -> Any:
        space = self.driver.action_space
        if self._normalise is not None:
            observation = self._normalise(observation)
        if not hasattr(self.policy, "predict"):
            action = self.policy(observation)
            if _is_action_and_state(action, space):
                raise UserError(f"the agent returned (action, state), not an action: {_PASS_THE_MODEL}")
        else:
            offered = dict(zip(_KEYWORDS, (self._state, np.array([self._is_first]), True), strict=True))
            keywords = {name: offered[name] for name in self._keywords}
            if self.masks is not None:
                keywords["action_masks"] = self.masks()
            result = self.policy.predict(observation, **keywords)
            action, self._state = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        self._is_first = False
        if space.shape is None:
            return action
        if np.shape(action) != space.shape:
            raise UserError(
                f"the agent returned shape {np.shape(action)}, but this environment takes shape "
                f"{space.shape} (a function that builds an agent must call its argument 'env')"
            )
        # As `Agent.predict` rounds it. A wrapper gets the action as the user's own loop would give it.
        return action if self.driver.wrappers else _rounded(action, space)


def _is_action_and_state(result: Any, space: gym.Space[Any]) -> bool:
    if not (isinstance(result, tuple) and len(result) == 2) or space.shape is None:
        return False
    return result[1] is None or np.shape(result[0]) == space.shape


def _rounded(action: Any, space: gym.Space[Any]) -> Any:
    """A fraction where a whole number is due is left for the environment to refuse."""
    return np.asarray(action, dtype=space.dtype) if isinstance(space, gym.spaces.Box) else action


def check_policy(policy: Any, complaint: str) -> None:
    if not (callable(policy) or hasattr(policy, "predict")):
        raise UserError(f"{complaint}: give a function, a class or an object with predict")
    method = getattr(policy, "func", policy)  # inside a functools.partial
    owner = getattr(method, "__self__", None)
    if (is_sb3_model(owner) or isinstance(owner, Agent)) and method.__name__ == "predict":
        raise UserError(f"{name_of(owner)}.predict is no agent: {_PASS_THE_MODEL}")


def is_factory(target: Any) -> bool:
    if inspect.isclass(target):
        return True
    if hasattr(target, "predict") or not callable(target):
        return False
    first = next(iter(inspect.signature(target).parameters), "").strip("_")
    return first in _FACTORY_ARGUMENTS


def wrapped_by(wrap: Wrap | None, env: Layer) -> Layer:
    wrapped = env if wrap is None else wrap(env)
    if layers_of(wrapped)[-1] is not layers_of(env)[-1]:
        raise UserError(f"wrap returned {wrapped!r}: it must return the environment that it gets, wrapped")
    return wrapped


def own_copy(policy: Any) -> Any:
    """A ready-made object may have a memory, which seeds must not share. Functions copy as themselves."""
    # These keep their memory in `state`, and may hold a whole replay buffer.
    if is_sb3_model(policy):
        return policy
    try:
        return copy.deepcopy(policy)
    except Exception:
        message = f"{type(policy).__name__} cannot be copied, so all seeds share any memory that it keeps"
        warnings.warn(message, ScenarioWarning, stacklevel=2)
        return policy
