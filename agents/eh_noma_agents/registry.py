"""Agents by name."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from eh_noma_agents.core.base import Agent, scenario_of
from eh_noma_agents.core.compiled import options_of
from eh_noma_agents.core.wrapping.env_setup import EnvSetup, listed
from eh_noma_agents.experts.adaptive import AdaptiveAgent
from eh_noma_agents.experts.aloha import AlohaAgent
from eh_noma_agents.experts.baselines import FixedFractionAgent, GreedyAgent, RandomAgent, RandomSplitAgent
from eh_noma_agents.experts.lyapunov import LyapunovAgent
from eh_noma_agents.experts.relaxation.index import IndexAgent
from eh_noma_agents.experts.tuned import TunedLyapunovAgent
from eh_noma_agents.learned.agent import LearnedAgent, LearnedPriceAgent
from eh_noma_agents.learned.archive import checkpoint_state, is_model
from eh_noma_agents.learned.decider import Wrap, is_factory
from eh_noma_agents.learned.external import external_agent
from eh_noma_agents.learned.masks import mask_source
from eh_noma_agents.learned.saved_model import SavedModel
from eh_noma_agents.learned.translated import TranslatedAgent, known_scenario
from eh_noma_agents.learned.translation import Translation, check_control, price_range_of, under_control
from eh_noma_agents.settings import split_options
from eh_noma_agents.yardsticks.optimal import OptimalAgent
from eh_noma_agents.yardsticks.oracle import OracleAgent
from eh_noma_gym import Scenario
from eh_noma_gym.support.errors import UserError, unknown_name
from eh_noma_gym.support.importing import import_target

AGENTS: dict[str, tuple[type[Agent], str]] = {
    "oracle": (OracleAgent, "the offline optimum, which knows the future"),
    "optimal": (OptimalAgent, "the best policy that does not know the future"),
    "index": (IndexAgent, "with traffic: assigns the layers by a value function for each device"),
    "ppo": (LearnedAgent, "a trained neural network (PPO) that chooses the whole action"),
    "ppo-price": (LearnedPriceAgent, "a trained neural network (PPO) that chooses the price of power"),
    "lyapunov-tuned": (
        TunedLyapunovAgent,
        "the paper's Lyapunov policy, with V and C tuned for the scenario",
    ),
    "adaptive": (AdaptiveAgent, "learns to use its batteries while it runs, without statistics"),
    "lyapunov": (LyapunovAgent, "the paper's Lyapunov policy, with the paper's V and C"),
    "fixed-fraction": (FixedFractionAgent, "spends a fixed fraction of the battery (Shaviv and Özgür)"),
    "greedy": (GreedyAgent, "spends all it can, with the optimal allocation (the paper's OPA)"),
    "aloha": (AlohaAgent, "with traffic: tuned random access, for control='layers'"),
    "random-split": (RandomSplitAgent, "spends all it can, with a random allocation (the paper's RPA)"),
    "random": (RandomAgent, "uniformly random actions"),
}
# These are made only for traffic, so a loop over `AGENT_NAMES` on any other scenario does not meet them.
TRAFFIC_AGENT_NAMES = ("index", "aloha")
AGENT_NAMES = tuple(name for name in AGENTS if name not in TRAFFIC_AGENT_NAMES)
# Building these is most of their work.
SLOW_TO_BUILD = ("optimal", "lyapunov-tuned", "index", "aloha")


def names_built_in(name: str, has_traffic: bool) -> bool:
    """Without traffic, a user's run folder keeps the name of an agent for traffic."""
    return name in AGENT_NAMES or (name in AGENTS and (has_traffic or not Path(name).exists()))


def default_agents(scenario: Scenario) -> tuple[str, ...]:
    return AGENT_NAMES if scenario.traffic is None else tuple(AGENTS)


def make_agent(name: Any, env: Any, **options: Any) -> Agent:
    """Make an agent for an environment.

    A built-in agent refuses wrappers that change the meaning of observations or actions.

    Args:
        name: One of `AGENT_NAMES` or `TRAFFIC_AGENT_NAMES`; a run folder, policy file or model;
            `module:callable`; or such a callable, or an object with `predict`. A name may end in options,
            as in "lyapunov[V=0.05]".
        env: An environment with its wrappers, an environment id or a `Scenario`.
        **options: Keywords for the agent's class, and `wrap`: a function, or its `module:function`, that puts
            around an environment the wrappers that this agent was trained under. Your own model or
            function also takes `control` ("power", "levels" or "price") and `power_levels`, if its actions
            are of that kind and not the scenario's.

    Returns:
        An `Agent`, whose `predict` turns observations into actions.

    Examples:
        >>> make_agent("lyapunov[V=0.05]", "EHNoma-v0").V
        0.05
    """
    target: Any = name
    cls: type[Agent] | None = None
    if isinstance(name, str | os.PathLike):
        name, inline = split_options(os.fspath(name))
        options = {**inline, **options}
        if name in AGENTS and names_built_in(name, EnvSetup.of(env).scenario.traffic is not None):
            cls = AGENTS[name][0]
        elif Path(name).exists():
            cls, options = LearnedAgent, {"source": name, **options}
        elif ":" in name:
            target = import_target(name)
        else:
            raise unknown_name("agent or run folder", name, AGENTS)
    own_options = inspect.signature(target).parameters if cls is None and is_factory(target) else {}
    wrap = None if "wrap" in own_options else wrap_function(options.pop("wrap", None))
    takes_control = "source" in options if cls is not None else "control" not in own_options
    if takes_control and "control" in options:
        declared = options.pop("control"), options.pop("power_levels", None)
        return _with_control(_Named(name, cls, target, options), EnvSetup.of(env), wrap, *declared)
    return _build(_Named(name, cls, target, options), env, wrap)


