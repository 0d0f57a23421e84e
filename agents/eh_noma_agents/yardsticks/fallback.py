"""The base of `optimal` and `oracle`: a special solver where one applies, and else the general one."""

from collections.abc import Callable
from typing import Any

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.power_agent import CompiledPowerAgent, Slots
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.kernels.numerics import Floats


class Yardstick(CompiledPowerAgent):
    """`supported_parts` are the special solvers'. The general one takes any part that it models."""

    is_yardstick = True
    general: Any = None

    def _choose_solver(
        self, env: Any, forward: bool, check: Callable[[Scenario], None], general: Callable[[Scenario], Agent]
    ) -> None:
        """Sets `general`, unless a special solver passes `check`. A refusal gives the reasons of both."""
        reason = ""
        try:
            super().__init__(env, forward=forward)
            if not self._needs_general_solver():
                return check(self.scenario)
        except NotCoveredError as error:
            if not hasattr(self, "scenario") or not forward:
                raise
            reason = "" if self._needs_general_solver() else str(error)
            self.supported_parts = None
            Agent.__init__(self, self.scenario)
        try:
            if not forward:
                raise NotCoveredError("the general solver does not take forward=False")
            self.general = general(self.scenario)
        except NotCoveredError as error:
            # If slots have memory, the general solver has nothing to add to the special one's reason.
            is_news = not reason or self.scenario.independent
            raise NotCoveredError(
                f"{reason}. Also, {error}".removeprefix(". Also, ") if is_news else reason
            ) from None
        self._own_note, self._scheme_note = self.general.note, ""

    def _needs_general_solver(self) -> bool:
        return bool(self.scenario.reward or self.scenario.added_parts)

    @property
    def plays_blocks(self) -> bool:
        return self.general is None and super().plays_blocks

    def act(self, observations: Floats) -> Any:
        if self.general is None:
            return super().act(observations)
        actions = self.general.act(observations)
        return actions if self.action_space.shape else actions[:, 0]

    def powers_w(self, slots: Slots) -> Floats:
        if self.general is not None:
            raise NotCoveredError("the general solver gives whole actions, and no power alone: call predict")
        return super().powers_w(slots)

    def reset(self, seed: int | None = None) -> None:
        if self.general is None:
            super().reset(seed)
        else:
            self.general.reset(seed)
