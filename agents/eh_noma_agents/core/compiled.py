"""The base of the built-in agents, whose decision is a kernel."""

import inspect
from functools import cached_property
from typing import Any

import numpy as np

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.decision import Decision, DecisionRunner, Observed
from eh_noma_gym.kernels.numerics import Flags, Floats
from eh_noma_gym.support.errors import UserError


def options_of(cls: type[Agent]) -> list[str]:
    return list(inspect.signature(cls.__init__).parameters)[2:]


class CompiledAgent(Agent):
    """`predict` and the play of whole blocks both run `decision`, so they give the same results.

    Attributes:
        chooses_power: Whether the decision needs the best use of a slot.
        grouping: The rule by which that best use groups the users.
        forward: False if it leaves the users' batteries unused: the baseline without cooperation.
        foresees: Whether it chooses a harvesting share by the arrivals of `Foresight`.
        plans_on_downlink: Whether it decides for a single device as it would on the downlink.
    """

    decision: Decision
    chooses_power = True
    grouping, forward, foresees, plans_on_downlink = "best", True, False, False
    _memories: Floats | None = None

    def _set_forward(self, forward: bool) -> None:
        if not isinstance(forward, bool | np.bool_):
            raise UserError(f"forward={forward!r} is not allowed: it must be True or False")
        if not forward and not self.scenario.is_cooperative:
            raise UserError(
                "forward has no meaning without cooperation: leave it out, or set access='cooperative'"
            )
        self.forward = bool(forward)

    def constants(self) -> Floats:
        """Asked for anew each time, so that a changed attribute takes effect."""
        return np.empty(0)

    def new_memories(self, rows: int) -> Floats:
        """One row for each row of a batch, at the start of its episode."""
        return np.empty((rows, 0))

    def check_memories(self, memories: Floats) -> None:
        """Raise for what a kernel could only note."""

    def memories(self, rows: int) -> Floats:
        if self._memories is None or len(self._memories) != rows:
            self._memories = self.new_memories(rows)
        return self._memories

    def reset(self, seed: int | None = None) -> None:
        self._memories = None

    def forget(self, rows: Flags) -> None:
        if self._memories is not None and len(self._memories) == len(rows):
            self._memories[rows] = self.new_memories(len(rows))[rows]

    @cached_property
    def runner(self) -> DecisionRunner:
        """Made on first use, since that compiles the kernels."""
        options = self.chooses_power, self.grouping, self.forward, self.foresees, self.plans_on_downlink
        return DecisionRunner(self.scenario, self.decision, *options)

    def act(self, observations: Floats) -> Any:
        return self._decide(self.runner.read(observations), observations)[1]

    def _decide(self, seen: Observed, observations: Floats) -> tuple[Floats, Any]:
        memories = self.memories(len(observations))
        decided = self.runner.decide(seen, observations, self.constants(), memories)
        self.check_memories(memories)
        return decided

    def keeps(self, *methods: str) -> bool:
        """Whether none of these methods was replaced by a user's subclass, or on the object."""
        found = (getattr(self, name, None) for name in methods)
        return all(method is None or _is_ours(method) for method in found)

    @property
    def plays_blocks(self) -> bool:
        """Whether running `decision` is all that `predict` does."""
        return self.keeps("predict", "act", "powers_w")


def _is_ours(method: object) -> bool:
    return getattr(getattr(method, "__func__", None), "__module__", "").startswith("eh_noma_agents.")
