"""Agents that choose only the total power; the best split follows from it."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.compiled import CompiledAgent
from eh_noma_agents.core.decision import DecisionRunner, Observed
from eh_noma_gym import NotCoveredError, Scenario, UserError
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.controls import control_of
from eh_noma_gym.slot.state import Slot

# The note of an agent that picks any power, under control="price" with a reward that is not concave.
PLAYS_NEAREST_POWER = "not exact: no price leads to some of its powers here, so it uses the nearest power"


class _SlotFields(NamedTuple):
    battery_j: Floats
    chargeable_j: Floats
    gains: Floats
    demands: Floats


class Slots(_SlotFields):
    """A batch of slots, with the users as they are observed. A demand is a floor in the scheme's own terms.

    Attributes:
        weights: The users' `rate_weights`, as shares of the highest.
    """

    weights: Floats | None = None


def check_exact(scenario: Scenario) -> None:
    """For yardsticks."""
    if shortfall := control_of(scenario).shortfall or scheme_of(scenario).best_use(scenario).shortfall:
        raise NotCoveredError(
            f"no optimum or bound is known: {shortfall}. Compare with lyapunov-tuned instead"
        )


def _one_power_is_not_enough(scenario: Scenario) -> NotCoveredError:
    if not scenario.users_have_batteries:
        return NotCoveredError(
            "a PowerAgent chooses one power, but with traffic an agent must also choose who is served: "
            "subclass Agent instead"
        )
    setting = "direction='uplink'" if scenario.is_uplink else f"access={scenario.access!r}"
    return NotCoveredError(
        f"a PowerAgent chooses one power, but with {setting} users have batteries of their own: "
        "subclass Agent instead, and give one power for each battery under control='power'"
    )


class PowerAgent(Agent):
    """An agent that chooses only the total power. The optimal power allocation is then applied.

    A subclass implements `powers_w`. It works under every `control`. Where the optimal allocation is not
    known, or the scenario has several batteries, making the agent raises `NotCoveredError`.

    Args:
        env: An environment, an environment id or a `Scenario`.
        grouping: Under hybrid access, how it groups the users: "best", "near-far", "adjacent" or "random".

    Attributes:
        is_yardstick: Whether its result stands for an optimum. It then refuses an approximate allocation.

    Examples:
        >>> from eh_noma_agents import evaluate
        >>> class TenthOfBattery(PowerAgent):
        ...     def powers_w(self, slots):
        ...         return 0.1 * slots.battery_j / self.scenario.slot_s
        >>> run = evaluate(TenthOfBattery("EHNoma-v0"), "EHNoma-v0", slots=1, seeds=1)
        >>> run.power_w.round(3).tolist()
        [0.5]
    """

    grouping, is_yardstick = "best", False
    _own_note, _scheme_note = "", ""

    def __init__(self, env: Any, grouping: str = "best") -> None:
        super().__init__(env)
        scenario, self.grouping = self.scenario, grouping
        if (scenario.users_have_batteries or scenario.traffic) and not self._decides_for_each_battery():
            raise _one_power_is_not_enough(scenario)
        best_use = scheme_of(scenario).with_grouping(scenario, grouping).best_use(scenario)
        if self.is_yardstick:
            self._check_exact()
        self._scheme_note = best_use.loophole if self.is_yardstick else best_use.shortfall
        self._scheme_note = self._scheme_note or control_of(scenario).shortfall

    def _check_exact(self) -> None:
        check_exact(self.scenario)

    def _decides_for_each_battery(self) -> bool:
        return False

    @property
    def note(self) -> str:
        return "; ".join(filter(None, (self._own_note, self._scheme_note)))

    @note.setter
    def note(self, words: str) -> None:
        self._own_note = words

    @abstractmethod
    def powers_w(self, slots: Slots) -> Floats:
        """The total radiated power for each slot of the batch. It is capped at what the battery can give."""

    @cached_property
    def _runner_of_powers(self) -> DecisionRunner:
        return DecisionRunner(self.scenario, _given_power, chooses_power=True, grouping=self.grouping)

    def act(self, observations: Floats) -> Any:
        runner = self._runner_of_powers
        seen = runner.read(observations)
        fields = seen.levels_j[:, 0], seen.chargeable_j[:, 0], seen.gains, seen.demands
        slots = Slots(*(each.copy() for each in fields))
        slots.weights = seen.weights.copy()
        powers_w = np.array(self.powers_w(slots), dtype=np.float64)
        if powers_w.shape != (len(observations),) or np.isnan(powers_w).any():
            raise UserError(f"powers_w must return one number for each of the {len(observations)} slots")
        _, actions = runner.decide(seen, observations, np.empty(0), np.maximum(powers_w, 0.0)[:, None])
        return actions


@kernel
def _given_power(slot: Slot, observation: Floats, constants: Floats, powers_w: Floats) -> float:
    return powers_w[0]


class CompiledPowerAgent(CompiledAgent, PowerAgent):
    """With one battery, a subclass may still replace `powers_w`, and call this one from it."""

    supported_parts: tuple[str, ...] | None = ("batteries",)

    def __init__(self, env: Any, grouping: str = "best", forward: bool = True) -> None:
        super().__init__(env, grouping)
        self._set_forward(forward)

    def _decides_for_each_battery(self) -> bool:
        return self.keeps("powers_w")

    def powers_w(self, slots: Slots) -> Floats:
        if self.scenario.users_have_batteries:
            raise _one_power_is_not_enough(self.scenario)
        weights = getattr(slots, "weights", None)
        if weights is None and self.scenario.has_unequal_weights:
            raise UserError("these slots have lost their weights: copy the attribute weights too")
        weights = np.ones_like(slots.demands) if weights is None else weights
        levels_j, chargeable_j = (np.reshape(each, (-1, 1)) for each in (slots.battery_j, slots.chargeable_j))
        seen = Observed(levels_j, chargeable_j, slots.gains, slots.demands, weights)
        return self._decide(seen, np.empty((len(weights), 0)))[0]

    def act(self, observations: Floats) -> Any:
        return (CompiledAgent if self.keeps("powers_w") else PowerAgent).act(self, observations)
