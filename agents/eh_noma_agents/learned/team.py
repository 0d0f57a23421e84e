"""Several policies that each play one agent of `eh_noma_gym.parallel_env`, scored as one."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from eh_noma_agents.core.base import scenario_of
from eh_noma_agents.core.wrapping.layers import Layer, layers_of
from eh_noma_agents.core.wrapping.members import JointEnv, MemberEnv
from eh_noma_agents.learned.agent import policy_path
from eh_noma_agents.learned.archive import is_model
from eh_noma_agents.learned.decider import Decider, Deciders, check_policy, is_factory, own_copy, wrapped_by
from eh_noma_agents.learned.device import Device, LocalPolicy
from eh_noma_agents.learned.preprocessing import Normaliser, is_sb3_model
from eh_noma_agents.learned.saved_model import SavedModel
from eh_noma_agents.settings import split_options
from eh_noma_gym import UserError
from eh_noma_gym.multiagent.roles import Roles
from eh_noma_gym.support.errors import require, unknown_name

_Wrap = Callable[[Any], Any]
# "schedule" and "layers" have the same spaces, so nothing else shows that a team runs under the wrong one.
_SCHEDULED = (
    "a central scheduler sets the powers under control='schedule', so these agents never collide. For "
    "devices that decide alone on a NOMA uplink, score the team with control='layers'"
)


class Team:
    """One policy for each agent of `parallel_env`, which together are scored as one agent.

    Give it to `benchmark`, `evaluate` or `make_agent`. Each member is prepared like a single agent: a model
    that still has its environment brings its `VecNormalize` and other vector wrappers. Each agent gets its
    own copy of its policy for each seed.

    Args:
        shared: The policy of every agent that is not named.
        wrap: A function that puts the wrappers of the training, such as SuperSuit's, around a PettingZoo
            environment. Or a dict with a function for each agent, which wraps that agent's own Gymnasium
            environment.
        normaliser: As in `make_agent`, for a saved or loaded model. With several models, a dict by agent.
        **policies: The policies by agent name. A name without its number, such as `relay` for `relay_0` and
            `relay_1`, stands for all such agents that are not named. A policy is a function of that agent's
            observation, an object with `predict`, the .zip of a stable-baselines3 model, or a run folder
            that was trained with network="local".

    Examples:
        >>> from eh_noma_agents import Team, evaluate
        >>> def send_when_charged(observation):
        ...     return [1.0 if observation[0] > 0.5 else -1.0]
        >>> evaluate(Team(device=send_when_charged), "EHUplink-v0", slots=20, seeds=2).reward.shape
        (2,)
    """

    def __init__(
        self,
        shared: Any = None,
        /,
        *,
        wrap: _Wrap | Mapping[str, _Wrap] | None = None,
        normaliser: Normaliser | Mapping[str, Normaliser] = None,
        **policies: Any,
    ) -> None:
        for function in wrap.values() if isinstance(wrap, Mapping) else [wrap] * (wrap is not None):
            if not callable(function):
                raise UserError(f"wrap={function!r} is not allowed: give a function of an environment")
        self.policies, self._wrap, self._normaliser = policies, wrap, normaliser
        self._shared = None if shared is None else _loaded("the shared policy", shared)
        self._named = {name: _loaded(name, policy) for name, policy in policies.items()}

    def __call__(self, env: Any) -> "_Members":
        roles = Roles(scenario := scenario_of(env))
        members = dict.fromkeys(roles.names, self._shared) if self._shared else {}
        members |= _by_agent(self._named, roles)
        roles.check_names(members, "policy")
        wraps = _by_agent(self._wrap, roles) if isinstance(self._wrap, Mapping) else {}
        wraps_all = callable(self._wrap)
        normalisers = dict.fromkeys(members, self._normaliser)
        if isinstance(self._normaliser, Mapping):
            normalisers = _by_agent(self._normaliser, roles)
        parallel, spaces = None, (roles.observation_spaces.__getitem__, roles.action_spaces.__getitem__)
        if callable(self._wrap):
            parallel = _parallel_view(env, self._wrap)
            spaces = parallel.observation_space, parallel.action_space
        deciders, models = {}, set()
        for name in roles.names:
            policy, normaliser = members[name]
            try:
                own = wrapped_by(wraps.get(name), MemberEnv(*(space(name) for space in spaces)))
                if isinstance(policy, LocalPolicy):
                    policy = policy.device(scenario, name)
                else:
                    policy = policy(own) if is_factory(policy) else own_copy(policy)
                if normaliser is None and (is_sb3_model(policy) or isinstance(self._normaliser, Mapping)):
                    normaliser = normalisers.get(name)
                    models.add(getattr(members[name][0], "name", id(members[name][0])))
                deciders[name] = Decider(policy, own, normaliser, wraps_all or name in wraps)
            except UserError as error:
                raise UserError(f"{name}: {error} (give wrap and normaliser to Team itself)") from None
        if self._normaliser is not None and not any(is_sb3_model(each.policy) for each in deciders.values()):
            raise UserError("normaliser is for models of stable-baselines3, and this Team has none")
        if len(models) > 1 and self._normaliser and not isinstance(self._normaliser, Mapping):
            raise UserError(
                "a normaliser belongs to one model, and this Team has several: give a dict by agent"
            )
        note = _SCHEDULED if scenario.control == "schedule" else ""
        if parallel is None and not any(each.driver.wrappers for each in deciders.values()):
            return _Members(deciders, env, roles, note)
        drivers = {name: each.driver for name, each in deciders.items()}
        return _Members(deciders, JointEnv(env, parallel or _parallel_view(env), drivers), None, note)


class _Members(Deciders):
    """One seed's team. With `roles` it plays the single agent's observation and action, and else dicts."""

    def __init__(self, deciders: dict[str, Decider], env: Layer, roles: Roles | None, team_note: str) -> None:
        self._deciders, self.env, self._roles = deciders, env, roles
        notes = {name: note for name, each in deciders.items() if (note := _note_of(each))}
        owners = {note: [name for name in notes if notes[name] == note] for note in notes.values()}
        parts = [team_note, *(f"{', '.join(names)}: {note}" for note, names in owners.items())]
        self.note = "; ".join(part for part in parts if part)

    def predict(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, None]:
        if np.any(episode_start):
            for decider in self._deciders.values():
                decider.forget()
        seen = observation if self._roles is None else self._roles.split(np.asarray(observation, np.float32))
        actions = {}
        for name, decide in self._deciders.items():
            try:
                actions[name] = decide(seen[name])
            except UserError as error:
                raise UserError(f"{name}: {error}") from None
        return (actions if self._roles is None else self._roles.join(actions)), None


def _note_of(member: Decider) -> str:
    return member.policy.agent.note if isinstance(member.policy, Device) else member.note


def _loaded(name: str, policy: Any) -> tuple[Any, Normaliser]:
    """The policy, and the normaliser that its path names, as in "mine.zip[normaliser=mine.pkl]"."""
    if isinstance(policy, str | os.PathLike):
        path, options = split_options(os.fspath(policy))
        for option in options.keys() - {"normaliser"}:
            raise unknown_name(f"option of {name}", option, ["normaliser"])
        if is_model(Path(path)):
            return SavedModel(Path(path)), options.get("normaliser")
        if Path(path).exists() and not options:
            return LocalPolicy(policy_path(Path(path))), None
    check_policy(policy, f"{name}={policy!r} is no policy")
    return policy, None


def _by_agent(given: Mapping[str, Any], roles: Roles) -> dict[str, Any]:
    kinds = {name: name.rstrip("0123456789").removesuffix("_") for name in roles.names}
    for name in given.keys() - {*kinds, *kinds.values()}:
        raise unknown_name("agent", name, roles.names)
    keys = {name: name if name in given else kind for name, kind in kinds.items()}
    return {name: given[key] for name, key in keys.items() if key in given}


def _parallel_view(env: Layer, wrap: _Wrap | None = None) -> Any:
    pettingzoo = require("pettingzoo", "multiagent")
    from eh_noma_gym.multiagent.env import EHParallelEnv

    if not isinstance(env, gym.Env):
        raise UserError("a Team with wrappers of its own cannot run under vector wrappers: pass one copy")
    view = EHParallelEnv.around(env)
    wrapped = view if wrap is None else wrap(view)
    if not isinstance(wrapped, pettingzoo.ParallelEnv) or layers_of(wrapped)[-1] is not view:
        raise UserError(
            f"wrap returned a {type(wrapped).__name__}: it must return the PettingZoo ParallelEnv that it "
            "gets, wrapped. Leave out the conversion to a vector environment"
        )
    return wrapped
