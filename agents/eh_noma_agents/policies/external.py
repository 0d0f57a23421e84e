"""Users' own policies, named as `module:callable` or passed as objects."""

import importlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from eh_noma_agents.policies.base import Agent
from eh_noma_gym import UserError
from eh_noma_gym.errors import unknown_name
from eh_noma_gym.numerics import Flags, Floats

_FACTORY_ARGUMENTS = ("env", "environment")


def import_target(name: str) -> Any:
    """The object that `module:attribute` or `file.py:attribute` names. The current folder is searched too."""
    module_name, _, attribute = name.rpartition(":")
    folder = Path.cwd()
    if module_name.endswith(".py"):
        folder, module_name = Path(module_name).resolve().parent, Path(module_name).stem
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    try:
        target = importlib.import_module(module_name)
    except (ImportError, SyntaxError, TypeError, ValueError) as error:
        raise UserError(f"cannot import agent {name!r} (looked in {folder} too): {error}") from error
    for part in attribute.split("."):
        if not hasattr(target, part):
            raise unknown_name(f"name in {module_name}", part, [key for key in dir(target) if key[0] != "_"])
        target = getattr(target, part)
    return target


def external_agent(target: Any, env: Any, options: dict[str, Any]) -> Agent:
    """`target` is a policy (an object with `predict`, or a function of one observation) or makes one.

    A class, or a function whose first argument is called `env`, is called with an environment.
    """
    if not (callable(target) or hasattr(target, "predict")):
        raise UserError(f"{target!r} is no agent: give a function, a class or an object with predict")
    if not _is_factory(target):
        if options:
            raise UserError(f"this agent is ready-made and takes no options, but got {', '.join(options)}")
        return target if isinstance(target, Agent) else _OneAtATime(env, lambda _env: target)
    agent = _OneAtATime(env, lambda own_env: target(own_env, **options))
    return agent.policies[0] if isinstance(agent.policies[0], Agent) else agent


def _is_factory(target: Any) -> bool:
    if inspect.isclass(target):
        return True
    if hasattr(target, "predict"):
        return False
    first = next(iter(inspect.signature(target).parameters), "").strip("_")
    return first in _FACTORY_ARGUMENTS


class _OneAtATime(Agent):
    """Gives each row of a batch a policy of its own, since a user's may have a memory or take no batches."""

    def __init__(self, env: Any, factory: Callable[[Any], Any]) -> None:
        super().__init__(env)
        self._factory = factory
        self.policies = [self._new_policy()]
        self._states: dict[int, Any] = {}

    def _new_policy(self) -> Any:
        policy = self._factory(gym.make("EHNoma-v0", scenario=self.scenario))
        if not (callable(policy) or hasattr(policy, "predict")):
            raise UserError(
                f"the agent's factory returned {policy!r}: return a function or an object with predict"
            )
        for name in ("observation_space", "action_space"):
            theirs, ours = getattr(getattr(policy, name, None), "shape", None), getattr(self, name).shape
            if theirs not in (None, ours):
                raise UserError(
                    f"the model's {name} has shape {theirs}, but this scenario's has shape {ours}"
                )
        return policy

    def reset(self, seed: int | None = None) -> None:
        self.policies, self._states = [], {}

    def forget(self, rows: Flags) -> None:
        self._states = {
            row: state for row, state in self._states.items() if row < len(rows) and not rows[row]
        }

    def act(self, observations: Floats) -> Any:
        self.policies += [self._new_policy() for _ in range(len(observations) - len(self.policies))]
        return [
            self._act_once(row, observation)
            for row, observation in enumerate(observations.astype(np.float32))
        ]

    def _act_once(self, row: int, observation: Any) -> Any:
        policy = self.policies[row]
        if not hasattr(policy, "predict"):
            action = policy(observation)
        else:
            offered = {
                "state": self._states.get(row),
                "episode_start": np.array([row not in self._states]),
                "deterministic": True,
            }
            accepted = _keywords(type(policy), policy.predict)
            result = policy.predict(observation, **{key: offered[key] for key in accepted})
            action, self._states[row] = (
                result if isinstance(result, tuple) and len(result) == 2 else (result, None)
            )
        if np.shape(action) != self.action_space.shape:
            raise UserError(
                f"the agent returned shape {np.shape(action)}, but this scenario takes shape "
                f"{self.action_space.shape} (a function that builds an agent must call its argument 'env')"
            )
        return action


_KEYWORDS: dict[type, list[str]] = {}


def _keywords(owner: type, predict: Any) -> list[str]:
    """Which of stable-baselines3's keywords this `predict` takes."""
    if owner not in _KEYWORDS:
        parameters = inspect.signature(predict).parameters
        takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        names = ("state", "episode_start", "deterministic")
        _KEYWORDS[owner] = [name for name in names if takes_any or name in parameters]
    return _KEYWORDS[owner]
