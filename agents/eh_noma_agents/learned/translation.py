"""From the action of a policy that chooses only the power, a level or the price to one of another control."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from eh_noma_agents.core.decision import OWN_ACTION, DecisionRunner
from eh_noma_agents.core.queues import SETTING_SIZE, read_queues, setting_of
from eh_noma_gym import NotCoveredError, Scenario, UserError
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot import controls
from eh_noma_gym.slot.curve import SAFE_MARGIN
from eh_noma_gym.slot.engine import Engine, action_space
from eh_noma_gym.slot.state import Slot

# The controls whose action says no more than a power does.
POWER_CONTROLS = ("power", "levels", "price")
PriceRange = tuple[float, float]


class _OwnControl(Record):
    """The fields of `Slot` by which the policy's own control reads an action; all 0 if it is the slot's."""

    asked_power: int
    power_step_w: float
    lowest_price: float
    highest_price: float
    num_entries: int
    gives_ranks: bool


_OWN_CONTROL, _OWN_SIZE = _OwnControl.dtype, _OwnControl.packed().size
TRANSLATION_SIZE = _OWN_SIZE + SETTING_SIZE


def check_control(control: object) -> None:
    if control not in POWER_CONTROLS:
        raise UserError(
            f"control={control!r} is not allowed for an agent: give one of {', '.join(POWER_CONTROLS)}, or "
            "leave it out for an agent that gives the scenario's own actions"
        )


def under_control(scenario: Scenario, control: str, power_levels: int | None = None) -> Scenario:
    """The same scenario with another control; `NotCoveredError` if the scenario does not allow it."""
    levels = scenario.power_levels if control == "levels" else scenario.added_defaults()["power_levels"]
    try:
        own = scenario.replace(control=control, power_levels=levels)
    except UserError as error:
        raise NotCoveredError(str(error)) from None
    return own if power_levels in (None, levels) else own.replace(power_levels=power_levels)


def price_range_of(scenario: Scenario) -> PriceRange | None:
    """None unless its actions are prices."""
    return controls.price_range(scenario) if scenario.control == "price" else None


class Translation:
    """Actions of `own` as actions of `scenario`, which differs from it in its control at most.

    Args:
        prices: The scale on which the policy learnt its prices. By default that of `own`.

    Attributes:
        is_needed: False if the actions mean the same in both.
    """

    def __init__(self, scenario: Scenario, own: Scenario, prices: PriceRange | None = None) -> None:
        self.scenario, self.own = scenario, own
        own_prices = controls.price_range(own)
        self.prices = prices or own_prices
        self._is_rescaled = not all(map(math.isclose, self.prices, own_prices))
        self._changes_control = (own.control, own.power_levels) != (scenario.control, scenario.power_levels)
        self.is_needed = self._changes_control or self._is_rescaled
        if self._changes_control and scenario.traffic is not None and own.control != "schedule":
            raise NotCoveredError(
                f"with traffic, actions of control={own.control!r} cannot become those of "
                f"control={scenario.control!r}: score the agent under its own control"
            )

    @property
    def keeps_the_score(self) -> bool:
        """Whether playing `own` gives the same results, to rounding."""
        return self.scenario.control in ("full", "power") and not self._is_rescaled

    @property
    def note(self) -> str:
        own, notes = self.own, []
        if self._changes_control and own.control == "schedule":
            return f"chooses only the ranks, and follows them as far as control={self.scenario.control!r} can"
        if self._changes_control:
            chosen = f"one of {own.power_levels} powers" if own.control == "levels" else f"the {own.control}"
            best = "power for that price" if own.control == "price" else "power allocation"
            notes.append(f"chooses only {chosen}, and the best {best} is applied")
        if self.is_needed and self.scenario.control not in ("full", "power"):
            notes.append(f"its power is rounded to what control={self.scenario.control!r} can ask for")
        if self._is_rescaled:
            lowest, highest = self.prices
            notes.append(f"its prices keep the scale of its training, {lowest:.3g} to {highest:.3g} nats/W")
        return "; ".join(notes)

    def constants(self) -> Floats:
        """For `translate`. They hold an address, so they are good in this process only."""
        if not self.is_needed:
            return np.zeros(TRANSLATION_SIZE)
        own, (lowest, highest) = self._own_engine.slot, self.prices
        scales = {"power_step_w": own.power_step_w, "lowest_price": lowest, "highest_price": highest}
        action = {"num_entries": own.num_entries, "gives_ranks": self.own.control == "schedule"}
        queues = np.zeros(SETTING_SIZE) if self.scenario.traffic is None else setting_of(self.scenario)
        return np.append(_OwnControl.packed(asked_power=own.asked_power, **scales, **action), queues)

    @cached_property
    def _own_engine(self) -> Engine:
        return Engine(self.own)

    @cached_property
    def _runner(self) -> DecisionRunner:
        return DecisionRunner(self.scenario, _given_action, chooses_power=True)

    @cached_property
    def _own_space(self) -> spaces.Space[Any]:
        return action_space(self.own)

    def __call__(self, observations: Floats, actions: Any) -> Any:
        """Of a batch."""
        if not self.is_needed:
            return actions
        entries = np.array(actions, np.float64, order="C").reshape(len(observations), -1)
        space = self._own_space
        is_valid = not np.isnan(entries).any()
        if isinstance(space, spaces.Discrete):
            is_valid = bool(np.isin(entries, np.arange(int(space.n))).all())
        if not is_valid or entries.shape[1] != math.prod(space.shape or ()):
            raise UserError(f"the agent's action is not in {space}, as control={self.own.control!r} asks")
        seen = self._runner.read(observations)
        return self._runner.decide(seen, observations, self.constants(), entries)[1]


@inlined
def translate(slot: Slot, observation: Floats, constants: Floats) -> float:
    """The decision for the policy's own action in `slot.entries`, which is read as its own control would."""
    own: _OwnControl = constants[:_OWN_SIZE].view(_OWN_CONTROL)[0]
    if own.gives_ranks:  # `controls.express` admits by them, so it needs the queues and the batteries' limits
        ranks = slot.scratch.decision[0]
        for user in range(slot.num_users):
            ranks[user] = slot.entries[user]
        read_queues(slot, observation, constants[_OWN_SIZE:])
        for user in range(slot.num_users):
            slot.entries[user] = ranks[user]
        return 0.0
    if not own.asked_power:
        return OWN_ACTION
    kept_action = slot.num_entries, slot.is_discrete
    if slot.is_uplink:  # its harvesting share is the last entry
        slot.num_entries, slot.is_discrete = own.num_entries, False
    kept = slot.asked_power, slot.power_step_w, slot.lowest_price, slot.highest_price
    slot.asked_power = own.asked_power
    slot.lowest_price, slot.highest_price = own.lowest_price, own.highest_price
    if own.power_step_w > 0.0:  # otherwise a price is answered among the scenario's levels, if it has any
        slot.power_step_w = own.power_step_w
    power_w = controls.asked_power(slot)
    slot.asked_power, slot.power_step_w, slot.lowest_price, slot.highest_price = kept
    slot.num_entries, slot.is_discrete = kept_action
    if slot.num_floors and power_w > 0.0:
        # It may be just enough for a floor, and float32 rounds both the observation and the action.
        power_w += SAFE_MARGIN * (power_w + 0.03 * slot.battery.max_power_w)
    return power_w


@kernel
def _given_action(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    for index in range(memory.size):
        slot.entries[index] = memory[index]
    return translate(slot, observation, constants)
