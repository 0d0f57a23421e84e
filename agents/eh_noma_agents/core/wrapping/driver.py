"""Playing one wrapped environment, whichever library's interface is outermost, and recording its slots."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
from gymnasium.vector.utils import batch_space, iterate

from eh_noma_agents.core.wrapping import layers as inspecting
from eh_noma_agents.core.wrapping.layers import Layer, name_of, observation_statistics, private
from eh_noma_agents.core.wrapping.repeated import repeated
from eh_noma_gym import EHEnv, UserError
from eh_noma_gym.scenario.ids import EPISODE_SLOTS

# Called with the action that reached the simulator, and the observation, reward and info that it gave.
Listener = Callable[[Any, Any, float, dict[str, Any]], None]


class InterferenceError(BaseException):
    """An agent stepped or reset the environment that is being played. Its `except` must not catch this."""


class Driver:
    """Takes over `env`, which must be nobody else's: it freezes the normalisers and lifts the default limit.

    Attributes:
        observation_space, action_space: Those of one copy, outside all wrappers.
        wrappers: The names of the layers that may change what an agent sees or does.
    """

    def __init__(self, env: Layer) -> None:
        self.env, self.layers = env, inspecting.layers_of(env)
        self.wrappers = inspecting.active_names(self.layers)
        self.observation_space: gym.Space[Any] = _single(env, "observation_space")
        self.action_space: gym.Space[Any] = _single(env, "action_space")
        self._is_playing = False
        limits = {} if inspecting.reads_the_limit(self.layers) else inspecting.time_limits(self.layers)
        self._lifted = [layer for layer, slots in limits.items() if slots == EPISODE_SLOTS]
        if not isinstance(env, gym.Env):
            self._observations = batch_space(self.observation_space, env.num_envs)
        for layer in self.layers:
            _freeze(layer)

    def listen(self, listener: Listener) -> None:
        """Report each slot beneath every wrapper, and beneath a subclass's own `step`."""
        core, driver = self.layers[-1], self

        class Monitored(EHEnv):
            # A planner's copies have this class too, and are not reported.
            def step(self, action: Any) -> Any:
                if self is core and not driver._is_playing:
                    raise InterferenceError
                result = super().step(action)
                if self is core:
                    listener(action, result[0], result[1], result[4])
                return result

            def reset(self, **arguments: Any) -> Any:
                if self is core and not driver._is_playing:
                    raise InterferenceError
                return super().reset(**arguments)

        bases = (Monitored,) if type(core) is EHEnv else (type(core), Monitored)
        core.__class__ = type(name_of(core), bases, {})

    def reset(self, seed: int | None) -> Any:
        self._is_playing = True
        if isinstance(self.env, gym.Env | gym.vector.VectorEnv):
            observation = self.env.reset(seed=seed)[0]
        else:
            self.env.seed(seed)
            observation = self.env.reset()
        self._is_playing = False
        return observation if isinstance(self.env, gym.Env) else self._first(observation)

    def step(self, action: Any) -> tuple[Any, bool]:
        """The next observation, and whether it is the first of a new episode."""
        env, self._is_playing = self.env, True
        for limit in self._lifted:  # it stays in place, so that a planner's copy still ends its episodes
            private(limit, "_elapsed_steps")
            limit._elapsed_steps = 0
        if isinstance(env, gym.Env):
            observation, _, terminated, truncated, _ = env.step(action)
            has_ended, resets_itself = bool(terminated or truncated), False
        else:
            observations, _, *ends, _ = env.step(repeated(self.action_space, action, env.num_envs))
            observation, has_ended = self._first(observations), any(end[0] for end in ends)
            mode = env.metadata.get("autoreset_mode") if isinstance(env, gym.vector.VectorEnv) else None
            resets_itself = mode in (None, gym.vector.AutoresetMode.SAME_STEP)
        self._is_playing = False
        return self.reset(None) if has_ended and not resets_itself else observation, has_ended

    def _first(self, observations: Any) -> Any:
        return next(iter(iterate(self._observations, observations)))


def _single(env: Layer, space: str) -> Any:
    return getattr(env, f"single_{space}" if isinstance(env, gym.vector.VectorEnv) else space)


def _freeze(layer: Layer) -> None:
    """Running statistics would make a seed's score depend on what was played before it."""
    switch = "training" if "ret_rms" in vars(layer) else "_update_running_mean"
    if (switch in vars(layer) or "update_running_mean" in dir(layer)) and private(layer, switch):
        if any(statistics.count < 1.0 for statistics in observation_statistics(layer)):
            raise UserError(
                f"{name_of(layer)} has seen no observation, and is frozen while scoring: give it the "
                "statistics from training (its obs_rms, or VecNormalize.load)"
            )
        setattr(layer, switch, False)
