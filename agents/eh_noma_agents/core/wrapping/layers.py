"""What an environment is made of, from its outermost wrapper to its core. Nothing here imports torch."""

import re
from typing import Any

import gymnasium as gym

from eh_noma_gym import Scenario, UserError
from eh_noma_gym.scenario.ids import EPISODE_SLOTS

# An environment or wrapper of Gymnasium, single or vector, or of stable-baselines3: they share no base class.
Layer = Any

_LIBRARIES = {"gymnasium", "stable_baselines3", "eh_noma_gym", "eh_noma_agents", "builtins", "abc", "typing"}
_LIBRARIES |= {"pettingzoo", "supersuit"}
# These check, write files or draw, so a copy goes without them.
_MONITORS = {"PassiveEnvChecker", "RecordVideo", "HumanRendering", "RenderCollection"}
_MONITORS |= {"Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"}
_PASSIVE = _MONITORS | {"TimeLimit", "OrderEnforcing", "RecordEpisodeStatistics", "Autoreset"}
_PASSIVE |= {"RepeatedVecEnv", "SB3VecEnvWrapper"}
_READERS_OF_THE_LIMIT = {"TimeAwareObservation", "TimeFeatureWrapper"}
_PLAYING_METHODS = {"step", "reset", "step_async", "step_wait"}


def layers_of(env: Layer) -> list[Layer]:
    """Outermost first. Of a batch of separate environments, the first one is followed."""
    layers = [env]
    while True:
        own = getattr(env, "__dict__", {})
        if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
            env = env.env
        elif own.get("venv") is not None:
            env = env.venv
        elif copies := own.get("envs") or own.get("vec_envs"):  # the second is SuperSuit's, as is par_env
            env = copies[0]
        elif "par_env" in own:
            env = env.par_env
        elif getattr(env, "unwrapped", env) is not env:
            env = env.unwrapped
        else:
            return layers
        layers.append(env)


def name_of(layer: Layer) -> str:
    return type(layer).__name__


def private(owner: Any, name: str, fix: str = "install the versions in scripts/tested-versions.txt") -> Any:
    """An attribute that another library may drop without notice. A default would change a score."""
    if not hasattr(owner, name):
        raise UserError(f"this {name_of(owner)} has no attribute {name}, which eh-noma-gym needs: {fix}")
    return getattr(owner, name)


def is_sb3_wrapper(layer: Layer) -> bool:
    return "venv" in vars(layer)


def is_wrapper(layer: Layer) -> bool:
    return isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper) or is_sb3_wrapper(layer)


def is_remote(core: Layer) -> bool:
    """Whether the environments live in other processes."""
    return "processes" in getattr(core, "__dict__", {})


def is_monitor(layer: Layer) -> bool:
    return _is_from_a_library(type(layer)) and name_of(layer) in _MONITORS


def is_active(layer: Layer) -> bool:
    """Whether it may change what an agent sees, does or earns. A time limit is dealt with apart."""
    if is_wrapper(layer):
        return not (_is_from_a_library(type(layer)) and name_of(layer) in _PASSIVE)
    return is_pettingzoo_wrapper(layer) or bool(_PLAYING_METHODS & own_methods(layer))


def is_pettingzoo_wrapper(layer: Layer) -> bool:
    return not is_wrapper(layer) and hasattr(layer, "possible_agents") and layer.unwrapped is not layer


def own_methods(layer: Layer) -> set[str]:
    """The names that the user's classes define."""
    return {name for cls in type(layer).__mro__ if not _is_from_a_library(cls) for name in vars(cls)}


def _is_from_a_library(cls: type) -> bool:
    return cls.__module__.partition(".")[0] in _LIBRARIES


def active_names(layers: list[Layer]) -> list[str]:
    active = filter(is_active, layers)
    names = [name for layer in active for name in vars(layer).get("inner_wrappers", [name_of(layer)])]
    if is_remote(layers[-1]) and not layers[-1].closed:
        # Only text is fetched: a wrapper that cannot be pickled would kill the user's worker.
        ask = getattr(layers[-1], "env_method", None) or layers[-1].call
        inside = re.findall(r"<(\w+)(?=<| instance)", ask("__str__")[0])
        names += [name for name in inside if name not in _PASSIVE and name != "EHEnv"]
    return names


def observation_statistics(layer: Layer) -> list[Any]:
    """The running means with which it normalises observations, if it does."""
    statistics = vars(layer).get("obs_rms") if vars(layer).get("norm_obs", True) else None
    if statistics is None:
        return []
    return list(statistics.values()) if isinstance(statistics, dict) else [statistics]


def scenario_in(layers: list[Layer]) -> Scenario:
    core = layers[-1]
    if hasattr(core, "possible_agents"):
        raise UserError(
            "a PettingZoo environment has several agents: pass its `scenario`, and a Team as agent"
        )
    scenario = core.get_attr("scenario")[0] if is_remote(core) else getattr(core, "scenario", None)
    if not isinstance(scenario, Scenario):
        raise UserError(f"{name_of(layers[0])} is not an eh-noma-gym environment, id or Scenario")
    return scenario


def scenarios_of_copies(layer: Layer) -> list[Scenario]:
    """Empty unless it is a batch of separate environments."""
    if is_remote(layer):
        return list(layer.get_attr("scenario"))
    return [scenario_in(layers_of(env)) for env in vars(layer).get("envs") or ()]


def time_limits(layers: list[Layer]) -> dict[Layer, Any]:
    """The slots of each `TimeLimit` wrapper."""
    wrappers = [layer for layer in layers if isinstance(layer, gym.wrappers.TimeLimit)]
    return {wrapper: private(wrapper, "_max_episode_steps") for wrapper in wrappers}


def time_limit(layers: list[Layer]) -> int | None:
    """The slots after which an episode is cut off."""
    core, limits = layers[-1], list(time_limits(layers).values())
    if len(limits) > 1 and not reads_the_limit(layers):  # a second one is meant in place of the default
        limits = [limit for limit in limits if limit != EPISODE_SLOTS] or limits
    if is_remote(core):
        limits.append(getattr(core.get_attr("spec")[0], "max_episode_steps", None))
    limits.append(getattr(core, "max_episode_steps", None))
    return min((limit for limit in limits if limit is not None and limit > 0), default=None)


def reads_the_limit(layers: list[Layer]) -> bool:
    """Whether the observation tells the time within an episode, so that no limit may be lifted."""
    return any(name_of(layer) in _READERS_OF_THE_LIMIT for layer in layers)


def registered_id(layers: list[Layer]) -> str | None:
    core = layers[-1]
    spec = core.get_attr("spec")[0] if is_remote(core) else getattr(core, "spec", None)
    given = getattr(spec, "kwargs", {}).get("scenario")
    return given if isinstance(given, str) else None