class _Named(NamedTuple):
    """What a name stands for: one of our classes, or else a user's `target`."""

    name: Any
    cls: type[Agent] | None
    target: Any
    options: dict[str, Any]


def _build(named: _Named, env: Any, wrap: Wrap | None) -> Agent:
    name, cls, target, options = named._replace(options=dict(named.options))
    if cls is not None:
        check_options(name, cls, options)
        source = options.get("source")
        if wrap is None and source is None:
            return cls(env.scenario if isinstance(env, EnvSetup) else env, **options)
    setup = EnvSetup.of(env)
    if cls is not None:
        is_wrapped = wrap is not None or setup.wrappers or mask_source(setup.layers)
        model = Path(source) if is_wrapped and source is not None else None
        if model is not None and is_model(model) and not checkpoint_state(model):
            target = SavedModel(Path(options.pop("source")))
        else:
            target, options = cls(setup.scenario, **options), {}
    elif wrap is None and is_built_in(target):
        setup = setup.without_wrappers() if isinstance(env, EnvSetup) else EnvSetup(scenario_of(setup))
    if wrap is None and not setup.wrappers and (translation := _translation_known_to(target, setup)):
        inner = target.inner if isinstance(target, TranslatedAgent) else target
        own_setup = _setup_under(setup, translation.own)
        return TranslatedAgent(external_agent(inner, own_setup, None, options), translation)
    return external_agent(target, setup, wrap, options)


def _translation_known_to(target: Any, setup: EnvSetup) -> Translation | None:
    """For an agent or a live model that was made for another control, or for another scale of prices."""
    made_for = known_scenario(target.inner if isinstance(target, TranslatedAgent) else target)
    if made_for is None:
        return None
    own = under_control(setup.scenario, made_for.control, made_for.power_levels)
    prices = target.translation.prices if isinstance(target, TranslatedAgent) else price_range_of(made_for)
    translation = Translation(setup.scenario, own, prices)
    return translation if translation.is_needed else None


def _with_control(
    named: _Named, setup: EnvSetup, wrap: Wrap | None, control: str, power_levels: int | None
) -> Agent:
    """An agent whose actions are said to be of this control."""
    check_control(control)
    own = under_control(setup.scenario, control, power_levels)
    translation = Translation(setup.scenario, own)
    if not translation.is_needed:
        agent = inner = _build(named, setup, wrap)
    elif setup.wrappers and wrap is not None:
        raise UserError(
            f"control={control!r} and wrap cannot both go under {listed(setup.wrappers)}: pass the bare "
            "environment, and put all wrappers into wrap"
        )
    else:
        inner = _build(named, _setup_under(setup, own), wrap)
        agent = TranslatedAgent(inner, translation)
    if isinstance(inner, LearnedAgent | TranslatedAgent):
        known = inner.translation.own
        if (known.control, known.power_levels) != (own.control, own.power_levels):
            raise UserError(
                f"{named.name} knows its own control ({known.control!r}): leave control and power_levels out"
            )
        if isinstance(inner, TranslatedAgent) or inner.plays_blocks:
            return _build(named, setup, wrap)
    return external_agent(agent, setup, None, {}) if translation.is_needed and setup.wrappers else agent


def _setup_under(setup: EnvSetup, own: Scenario) -> EnvSetup:
    bare = setup.without_wrappers()
    bare.scenario = own
    return bare


def is_built_in(agent: object) -> bool:
    """Built-in agents are scored on the bare scenario, whatever wrappers the others play through."""
    classes = [cls for cls, _ in AGENTS.values()]
    return type(agent) in classes and getattr(agent, "source", None) is None


def check_options(name: str, cls: type[Agent], options: Mapping[str, Any]) -> None:
    accepted = [*options_of(cls), "wrap"]
    for option in options.keys() - set(accepted):
        raise unknown_name(f"option of {name}", option, accepted)


def wrap_function(given: Any) -> Wrap | None:
    wrap = import_target(given) if isinstance(given, str) and ":" in given else given
    if wrap is not None and not callable(wrap):
        raise UserError(
            f"wrap={given!r} is not allowed: give a function of an environment, or module:function"
        )
    function: Wrap | None = wrap
    return function
