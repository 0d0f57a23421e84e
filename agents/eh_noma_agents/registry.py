"""Agents by name."""

import inspect
import os
import re
from pathlib import Path
from typing import Any

from eh_noma_agents.core.base import Agent
from eh_noma_agents.experts.adaptive import AdaptiveAgent
from eh_noma_agents.experts.baselines import FixedFractionAgent, GreedyAgent, RandomAgent, RandomSplitAgent
from eh_noma_agents.experts.lyapunov import LyapunovAgent
from eh_noma_agents.experts.tuned import TunedLyapunovAgent
from eh_noma_agents.learned.agent import LearnedAgent
from eh_noma_agents.learned.external import external_agent, import_target
from eh_noma_agents.settings import parse_settings, split_list
from eh_noma_agents.yardsticks.optimal import OptimalAgent
from eh_noma_agents.yardsticks.oracle import OracleAgent
from eh_noma_gym.errors import unknown_name

AGENTS: dict[str, tuple[type[Agent], str]] = {
    "oracle": (OracleAgent, "non-causal: the offline optimum of a known sample path"),
    "optimal": (OptimalAgent, "the best causal policy when slots are independent"),
    "ppo": (LearnedAgent, "the trained PPO policy that ships for each id"),
    "lyapunov-tuned": (TunedLyapunovAgent, "the paper's policy with V and C searched for the scenario"),
    "adaptive": (AdaptiveAgent, "learns the price of energy as it runs, without statistics"),
    "lyapunov": (LyapunovAgent, "the paper's policy at V_max"),
    "fixed-fraction": (FixedFractionAgent, "spends a fixed fraction of the battery (Shaviv and Özgür)"),
    "greedy": (GreedyAgent, "spends all it can, with the best split (the paper's OPA)"),
    "random-split": (RandomSplitAgent, "spends all it can, with a random split (the paper's RPA)"),
    "random": (RandomAgent, "uniformly random actions"),
}
AGENT_NAMES = tuple(AGENTS)


def split_options(name: str) -> tuple[str, dict[str, Any]]:
    """ "lyapunov[V=0.05,C=9]" as the name and its options."""
    match = re.fullmatch(r"(.+?)\[(.*=.*)\]", name)
    if match is None or Path(name).exists():
        return name, {}
    return match[1], parse_settings(split_list(match[2]))


def make_agent(name: Any, env: Any, **options: Any) -> Agent:
    """An agent for `env`, which may be an environment, an id or a `Scenario`.

    Args:
        name: One of `AGENT_NAMES`; a run folder or policy file; `module:callable`; or such a callable, or
            an object with `predict`. A name may end in options, as in "lyapunov[V=0.05]".
        options: Keywords for the agent's class.
    """
    if not isinstance(name, str | os.PathLike):
        return external_agent(name, env, options)
    name, inline = split_options(os.fspath(name))
    options = {**inline, **options}
    if name in AGENTS:
        cls = AGENTS[name][0]
    elif Path(name).exists():
        cls, options = LearnedAgent, {"source": name, **options}
    elif ":" in name:
        return external_agent(import_target(name), env, options)
    else:
        raise unknown_name("agent or run folder", name, AGENTS)
    accepted = list(inspect.signature(cls).parameters)[1:]
    for option in options.keys() - set(accepted):
        raise unknown_name(f"option of {name}", option, accepted or ["none: it has no options"])
    return cls(env, **options)
