"""The base of the built-in agents' forms for scenarios with relays."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from eh_noma_agents.core.compiled import RELAY_FORMS, CompiledAgent
from eh_noma_agents.core.decision import DecisionRunner
from eh_noma_gym import UserError
from eh_noma_gym.slot.access import scheme_of

A = TypeVar("A", bound=type[CompiledAgent])


def stands_for(agent: type[CompiledAgent]) -> Callable[[A], A]:
    """Make `agent(env)` give the decorated class where the scenario has relays."""

    def register(form: A) -> A:
        RELAY_FORMS[agent] = form
        agent.register(form)
        return form

    return register


class RelayAgent(CompiledAgent):
    """Its decision returns the transmitter's power, and leaves the relays' in their records.

    Args:
        forward: If False the relays stay silent: the baseline without cooperation.
    """

    def __init__(self, env: Any, forward: bool = True) -> None:
        super().__init__(env)
        if not isinstance(forward, bool | np.bool_):
            raise UserError(f"forward={forward!r} is not allowed: it must be True or False")
        self.forward = bool(forward)
        if self.chooses_power:
            scheme_of(self.scenario).best_use(self.scenario)

    @cached_property
    def runner(self) -> DecisionRunner:
        return DecisionRunner(self.scenario, self.decision, self.chooses_power, forward=self.forward)
