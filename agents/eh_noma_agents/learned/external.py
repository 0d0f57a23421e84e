"""Users' own policies, in the environment that they are meant for."""

import copy
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.wrapping.driver import Driver
from eh_noma_agents.core.wrapping.env_setup import EnvSetup, accepts, listed, same_space
from eh_noma_agents.core.wrapping.layers import Layer, layers_of, name_of, observation_statistics
from eh_noma_agents.learned.decider import Decider, Wrap, check_policy, is_factory, own_copy, wrapped_by
from eh_noma_agents.learned.preprocessing import Normaliser, check_spaces, is_sb3_model
from eh_noma_gym import ScenarioWarning, UserError
from eh_noma_gym.kernels.numerics import Flags, Floats


def external_agent(target: Any, setup: EnvSetup, wrap: Wrap | None, options: dict[str, Any]) -> Agent:
    """`target` is a policy (an object with `predict`, or a function of one observation) or makes one.

    A class, or a function whose first argument is called `env`, is called with an environment.
    """
    check_policy(target, f"{target!r} is no agent")
    is_bare = wrap is None and not setup.wrappers
    if is_factory(target):
        takes_env = bool(inspect.signature(target).parameters)
        _check_call(target, takes_env, options, "an environment and the options given")
        agent = ExternalAgent(setup, lambda env: target(*[env][:takes_env], **options), wrap)
        return agent.first_policy if is_bare and isinstance(agent.first_policy, Agent) else agent
    normaliser = options.pop("normaliser", None) if is_sb3_model(target) else None
    if options:
        raise UserError(f"this agent is ready-made and takes no options, but got {', '.join(options)}")
    if isinstance(target, ExternalAgent):
        return target.moved_to(setup, wrap)
    if isinstance(target, Agent):
        _warn_of_other_scenario(target, setup)
        return target if is_bare else ExternalAgent(setup, lambda _env: target, wrap)
    _check_call(getattr(target, "predict", target), 1, {}, "one observation")
    return ExternalAgent(setup, lambda _env: own_copy(target), wrap, normaliser)


