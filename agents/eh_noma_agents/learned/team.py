"""Several policies that each play one agent of `eh_noma_gym.parallel_env`, scored as one."""

import inspect
from typing import Any

import numpy as np

from eh_noma_agents.core.base import scenario_of
from eh_noma_agents.learned.external import own_copy
from eh_noma_gym import UserError
from eh_noma_gym.kernels.numerics import Flags, Floats, Floats32
from eh_noma_gym.roles import Roles


class Team:
    """Give it to `benchmark`, `evaluate` or `make_agent` as one agent.

    Args:
        policies: By agent, as in `Team(transmitter=f, relay_0=g, relay_1=h)`; `relay` stands for every relay
            that is not named. Each is a function of that agent's observation, or an object with `predict`.
            Every agent and seed plays a copy of its own.
    """

    def __init__(self, **policies: Any) -> None:
        for name, policy in policies.items():
            if not (callable(policy) or hasattr(policy, "predict")):
                raise UserError(f"{name}={policy!r} is no policy: give a function or an object with predict")
        self.policies = policies

    def __call__(self, env: Any) -> "_Players":
        roles, policies = Roles(scenario_of(env)), dict(self.policies)
        if (shared := policies.pop("relay", None)) is not None:
            policies = dict.fromkeys(roles.names[1:], shared) | policies
        roles.check_names(policies, "policy")
        return _Players(roles, {name: own_copy(policy) for name, policy in policies.items()})


class _Players:
    """One seed's team. Its state is that of each member."""

    def __init__(self, roles: Roles, policies: dict[str, Any]) -> None:
        self._roles, self._policies = roles, policies
        self._keywords = {
            name: inspect.signature(policy.predict).parameters
            for name, policy in policies.items()
            if hasattr(policy, "predict")
        }

    def predict(
        self, observation: Floats32, state: dict[str, Any] | None = None, episode_start: Flags | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        actions, states = {}, dict(state or {})
        for name, own in self._roles.split(np.asarray(observation, np.float32)).items():
            if name not in self._keywords:
                actions[name] = self._policies[name](own)
                continue
            offered = {"state": states.get(name), "episode_start": episode_start, "deterministic": True}
            taken = self._keywords[name]
            takes_any = any(each.kind is each.VAR_KEYWORD for each in taken.values())
            result = self._policies[name].predict(
                own, **{key: value for key, value in offered.items() if takes_any or key in taken}
            )
            actions[name], states[name] = (
                result if isinstance(result, tuple) and len(result) == 2 else (result, None)
            )
        return self._roles.join(actions), states
