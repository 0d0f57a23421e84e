"""Users' own policies, named as `module:callable` or passed as objects."""

import copy
import hashlib
import importlib
import importlib.util
import inspect
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from eh_noma_agents.core.base import Agent, scenario_of
from eh_noma_gym import ScenarioWarning, UserError
from eh_noma_gym.errors import unknown_name
from eh_noma_gym.numerics import Flags, Floats

_FACTORY_ARGUMENTS = ("env", "environment")


def import_target(name: str) -> Any:
    """The object that `module:attribute` or `file.py:attribute` names. The current folder is searched too."""
    module_name, _, attribute = name.rpartition(":")
    file = Path(module_name).resolve() if module_name.endswith(".py") else None
    folder = Path.cwd() if file is None else file.parent
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    try:
        target: Any = importlib.import_module(module_name) if file is None else _import_file(file)
    except (ImportError, SyntaxError, TypeError, ValueError, OSError) as error:
        raise UserError(f"cannot import agent {name!r} (looked in {folder} too): {error}") from error
    for part in attribute.split("."):
        if not hasattr(target, part):
            raise unknown_name(f"name in {module_name}", part, [key for key in dir(target) if key[0] != "_"])
        target = getattr(target, part)
    return target


def _import_file(file: Path) -> ModuleType:
    """Under a name made from its path and content, since two folders may each hold a policy.py."""
    name = f"{file.stem}.{hashlib.sha256(bytes(file) + file.read_bytes()).hexdigest()[:12]}"
    if name not in sys.modules:
        spec: Any = importlib.util.spec_from_file_location(name, file)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def external_agent(target: Any, env: Any, options: dict[str, Any]) -> Agent:
    """`target` is a policy (an object with `predict`, or a function of one observation) or makes one.

    A class, or a function whose first argument is called `env`, is called with an environment.
    """
    if not (callable(target) or hasattr(target, "predict")):
        raise UserError(f"{target!r} is no agent: give a function, a class or an object with predict")
    if _is_factory(target):
        takes_env = bool(inspect.signature(target).parameters)
        _check_call(target, takes_env, options, "an environment and the options given")
        agent = _OneAtATime(env, lambda own_env: target(*[own_env][:takes_env], **options))
        return agent.policies[0] if isinstance(agent.policies[0], Agent) else agent
    if options:
        raise UserError(f"this agent is ready-made and takes no options, but got {', '.join(options)}")
    if isinstance(target, Agent):
        if target.scenario != scenario_of(env):
            message = (
                f"this {type(target).__name__} was built for another scenario than the one that it plays"
            )
            warnings.warn(message, ScenarioWarning, stacklevel=3)
        return target
    _check_call(getattr(target, "predict", target), 1, {}, "one observation")
    return _OneAtATime(env, lambda _env: _own_copy(target))


def _check_call(function: Any, arguments: int, options: dict[str, Any], meaning: str) -> None:
    try:
        inspect.signature(function).bind(*[None] * arguments, **options)
    except TypeError as error:
        raise UserError(f"{getattr(function, '__name__', function)} must take {meaning}: {error}") from None


def _own_copy(policy: Any) -> Any:
    """A ready-made object may have a memory, which seeds must not share. Functions copy as themselves."""
    # These keep their memory in `state`, and may hold a whole replay buffer.
    if any(base.__module__.startswith("stable_baselines3") for base in type(policy).__mro__):
        return policy
    try:
        return copy.deepcopy(policy)
    except Exception:
        message = f"{type(policy).__name__} cannot be copied, so all seeds share any memory that it keeps"
        warnings.warn(message, ScenarioWarning, stacklevel=2)
        return policy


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
