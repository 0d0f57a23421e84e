"""What all agents have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from eh_noma_gym import Scenario, UserError, make_scenario
from eh_noma_gym.numerics import Flags, Floats, Floats32
from eh_noma_gym.observation import action_space, observation_space

# Agents that study a scenario draw from seeds this far above any that a benchmark uses.
PRIVATE_SEEDS = 2**48


def scenario_of(env: Any) -> Scenario:
    """The scenario of an id, or of an environment however it is wrapped or vectorised."""
    if isinstance(env, str | Scenario | Mapping):
        return make_scenario(env)
    scenario = getattr(getattr(env, "unwrapped", env), "scenario", None)
    if scenario is None and hasattr(env, "unwrapped") and hasattr(env.unwrapped, "get_attr"):
        scenario = env.unwrapped.get_attr("scenario")[0]
    if not isinstance(scenario, Scenario):
        raise UserError(f"{type(env).__name__} is not an eh-noma-gym environment, id or Scenario")
    return scenario


class Agent(ABC):
    """A policy for one scenario, with stable-baselines3's `predict`. Subclasses implement `act`.

    Attributes:
        causal: False for an agent that knows the future.
        note: A caveat that tables print beside the agent's result.
    """

    causal = True
    note = ""

    def __init__(self, env: Any) -> None:
        self.scenario = scenario_of(env)
        self.observation_space = observation_space(self.scenario)
        self.action_space = action_space(self.scenario)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, None]:
        """The action for one observation or a batch.

        An agent with a memory keeps it itself, one for each row of the batch, so the state is always None.
        It forgets where `episode_start` is true, and on `reset`.
        """
        observations = np.asarray(observation, dtype=np.float64)
        if observations.ndim > 2 or observations.shape[-1:] != self.observation_space.shape:
            raise UserError(
                f"the observation has shape {observations.shape}, but this agent's scenario gives shape "
                f"{self.observation_space.shape}, or a batch of those"
            )
        batch = np.ascontiguousarray(observations.reshape(-1, observations.shape[-1]))
        if not (batch.min(initial=0.0) >= 0.0 and batch.max(initial=0.0) <= 1.0):
            raise UserError("the observation is not within [0, 1]: pass it as the environment gave it")
        if episode_start is not None and np.any(episode_start):
            self.forget(np.broadcast_to(np.asarray(episode_start, dtype=np.bool_), len(batch)))
        actions = np.asarray(self.act(batch), dtype=np.float32)
        return (actions if observations.ndim == 2 else actions[0]), None

    @abstractmethod
    def act(self, observations: Floats) -> Any:
        """Actions of shape (batch, action size) for observations of shape (batch, observation size)."""

    def reset(self, seed: int | None = None) -> None:  # noqa: B027 (most agents have nothing to reset)
        """Forget everything. Row i of the batches to come belongs to an environment seeded `seed` + i."""

    def forget(self, rows: Flags) -> None:  # noqa: B027
        """New episodes start in these rows of the batch."""
