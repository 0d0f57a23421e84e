"""What a stable-baselines3 model was trained under, and is lost if only its `predict` is called."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple

import gymnasium as gym

from eh_noma_agents.core.wrapping import layers as inspecting
from eh_noma_agents.core.wrapping.copying import stacked
from eh_noma_agents.core.wrapping.env_setup import EnvSetup, accepts, listed, same_space
from eh_noma_agents.core.wrapping.layers import Layer, active_names, is_sb3_wrapper, layers_of, name_of
from eh_noma_agents.core.wrapping.members import MemberEnv
from eh_noma_agents.learned.archive import reading
from eh_noma_agents.learned.masks import mask_source, takes_masks
from eh_noma_agents.learned.saved_model import LAST_OBSERVATIONS, SavedModel
from eh_noma_gym import EHEnv, ScenarioWarning, UserError

# The file that `VecNormalize.save` wrote, that object itself, or False for a model that needs none.
Normaliser = str | PathLike[str] | Layer | Literal[False] | None

_WRAP_FIX = "pass the environment with the wrappers that it was trained under, or give them as wrap=function"


class Prepared(NamedTuple):
    """The environment that a model plays, what is applied to its observations, and a caveat."""

    env: Layer
    normalise: Callable[[Any], Any] | None = None
    note: str = ""


def is_sb3_model(policy: object) -> bool:
    is_theirs = any(cls.__module__.startswith("stable_baselines3") for cls in type(policy).__mro__)
    return is_theirs or isinstance(policy, SavedModel)


def check_spaces(policy: object, name: str, observations: gym.Space[Any], actions: gym.Space[Any]) -> None:
    """Of the spaces that the policy declares. Equal shapes are not enough: Box(0, 1) is not Box(−1, 1)."""
    takes, gives = getattr(policy, "observation_space", None), getattr(policy, "action_space", None)
    sees_other = isinstance(takes, gym.Space) and not same_space(observations, takes)
    if sees_other or (isinstance(gives, gym.Space) and not accepts(actions, gives)):
        raise UserError(
            f"{name} takes observations {takes} and gives actions {gives}, but this environment has "
            f"{observations} and {actions}: use the scenario that it was trained on; {_WRAP_FIX}"
        )


def prepare(model: Any, env: Layer, normaliser: Normaliser, is_wrap_given: bool = False) -> Prepared:
    """Put a live model's own vector wrappers around `env`, and find its normaliser, or refuse."""
    name = model.name if isinstance(model, SavedModel) else f"this {name_of(model)}"
    played = layers_of(env)
    own = layers_of(model.env) if getattr(model, "env", None) is not None else []
    if isinstance(played[-1], MemberEnv):
        own = _outside_the_view(own, played[-1])
    elif own and hasattr(own[-1], "possible_agents"):
        raise UserError(
            f"{name} was trained for each of several agents: pass Team(model, wrap=function) as the agent"
        )
    missing = [layer for layer in filter(inspecting.is_active, own) if type(layer) not in map(type, played)]
    notes = [] if is_wrap_given else _notes_on_lost_wrappers(name, own, missing, played)
    vector = []
    for layer in filter(is_sb3_wrapper, missing):
        if not _is_vec_normalize(layer) or (normaliser is None and _normalises(layer)):
            vector.append(layer)
    for layer in filter(_is_vec_normalize, vector):
        is_new = any(each.count < layer.num_envs + 1 for each in inspecting.observation_statistics(layer))
        if is_new and model.num_timesteps:
            raise UserError(
                f"{name} was trained, but its VecNormalize is new and has no statistics: load the one from "
                "training with VecNormalize.load, or pass normaliser=FILE, or normaliser=False"
            )
    normalise, has_outer = None, vector and _is_vec_normalize(vector[0])
    if has_outer and same_space(vector[0].observation_space, model.observation_space):
        normalise = vector.pop(0).normalize_obs
    if vector:
        env = _under(vector, env, name)
    is_normalised = any(map(_normalises, layers_of(env)))
    if normaliser is not None and normaliser is not False:
        if is_normalised:
            raise UserError("the environment is under VecNormalize already: leave normaliser out")
        normalise = _read_normaliser(normaliser, model.observation_space)
    elif isinstance(model, SavedModel) and model.provenance is not None:
        normalise = model.normalise
    elif normaliser is None and not is_normalised and not any(map(_is_vec_normalize, own)):
        notes += _notes_on_lost_normaliser(model, name, bool(active_names(played)))
    if takes_masks(model) and mask_source(layers_of(env)) is None:
        if mask_source(own) is not None:
            raise UserError(
                f"{name} was trained with action masks, which this environment lacks: {_WRAP_FIX}"
            )
        notes.append(f"gets no action masks here, so it may choose forbidden actions: {_WRAP_FIX}")
    for note in notes:
        warnings.warn(f"{name} {note}", ScenarioWarning, stacklevel=2)
    return Prepared(env, normalise, "; ".join(notes))


def _outside_the_view(own: list[Layer], member: MemberEnv) -> list[Layer]:
    """A member may have learnt on the user's own view of one agent, for which `member` stands in."""
    for index, layer in reversed(list(enumerate(own))):
        fits = isinstance(layer, gym.Env) and same_space(layer.observation_space, member.observation_space)
        if fits and same_space(layer.action_space, member.action_space):
            return own[:index]
    return own


