"""A user's agent that chooses only the power, a level or the price, in a scenario with another control."""

from typing import Any

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.wrapping.env_setup import listed
from eh_noma_agents.core.wrapping.layers import is_remote, layers_of
from eh_noma_agents.learned.external import ExternalAgent
from eh_noma_agents.learned.preprocessing import is_sb3_model
from eh_noma_agents.learned.translation import POWER_CONTROLS, Translation
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.kernels.numerics import Flags, Floats


class TranslatedAgent(Agent):
    """Gives the actions of `translation.scenario` for those of `inner`, an agent for `translation.own`.

    Attributes:
        stand_in: The agent to score in its place, if any. That one plays an environment of its own control,
            which it may wrap or fork.
    """

    def __init__(self, inner: Agent, translation: Translation) -> None:
        super().__init__(translation.scenario)
        self.inner, self.translation, self.causal = inner, translation, inner.causal
        self.note = "; ".join(note for note in (translation.note, inner.note) if note)
        self.stand_in: ExternalAgent | None = None
        if isinstance(inner, ExternalAgent) and translation.keeps_the_score:
            self.stand_in = inner.moved_to(inner.setup, None)
            self.stand_in.note = self.note
        elif isinstance(inner, ExternalAgent) and inner.wrappers:
            raise NotCoveredError(
                f"it acts through {listed(inner.wrappers)}, so its actions cannot be rounded or rescaled to "
                f"this scenario's control={self.scenario.control!r}: score it on the one that it was made for"
            )

    def act(self, observations: Floats) -> Any:
        inner = self.inner  # `predict` would cut a fraction off a user's level, which is to be refused
        is_external = isinstance(inner, ExternalAgent)
        actions = inner.act(observations) if is_external else inner.predict(observations)[0]
        return self.translation(observations, actions)

    def reset(self, seed: int | None = None) -> None:
        self.inner.reset(seed)

    def forget(self, rows: Flags) -> None:
        self.inner.forget(rows)


def known_scenario(target: object) -> Scenario | None:
    """The scenario that an agent or a live model was made for, if there it chose no more than a power."""
    if is_sb3_model(target) and (env := getattr(target, "env", None)) is not None:
        core = layers_of(env)[-1]
        made_for = None if is_remote(core) else getattr(core, "scenario", None)
    else:
        made_for = target.scenario if isinstance(target, Agent) else None
    return made_for if isinstance(made_for, Scenario) and made_for.control in POWER_CONTROLS else None