class ExternalAgent(Agent):
    """Gives each seed, or row of a batch, a policy and a copy of the environment of its own.

    A user's policy may have a memory or take no batches. `predict` works in the spaces of `setup`.

    Attributes:
        wrappers: All that it plays through: the setup's, those of `wrap`, and a live model's own.
    """

    observation_space: Any
    action_space: Any

    def __init__(
        self,
        setup: EnvSetup,
        factory: Callable[[Layer], Any],
        wrap: Wrap | None = None,
        normaliser: Normaliser = None,
    ) -> None:
        super().__init__(setup.scenario)
        self.setup, self._factory, self._wrap, self._normaliser = setup, factory, wrap, normaliser
        first = self.new_decider()
        self.first_policy, self._deciders = first.policy, [first]
        self._seed: int | None = None
        driver, self.wrappers = first.driver, first.driver.wrappers
        self.observation_space, self.action_space = driver.observation_space, driver.action_space
        notes = [driver.wrappers and f"acts through {listed(driver.wrappers)}", first.note]
        if isinstance(first.policy, Agent):
            self.causal = first.policy.causal
            notes.append(first.policy.note)
        self.note = "; ".join(note for note in notes if note)

    def moved_to(self, setup: EnvSetup, wrap: Wrap | None) -> "ExternalAgent":
        """The same agent for another setup. On a bare one it keeps the wrappers that it was made for."""
        _warn_of_other_scenario(self, setup)
        if self.setup.wrappers and not setup.wrappers and wrap is None:
            if setup.scenario != self.scenario or setup.episode_slots != self.setup.episode_slots:
                raise UserError(
                    f"this agent was made for an environment under {listed(self.setup.wrappers)}: score it "
                    "on that one, or give its wrappers as wrap=function"
                )
            return self
        return ExternalAgent(setup, self._factory, wrap or self._wrap, self._normaliser)

    def new_decider(self, shows_played_env: bool = True) -> Decider:
        """A factory gets the very environment that is played, so that it can fork it, or else a spare one."""
        env = self._new_env()
        policy = self._factory(env if shows_played_env else self._new_env())
        if shows_played_env and layers_of(env)[-1].scenario != self.scenario:
            env = self._new_env()
        decider = Decider(policy, env, self._normaliser, self._wrap is not None)
        driver = decider.driver
        if isinstance(policy, ExternalAgent):
            check_spaces(policy, "this agent", driver.observation_space, driver.action_space)
        elif isinstance(policy, Agent):
            _check_takes_bare(policy, driver, self.setup)
        return decider

    def _new_env(self) -> Layer:
        return wrapped_by(self._wrap, self.setup.new_env())

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        if self.wrappers != self.setup.wrappers:
            raise UserError(
                f"this agent acts through {listed(self.wrappers)}, which predict cannot step: score it "
                "with evaluate or benchmark, or wrap the environment yourself and pass that to make_agent"
            )
        if not self.setup.wrappers:
            return super().predict(observation, state, episode_start, deterministic)
        rows = _rows_in(self.observation_space, observation)
        batch = [observation]
        if rows is not None:
            batch = list(iterate(batch_space(self.observation_space, rows), observation))
        if episode_start is not None:
            self.forget(np.broadcast_to(np.asarray(episode_start, dtype=np.bool_), len(batch)))
        actions, space = self._decide(batch), self.action_space
        action = actions[0] if rows is None else concatenate(space, actions, create_empty_array(space, rows))
        return action, None

    def act(self, observations: Floats) -> Any:
        return self._decide(list(observations.astype(np.float32)))

    def reset(self, seed: int | None = None) -> None:
        self._deciders, self._seed = [], seed

    def forget(self, rows: Flags) -> None:
        for decider, starts in zip(self._deciders, rows, strict=False):
            if starts:
                decider.forget()

    def _decide(self, observations: list[Any]) -> list[Any]:
        for row in range(len(self._deciders), len(observations)):
            decider = self.new_decider()
            is_shared = any(each.policy is decider.policy for each in self._deciders)
            if is_shared and isinstance(decider.policy, Agent):
                decider.policy = copy.deepcopy(decider.policy)
            decider.start(None if self._seed is None else self._seed + row)
            self._deciders.append(decider)
        if any(decider.masks is not None for decider in self._deciders):
            raise UserError(
                "this agent needs the action masks of the environment that it acts in, which predict cannot "
                "see: score it with evaluate or benchmark, or call your model's predict with action_masks"
            )
        return [decide(row) for decide, row in zip(self._deciders, observations, strict=False)]


def _rows_in(space: gym.Space[Any], observation: Any) -> int | None:
    """The size of a batch, or None for a single observation."""
    if isinstance(space, gym.spaces.Dict | gym.spaces.Tuple):
        key = next(iter(space.keys())) if isinstance(space, gym.spaces.Dict) else 0
        return _rows_in(space[key], observation[key])  # type: ignore[index]
    return len(observation) if space.shape is not None and np.ndim(observation) > len(space.shape) else None


def _check_takes_bare(agent: Agent, driver: Driver, setup: EnvSetup) -> None:
    """An `Agent` decodes observations as the bare scenario gives them."""
    if not driver.wrappers:
        if agent.scenario != setup.scenario:
            check_spaces(agent, f"this {name_of(agent)}", driver.observation_space, driver.action_space)
        return
    fits = same_space(driver.observation_space, agent.observation_space)
    fits = fits and accepts(driver.action_space, agent.action_space)
    if not fits or any(map(observation_statistics, driver.layers)):
        raise UserError(
            f"{name_of(agent)} takes the scenario's own observations and actions, which "
            f"{listed(driver.wrappers)} changes: pass the environment without wrappers, and give "
            "wrap=function only to the agents that need it"
        )
    if not agent.causal:
        raise UserError(f"{name_of(agent)} plans without wrappers: run it without {listed(driver.wrappers)}")


def _warn_of_other_scenario(agent: Agent, setup: EnvSetup) -> None:
    if agent.scenario != setup.scenario:
        message = f"this {name_of(agent)} was built for another scenario than the one that it is run on"
        warnings.warn(message, ScenarioWarning, stacklevel=4)


def _check_call(function: Any, arguments: int, options: dict[str, Any], meaning: str) -> None:
    try:
        inspect.signature(function).bind(*[None] * arguments, **options)
    except TypeError as error:
        raise UserError(f"{getattr(function, '__name__', function)} must take {meaning}: {error}") from None
