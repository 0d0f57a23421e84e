"""A PettingZoo environment as one Gymnasium environment for each agent, so that each can have wrappers."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
from gymnasium.spaces import Dict

from eh_noma_agents.core.wrapping.driver import Driver
from eh_noma_agents.core.wrapping.layers import name_of
from eh_noma_gym import UserError


class MemberEnv(gym.Env[Any, Any]):
    """One agent's spaces. A `JointEnv` sets `observation` and `play`, and ends the episodes."""

    observation: Any
    play: Callable[[Any], tuple[Any, float, dict[str, Any]]]

    def __init__(self, observation_space: gym.Space[Any], action_space: gym.Space[Any]) -> None:
        self.observation_space, self.action_space = observation_space, action_space

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        return self.observation, {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, info = self.play(action)
        return observation, reward, False, False, info


class JointEnv(gym.Wrapper[Any, Any, Any, Any]):
    """Takes and gives dicts by agent, outside each agent's wrappers.

    A wrapper's `step` changes the action and then waits for the observation, which needs everyone's action.
    So the steps nest: each `MemberEnv` steps the next agent, and the last one steps `parallel`.

    Args:
        parallel: A PettingZoo environment that plays `env`.
        drivers: By agent, each around a `MemberEnv`.

    Attributes:
        inner_wrappers: The names of the wrappers that it holds.
    """

    def __init__(self, env: gym.Env[Any, Any], parallel: Any, drivers: dict[str, Driver]) -> None:
        super().__init__(env)
        self._parallel, self._drivers = parallel, drivers
        self.observation_space = Dict({key: each.observation_space for key, each in drivers.items()})
        self.action_space = Dict({key: each.action_space for key, each in drivers.items()})
        self.inner_wrappers = ["PettingZoo wrappers"] * (parallel.unwrapped is not parallel)
        self.inner_wrappers += [name for each in drivers.values() for name in each.wrappers]

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observations = self._parallel.reset(seed=seed, options=options)[0]
        for name, driver in self._drivers.items():
            driver.layers[-1].observation = observations[name]
        return {name: driver.reset(seed) for name, driver in self._drivers.items()}, {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        names, observations = list(self._drivers), {}
        inner_actions: dict[str, Any] = {}
        result: list[dict[str, Any]] = []

        def step_from(index: int) -> None:
            if index == len(names):
                result.extend(self._parallel.step(inner_actions))
                return
            name, driver = names[index], self._drivers[names[index]]

            def play(inner_action: Any) -> tuple[Any, float, dict[str, Any]]:
                if name in inner_actions:
                    raise _out_of_step(name, driver)
                inner_actions[name] = inner_action
                step_from(index + 1)
                return result[0][name], result[1][name], result[4][name]

            driver.layers[-1].play = play
            observations[name], has_ended = driver.step(action[name])
            if has_ended or name not in inner_actions:
                raise _out_of_step(name, driver)

        step_from(0)
        return observations, 0.0, all(result[2].values()), all(result[3].values()), {}


def _out_of_step(name: str, driver: Driver) -> UserError:
    return UserError(
        f"the {name_of(driver.env)} of {name} must play one slot in each step and end no episode, since all "
        "agents act together: wrap the whole PettingZoo environment instead"
    )
