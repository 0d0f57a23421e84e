"""What all agents have in common."""

import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from eh_noma_agents.core.wrapping.env_setup import EnvSetup, listed
from eh_noma_gym import NotCoveredError, Scenario, ScenarioWarning, UserError
from eh_noma_gym.kernels.numerics import Flags, Floats, Floats32
from eh_noma_gym.kernels.writable import restore
from eh_noma_gym.simulation.observation import action_space, observation_space

# Agents that are fitted to a scenario draw from seeds this far above any that a benchmark uses.
PRIVATE_SEEDS = 2**48


def scenario_of(env: Any) -> Scenario:
    """The scenario for an agent that takes the bare environment's observations and gives its actions.

    Wrappers that give those another meaning are refused.
    """
    setup = env if isinstance(env, EnvSetup) else EnvSetup(env)
    effect, names = setup.effect(), listed(setup.wrappers)
    if effect == "other meaning":
        raise UserError(
            f"this agent runs without wrappers, but under {names} observations or actions mean something "
            "else: build it on env.unwrapped and step that, or name it in benchmark(env, ...), which "
            "removes the wrappers for built-in agents"
        )
    if effect != "none":
        doing = "may change its observations or actions" if effect == "unknown" else "alters its observations"
        warnings.warn(f"this agent expects no wrappers, and {names} {doing}", ScenarioWarning, stacklevel=3)
    return setup.scenario


class Agent(ABC):
    """A policy for one scenario, with the `predict` of stable-baselines3. A subclass implements `act`.

    Args:
        env: An environment, an environment id or a `Scenario`.

    Attributes:
        causal: False for an agent that knows the future.
        note: A caveat that tables print beside the agent's result.
        supported_parts: The parts of the state that it accounts for. It refuses any other. None takes all.

    Examples:
        >>> import numpy as np
        >>> class FullPower(Agent):
        ...     def act(self, observations):
        ...         return np.ones((len(observations), *self.action_space.shape))
        >>> FullPower("EHNoma-v0").predict(np.zeros(6))[0].tolist()
        [1.0, 1.0, 1.0, 1.0, 1.0]
    """

    causal = True
    note = ""
    supported_parts: tuple[str, ...] | None = None

    def __init__(self, env: Any) -> None:
        self.scenario = scenario_of(env)
        known, parts = self.supported_parts, self.scenario.added_parts
        if known is not None and (others := [name for name in parts if name not in known]):
            raise NotCoveredError(
                f"{type(self).__name__} models the {' and '.join(known)} only, and not the part "
                f"{' or '.join(map(repr, others))}: compare with another built-in agent, or with your own"
            )
        self.observation_space = observation_space(self.scenario)
        self.action_space = action_space(self.scenario)

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore(self, state)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, None]:
        """The action for one observation or a batch.

        Args:
            observation: As the environment gave it.
            state: Not used. An agent with a memory keeps it itself, one for each row of the batch.
            episode_start: True for the rows in which an episode begins. The agent forgets their past.
            deterministic: Not used by the rule-based agents.

        Returns:
            The action or the batch of actions, and None.
        """
        observations = np.asarray(observation, dtype=np.float64)
        if observations.ndim > 2 or observations.shape[-1:] != self.observation_space.shape:
            raise UserError(
                f"the observation has shape {observations.shape}, but this agent's scenario gives shape "
                f"{self.observation_space.shape}, or a batch of those"
            )
        batch = np.require(observations.reshape(-1, observations.shape[-1]), requirements=["C", "W"])
        if not (batch.min(initial=0.0) >= 0.0 and batch.max(initial=0.0) <= 1.0):
            raise UserError("the observation is not within [0, 1]: pass it as the environment gave it")
        if episode_start is not None and np.any(episode_start):
            self.forget(np.broadcast_to(np.asarray(episode_start, dtype=np.bool_), len(batch)))
        actions = np.asarray(self.act(batch), dtype=self.action_space.dtype)
        return (actions if observations.ndim == 2 else actions[0]), None

    @abstractmethod
    def act(self, observations: Floats) -> Any:
        """Actions of shape (batch, action size) for observations of shape (batch, observation size)."""

    def reset(self, seed: int | None = None) -> None:  # noqa: B027 (most agents have nothing to reset)
        """Forget everything. Row i of the batches to come belongs to an environment seeded `seed` + i."""

    def forget(self, rows: Flags) -> None:  # noqa: B027
        """New episodes start in these rows of the batch."""