def _is_vec_normalize(layer: Layer) -> bool:
    return is_sb3_wrapper(layer) and "ret_rms" in vars(layer)


def _normalises(layer: Layer) -> bool:
    return _is_vec_normalize(layer) and bool(inspecting.observation_statistics(layer))


def _under(wrappers: list[Layer], env: Layer, name: str) -> Layer:
    names = listed([name_of(layer) for layer in wrappers])
    if not isinstance(env, gym.Env):
        raise UserError(f"{name} was trained under {names}, which this environment lacks: {_WRAP_FIX}")
    check_spaces(wrappers[-1].venv, f"{name}, under {names},", env.observation_space, env.action_space)
    return stacked(wrappers, env, {})


def _notes_on_lost_wrappers(
    name: str, own: list[Layer], missing: list[Layer], played: list[Layer]
) -> list[str]:
    """Gymnasium's wrappers may be the task itself, as a delay is, so they are never put on unasked."""
    names = [name_of(layer) for layer in missing if isinstance(layer, gym.Env)]
    names += ["PettingZoo wrappers"] * any(map(inspecting.is_pettingzoo_wrapper, missing))
    if own:
        names += [hidden for hidden in active_names(own[-1:]) if hidden not in active_names(played)]
    if not (lost := listed(names)):
        return []
    single = next((layer for layer in own if isinstance(layer, gym.Env)), None)
    is_ours = single is not None and isinstance(own[-1], EHEnv) and not isinstance(played[-1], MemberEnv)
    effect = EnvSetup(single).effect() if is_ours else "unknown"
    if effect == "other meaning" and not active_names(played):
        raise UserError(f"{name} was trained under {lost}, which this environment lacks: {_WRAP_FIX}")
    return [] if effect == "none" else [f"was trained under {lost}, and runs without"]


def _notes_on_lost_normaliser(model: Any, name: str, is_wrapped: bool) -> list[str]:
    was_normalised = _saw_normalised_observations(model, is_wrapped)
    if was_normalised:
        option = 'make_agent(model, env, normaliser="vecnormalize.pkl")'
        if isinstance(model, SavedModel):
            option = f"{name}[normaliser=vecnormalize.pkl]"
        raise UserError(
            f"{name} was trained on normalised observations: name the file of VecNormalize.save too, as in "
            f"{option}, or pass normaliser=False if it needs none"
        )
    if _is_only_a_network(model):
        return [
            "is only the network of a model, and runs without the model's VecNormalize, if it had one: pass "
            "the model itself, or normaliser=FILE, or normaliser=False"
        ]
    if was_normalised is None:
        return ["may have been trained on normalised observations: pass normaliser=FILE, or normaliser=False"]
    return []


def _is_only_a_network(model: Any) -> bool:
    return not (isinstance(model, SavedModel) or hasattr(model, "learn"))


def _saw_normalised_observations(model: Any, is_wrapped: bool) -> bool | None:
    """None if that cannot be told. A model has no flag for it, but keeps the last observation that it saw.

    `load(path, env)` erases that one. The observation before normalising stays: an on-policy model has it
    only under `VecNormalize`, an off-policy one always.
    """
    space, is_on_policy = getattr(model, "observation_space", None), not hasattr(model, "buffer_size")
    if hasattr(getattr(model, "policy", model), "power_curvature"):  # from `train`, which always normalises
        return True
    if _is_only_a_network(model):
        return None
    fix = "say how it was trained, with normaliser=FILE or normaliser=False"
    last, original = (inspecting.private(model, name, fix) for name in LAST_OBSERVATIONS)
    if any(_outside(space, last)):
        return not is_wrapped or (original is not None and not any(_outside(space, original)))
    if original is None:
        return False
    if last is None or not list(_outside(space, last)):
        knows_its_env = last is not None and getattr(model, "env", None) is not None
        return False if knows_its_env else is_on_policy or None
    # Within its space, though under VecNormalize: that normalised the rewards only, or it is chance.
    return None if is_on_policy else False


def _outside(space: Any, observations: Any) -> Iterator[bool]:
    """For each bounded part of the space, whether the observations leave it."""
    if isinstance(space, gym.spaces.Dict) and observations is not None:
        for key in space:
            yield from _outside(space[key], observations[key])
    elif isinstance(space, gym.spaces.Box) and observations is not None and space.bounded_below.any():
        yield bool(((observations < space.low - 1e-6) | (observations > space.high + 1e-6)).any())


def _read_normaliser(given: Normaliser, space: gym.Space[Any]) -> Callable[[Any], Any]:
    normaliser: Any = given
    if isinstance(given, str | PathLike):
        with Path(given).open("rb") as file, reading(Path(given), "a file of VecNormalize.save"):
            normaliser = pickle.load(file)
    if not hasattr(type(normaliser), "normalize_obs"):
        raise UserError(f"normaliser={given} is not allowed: give a VecNormalize, or the file of its save")
    if not same_space(normaliser.observation_space, space):
        raise UserError(
            f"the normaliser is for {normaliser.observation_space}, but the model takes {space}: name its "
            "own, or put it in its place among the wrappers with wrap=function"
        )
    normalise: Callable[[Any], Any] = normaliser.normalize_obs
    return normalise
