"""An environment's set-up: a scenario, with whatever the user has put around it."""

import copy
from collections.abc import Mapping
from typing import Any, Literal

import gymnasium as gym
import numpy as np

from eh_noma_agents.core.wrapping import layers as inspecting
from eh_noma_agents.core.wrapping.copying import cannot_copy, copy_of
from eh_noma_agents.core.wrapping.driver import Driver
from eh_noma_agents.core.wrapping.layers import Layer
from eh_noma_gym import ENV_IDS, EHEnv, Scenario, UserError, make_scenario
from eh_noma_gym.scenario.ids import EPISODE_SLOTS

_PROBED_SLOTS = 32

Effect = Literal["none", "other observations", "other meaning", "unknown"]


class EnvSetup:
    """What was passed as `env`: an id, a `Scenario`, or any environment with one of ours at its core.

    Attributes:
        env_id: The id that it was made from, if that is known.
        wrappers: The names of the wrappers and subclasses that may change what an agent sees, does or earns.
        time_limit: The slots after which its episodes are cut off.
    """

    def __init__(self, env: Any, env_id: str | None = None) -> None:
        self.layers: list[Layer] = []
        self.wrappers: list[str] = []
        self.time_limit: int | None = EPISODE_SLOTS
        if isinstance(env, str | Scenario | Mapping):
            self.scenario = make_scenario(env)
            env_id = env if isinstance(env, str) else env_id
        else:
            self.layers = inspecting.layers_of(env)
            self.scenario = inspecting.scenario_in(self.layers)
            self.wrappers = inspecting.active_names(self.layers)
            self.time_limit = inspecting.time_limit(self.layers)
            env_id = inspecting.registered_id(self.layers)
        self.env_id = env_id and env_id.removeprefix("eh_noma_gym:")

    @classmethod
    def of(cls, env: Any) -> "EnvSetup":
        """The setup to score or train on. A batch must hold copies of one scenario."""
        if isinstance(env, EnvSetup):
            return env
        setup = cls(env)
        for layer in setup.layers:
            settings = [scenario.settings() for scenario in inspecting.scenarios_of_copies(layer)]
            if any(each != settings[0] for each in settings):
                raise UserError(
                    f"the copies in this {inspecting.name_of(layer)} have different scenarios: pass one "
                    "environment at a time"
                )
        return setup

    @property
    def name(self) -> str:
        """The id that it was made from; for a bare scenario, the id that it equals, if any."""
        equal = (env_id for env_id in ENV_IDS if make_scenario(env_id) == self.scenario)
        return self.env_id or next(equal, "custom")

    @property
    def episode_slots(self) -> int | None:
        """The time limit, unless it is only the default of `gym.make`, which `slots` replaces."""
        is_default = self.time_limit == EPISODE_SLOTS and not inspecting.reads_the_limit(self.layers)
        return None if is_default else self.time_limit

    def cuts_short(self, slots: int) -> bool:
        return self.episode_slots is not None and self.episode_slots < slots

    def without_wrappers(self) -> "EnvSetup":
        """The bare scenario, under the same time limit."""
        bare = copy.copy(self)
        bare.wrappers, bare.layers = [], []
        return bare

    def new_env(self) -> Layer:
        """A copy of the user's environment that holds a single simulator."""
        env_id, slots = self.env_id or _nearest_id(self.scenario), self.time_limit or EPISODE_SLOTS
        plain = gym.make(env_id, scenario=self.scenario, max_episode_steps=slots, disable_env_checker=True)
        core = self.layers[-1] if self.layers else None
        if not self.wrappers and (type(core) is EHEnv or not isinstance(core, EHEnv)):
            return plain
        if inspecting.is_remote(core) and (hidden := inspecting.active_names([core])):
            raise cannot_copy(hidden[0], "it runs in another process")
        return copy_of(self.layers, plain)

    def effect(self) -> Effect:
        """What the wrappers do to observations and actions, as a copy shows over a few slots."""
        if not self.wrappers:
            return "none"
        if any(map(inspecting.observation_statistics, self.layers)):
            return "other meaning"
        try:
            driver = Driver(self.new_env())
        except UserError:
            return "unknown"
        bare = EHEnv(self.scenario)
        if not accepts(driver.action_space, bare.action_space):
            return "other meaning"
        effect = _probe(driver, bare.action_space)
        keeps_space = same_space(driver.observation_space, bare.observation_space)
        return "other meaning" if effect == "other observations" and not keeps_space else effect

    def refuse_wrappers(self, user: str, fix: str) -> None:
        if self.wrappers:
            raise UserError(f"{user} runs without wrappers, and would drop {listed(self.wrappers)}: {fix}")


def listed(names: list[str]) -> str:
    return ", ".join(dict.fromkeys(names))


def same_space(one: gym.Space[Any], other: gym.Space[Any]) -> bool:
    """Equality, but for the precision of floats."""
    if isinstance(one, gym.spaces.Box) and isinstance(other, gym.spaces.Box):
        return one.shape == other.shape and bool(np.allclose([one.low, one.high], [other.low, other.high]))
    if isinstance(one, gym.spaces.Dict) and isinstance(other, gym.spaces.Dict):
        return set(one.keys()) == set(other.keys()) and all(same_space(one[key], other[key]) for key in one)
    return bool(one == other)


def accepts(offered: gym.Space[Any], actions: gym.Space[Any]) -> bool:
    """Whether `actions` mean the same in an action space. `ClipAction` only takes its bounds away."""
    if isinstance(offered, gym.spaces.Box) and np.isinf([offered.low, offered.high]).all():
        return isinstance(actions, gym.spaces.Box) and actions.shape == offered.shape
    return same_space(offered, actions)


def _probe(driver: Driver, actions: gym.Space[Any]) -> Effect:
    played: list[tuple[Any, Any]] = []
    driver.listen(lambda action, observation, *_: played.append((np.array(action), np.array(observation))))
    driver.reset(0)
    actions.seed(0)
    effect: Effect = "none"
    for _ in range(_PROBED_SLOTS):
        action = actions.sample()
        observation, has_ended = driver.step(copy.copy(action))
        if not played or not _is_close(action, played[-1][0]):
            return "other meaning"
        if not has_ended and not _is_close(observation, played[-1][1]):
            effect = "other observations"
    return effect


def _is_close(outer: Any, inner: Any) -> bool:
    is_array = not isinstance(outer, dict | tuple)
    return is_array and np.shape(outer) == inner.shape and bool(np.allclose(outer, inner, atol=1e-6))


def _nearest_id(scenario: Scenario) -> str:
    own = scenario.settings()

    def distance(env_id: str) -> int:
        return sum(own.get(name) != value for name, value in make_scenario(env_id).settings().items())

    return min(ENV_IDS, key=distance)
