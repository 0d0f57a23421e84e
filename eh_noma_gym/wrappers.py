"""Wrappers that give actions or observations another form, and change nothing else."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from eh_noma_gym.kernels.numerics import Floats32, Integers
from eh_noma_gym.simulation.observation import Decoder, observation_space, scenario_behind
from eh_noma_gym.support.errors import UserError

_MOST_FLAT_ACTIONS = 2**24


class FlattenAction(gym.wrappers.TransformAction[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Turns a `MultiDiscrete` action into one `Discrete` choice, as a deep Q-network (DQN) needs.

    Action i stands for `np.unravel_index(i, nvec)`, so the last entry changes fastest. For a vector
    environment, use `gymnasium.wrappers.vector.VectorizeTransformAction(envs, FlattenAction)`.

    Args:
        env: An environment with a `MultiDiscrete` action, such as that of `control="user_levels"`.

    Examples:
        >>> from eh_noma_gym import EHEnv
        >>> FlattenAction(EHEnv(control="user_levels", num_users=3, power_levels=4)).action_space
        Discrete(64)
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        if isinstance(env, gym.vector.VectorEnv):
            raise UserError("for a vector environment, use VectorizeTransformAction(envs, FlattenAction)")
        if not isinstance(env.action_space, spaces.MultiDiscrete):
            raise UserError(
                f"FlattenAction needs a MultiDiscrete action, not {env.action_space}: set "
                "control='user_levels' or 'groups'"
            )
        choices = tuple(env.action_space.nvec.tolist())
        if (count := math.prod(choices)) > _MOST_FLAT_ACTIONS:
            raise UserError(
                f"the flat action would have more than {_MOST_FLAT_ACTIONS:,} choices: lower power_levels or "
                "num_users, or learn the MultiDiscrete action with PPO"
            )
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env, partial(_entries_of, choices), spaces.Discrete(count))


def _entries_of(choices: tuple[int, ...], action: Any) -> Integers:
    try:
        return np.array(np.unravel_index(np.reshape(action, ()), choices))
    except (TypeError, ValueError):
        raise UserError(f"the action must be one whole number from 0 to {math.prod(choices) - 1}") from None


class _NamedObservations:
    """What the single and the vector wrapper share."""

    env: Any

    def _start(self, inner: spaces.Space[Any]) -> spaces.Dict:
        self._decoder = Decoder(self.env)
        if inner != observation_space(self._decoder.scenario):
            raise UserError(
                f"{type(self).__name__} needs the environment's own observation, not {inner}: put it inside "
                "the wrappers that change the observation"
            )
        self._space = self._decoder.space
        return self._space

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Other parameters are refused, before anything changes, if their values could leave the bounds."""
        if isinstance(parameters := (options or {}).get("parameters"), Mapping):
            self._check_bounds(Decoder(self._decoder.scenario.replace(**parameters)))
        observation, info = self.env.reset(seed=seed, options=options)
        if (scenario := scenario_behind(self.env)) is not self._decoder.scenario:
            self._decoder = Decoder(scenario)
            self._check_bounds(self._decoder)
        return self._named(observation), info

    def _check_bounds(self, decoder: Decoder) -> None:
        for name, box in decoder.space.items():
            own = self._space.spaces.get(name, ())
            if isinstance(box, spaces.Box) and not (box.low in own and box.high in own):
                raise UserError(
                    f"these parameters would take {name} out of the bounds of {type(self).__name__}: make "
                    "the environment with the widest values, and narrow them at a reset"
                )

    def _named(self, observation: Any) -> dict[str, Floats32]:
        batch, named = np.shape(observation)[:-1], self._decoder.named(observation)
        return {
            name: named[name].astype(np.float32).reshape(*batch, *(box.shape or ()))
            for name, box in self._space.items()
        }


class DictObservation(
    _NamedObservations, gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs
):
    """Returns each observation as a dict in physical units, as `Decoder.named` does.

    The space is a `Dict` of float32 boxes with the true bounds. A single number has the shape (1,).

    Args:
        env: An environment whose observation no other wrapper has changed.

    Examples:
        >>> from eh_noma_gym import EHEnv
        >>> DictObservation(EHEnv()).reset(seed=0)[0]["battery_j"]
        array([5.], dtype=float32)
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        if isinstance(env, gym.vector.VectorEnv):
            raise UserError("for a vector environment, use VectorDictObservation")
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.observation_space = self._start(env.observation_space)

    def observation(self, observation: Any) -> dict[str, Floats32]:
        return self._named(observation)


class VectorDictObservation(_NamedObservations, gym.vector.VectorObservationWrapper):
    """`DictObservation` for a vector environment.

    Args:
        env: A Gymnasium vector environment with the default `autoreset_mode`.

    Examples:
        >>> from eh_noma_gym import EHVectorEnv
        >>> VectorDictObservation(EHVectorEnv(8)).reset(seed=0)[0]["gains"].shape
        (8, 4)
    """

    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(env, gym.vector.VectorEnv):
            raise UserError(
                "VectorDictObservation needs a vector environment of Gymnasium: use DictObservation"
            )
        if env.metadata.get("autoreset_mode") == gym.vector.AutoresetMode.SAME_STEP:
            raise UserError(
                "Gymnasium's observation wrappers need autoreset_mode='NextStep': leave it at that"
            )
        super().__init__(env)
        self.single_observation_space = self._start(env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def observations(self, observations: Any) -> Any:
        return self._named(observations)
