"""One playable copy of a user's environment, with all its wrappers."""

import copy
import types
from typing import Any

import gymnasium as gym

from eh_noma_agents.core.wrapping import layers as inspecting
from eh_noma_agents.core.wrapping.layers import Layer, is_active, is_sb3_wrapper, is_wrapper, name_of
from eh_noma_agents.core.wrapping.repeated import Repeated
from eh_noma_gym import EHEnv, UserError

_Memo = dict[int, Any]


def copy_of(layers: list[Layer], plain: gym.Env[Any, Any]) -> Layer:
    """`plain` is a new environment of the same scenario, which stands in for a batch of native copies."""
    core, memo = layers[-1], _Memo()
    if isinstance(core, EHEnv):
        env = memo[id(core)] = plain.unwrapped if type(core) is EHEnv else _deep_copy(core, core, memo)
        env.spec, env.render_mode = core.spec, None if core.render_mode == "human" else core.render_mode
        return stacked(layers[:-1], env, memo)
    if is_active(core):
        raise cannot_copy(name_of(core), "it is a batch of its own kind")
    return stacked(layers[:-1], plain, memo)


def stacked(layers: list[Layer], env: Layer, memo: _Memo) -> Layer:
    """Copies of these wrappers, outermost first, around `env`."""
    clones: list[Layer] = []
    for layer in reversed(layers):
        if is_wrapper(layer) and not inspecting.is_monitor(layer):
            inner = layer.venv if is_sb3_wrapper(layer) else layer.env
            if isinstance(env, gym.Env) and not isinstance(layer, gym.Env):
                if not is_active(layer):
                    memo[id(layer)] = env
                    continue
                env = _batch_for(layer, env)
            memo[id(inner)] = env
            env = _clone(layer, memo)
            clones.append(env)
        elif not is_wrapper(layer) and is_active(layer):
            raise cannot_copy(name_of(layer), "it is no wrapper of Gymnasium or stable-baselines3")
        memo[id(layer)] = env
    for clone in clones:
        for name, value in vars(clone).items():
            if isinstance(value, types.FunctionType):
                clone.__dict__[name] = _rebound(value, memo)
    return env


def cannot_copy(name: str, reason: str) -> UserError:
    return UserError(
        f"{name} cannot be copied for scoring ({reason}): pass the bare environment, and give the agent "
        "wrap=function, which builds its wrappers anew"
    )


def _batch_for(wrapper: Layer, env: gym.Env[Any, Any]) -> Layer:
    if not is_sb3_wrapper(wrapper):
        return Repeated(env, wrapper.num_envs)
    from eh_noma_agents.core.wrapping.repeated_sb3 import RepeatedVecEnv

    return RepeatedVecEnv(env, wrapper.num_envs)


def _clone(layer: Layer, memo: _Memo) -> Layer:
    """Attribute by attribute, since stable-baselines3's wrappers do not survive `deepcopy`."""
    clone = memo[id(layer)] = object.__new__(type(layer))
    for name, value in vars(layer).items():
        vars(clone)[name] = value if name == "class_attributes" else _deep_copy(value, layer, memo)
    return clone


def _deep_copy(value: Any, owner: Layer, memo: _Memo) -> Any:
    try:
        return copy.deepcopy(value, memo)
    except Exception as error:  # whatever the user's objects raise
        raise cannot_copy(name_of(owner), str(error)) from error


def _rebound(function: types.FunctionType, memo: _Memo) -> types.FunctionType:
    """`lambda obs: f(obs, env.unwrapped)` must read the copy, but `deepcopy` leaves functions as they are."""

    def copy_for(value: Any) -> Any:
        is_environment = isinstance(value, gym.Env | gym.vector.VectorEnv)
        return memo.get(id(value), value) if is_environment else value

    def rebound_cell(cell: types.CellType) -> types.CellType:
        try:
            value = cell.cell_contents
        except ValueError:  # not yet assigned
            return cell
        return cell if copy_for(value) is value else types.CellType(copy_for(value))

    known = function.__globals__
    copies = {name: copy_for(known[name]) for name in function.__code__.co_names if name in known}
    rebound = types.FunctionType(
        function.__code__,
        known | copies if any(copies[name] is not known[name] for name in copies) else known,
        function.__name__,
        tuple(map(copy_for, function.__defaults__ or ())),
        tuple(map(rebound_cell, function.__closure__ or ())),
    )
    rebound.__kwdefaults__ = function.__kwdefaults__
    return rebound
