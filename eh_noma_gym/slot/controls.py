"""The kinds of action: each is one class, chosen by `control=`."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.methods import kernel_method
from eh_noma_gym.kernels.numerics import clip
from eh_noma_gym.slot import curve, projection
from eh_noma_gym.slot import interface as scheme
from eh_noma_gym.slot.battery import Battery, capacity_j
from eh_noma_gym.slot.interface import ControlKernels, Scheme
from eh_noma_gym.slot.projection import ENTRY_STEP
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.errors import UserError, unknown_name

# Just enough that a power at the end of a piece serves that piece's users.
_PRICE_MARGIN = 1e-8
# An entry nearer than this to a jump of the answer leaves its side to the rounding of the observation.
_CLEAR_OF_JUMP = 2e-5


@kernel_method
def play(slot: Slot) -> float:
    """Play the action in `slot.entries`: fill in `slot.served`, and return the total power."""
    raise NotImplementedError


@kernel_method
def asked_power(slot: Slot) -> float:
    """The total power that the action in `slot.entries` asks for, within the battery's limit.

    What it asks of any other batteries is left in their `power_w`.
    """
    raise NotImplementedError


@kernel_method
def express(slot: Slot, power_w: float) -> None:
    """Write into `slot.entries` the action that comes nearest to this power with the best split.

    The powers of any other batteries are taken from their `power_w`.
    """


class Control(ABC):
    """One kind of action.

    Attributes:
        applies_best_split: Whether the environment, and not the agent, splits the power.
        answers_prices: Whether playing it needs `curve.best_response`.
        shortfall: Why `express` may fall short of the best split, if it may. Experts say so.
    """

    applies_best_split = True
    answers_prices = False
    shortfall = ""

    @abstractmethod
    def kernels(self, rules: Rules, access: Scheme) -> ControlKernels: ...

    def space(self, rules: Rules, access: Scheme) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (scheme.num_batteries(access, rules) + rules.shares_slot,), np.float32)

    def power_step_w(self, rules: Rules) -> float:
        """The distance between two powers that can be asked for; 0 if any can."""
        return 0.0

    def check(self, rules: Rules, access: Scheme) -> None:
        """Raise a `UserError` if the scenario cannot be played with this control."""
        if not self.power_step_w(rules) and rules.power_levels != Rules.model_fields["power_levels"].default:
            raise UserError(
                f"power_levels has no effect with control={rules.control!r}: set control='levels' or "
                "'user_levels'"
            )
        if self.applies_best_split:
            try:
                access.best_use(rules)
            except UserError as error:
                raise UserError(
                    f"control={rules.control!r} needs the best power allocation, but {error}"
                ) from None


class FullControl(Control):
    """The total power and the weights of its split."""

    applies_best_split = False

    def kernels(self, rules: Rules, access: Scheme) -> ControlKernels:
        return ControlKernels(access.projection(rules).project, projection.asked_power, _express_split)

    def space(self, rules: Rules, access: Scheme) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (access.num_entries(rules),), np.float32)


class PowerControl(Control):
    """The total power."""

    def kernels(self, rules: Rules, access: Scheme) -> ControlKernels:
        return ControlKernels(play_best_split, projection.asked_power, express_power)


class LevelsControl(Control):
    """One of `power_levels` total powers, evenly spaced from 0 to P_max."""

    def kernels(self, rules: Rules, access: Scheme) -> ControlKernels:
        return ControlKernels(play_best_split, power_of_level, express_level)

    def space(self, rules: Rules, access: Scheme) -> spaces.Space[Any]:
        return spaces.Discrete(rules.power_levels)

    def power_step_w(self, rules: Rules) -> float:
        return float(np.max(rules.max_power_w)) / (rules.power_levels - 1)


class PriceControl(Control):
    """A price of power, on a logarithmic scale over `price_range`. At −1 power is free."""

    answers_prices = True

    def kernels(self, rules: Rules, access: Scheme) -> ControlKernels:
        return ControlKernels(play_best_split, _power_of_price, _express_price)


class SenderControl(Control):
    """With traffic: for each user a rank or a layer from 1 to `max_senders`, or 0 for silence."""

    applies_best_split = False

    def kernels(self, rules: Rules, access: Scheme) -> ControlKernels:
        raise NotImplementedError("a scheme with traffic has its own kernels for every control")

    def space(self, rules: Rules, access: Scheme) -> spaces.Space[Any]:
        return spaces.MultiDiscrete([1 + rules.most_senders] * rules.num_users)

    def check(self, rules: Rules, access: Scheme) -> None:
        super().check(rules, access)
        if rules.control == "layers" and not (rules.is_uplink and rules.access == "noma"):
            raise UserError(
                "control='layers' needs direction='uplink' and access='noma': use control='schedule'"
            )
        if rules.traffic is None:
            raise UserError(f"control={rules.control!r} sends packets: give traffic=, as in traffic={{}}")
        for name, default in (("harvest_time", "always"), ("decoding", "strongest")):
            if getattr(rules, name) != default:
                raise UserError(
                    f"control={rules.control!r} needs {name}={default!r}: set that, or use control='power'"
                )


CONTROLS: dict[str, Control] = {
    "full": FullControl(),
    "power": PowerControl(),
    "levels": LevelsControl(),
    "price": PriceControl(),
    "schedule": SenderControl(),
    "layers": SenderControl(),
}


def control_of(rules: Rules) -> Control:
    if rules.control not in CONTROLS:
        raise unknown_name("control", rules.control, CONTROLS)
    return CONTROLS[rules.control]


def price_range(rules: Rules) -> tuple[float, float]:
    """In nats per watt drawn: a price that is low even for weak gains, and one at which nothing pays.

    It is the scale of control="price", so it is part of the dynamics and must not change.
    """
    weak_gain, top_w, weight = rules.weak_gain, float(np.max(rules.max_power_w)), float(rules.weights.max())
    lowest = 0.01 * weak_gain / (1.0 + weak_gain * top_w) * weight
    lowest *= top_w / rules.drawn_w(top_w)
    lowest /= rules.num_users if rules.objective == "min_rate" else 1
    if rules.has_floors:
        weight += rules.outage_penalty / float(rules.min_rates[rules.min_rates > 0].min())
    return lowest, 1.01 * (rules.max_gain * weight) * rules.amplifier_efficiency


@kernel
def play_best_split(slot: Slot) -> float:
    asked_w = asked_power(slot)
    return projection.transmit(slot, curve.spend(slot, asked_w), asked_w)


@inlined
def power_entry(battery: Battery, power_w: float, available_w: float) -> float:
    """Rounds down, so that float32 never makes an agent overspend; but a plan to spend all is rounded up."""
    wakes_circuit_for_nothing = battery.circuit_power_w > 0.0 and min(power_w, available_w) <= 0.0
    if power_w >= available_w and not wakes_circuit_for_nothing:
        unseen_w = 2.0 * ENTRY_STEP * (capacity_j(battery) / battery.slot_s + battery.max_power_w)
        power_w = available_w + unseen_w
    share = 0.0 if wakes_circuit_for_nothing else min(max(power_w, 0.0) / battery.max_power_w, 1.0)
    return math.floor(2.0 * share / ENTRY_STEP) * ENTRY_STEP - 1.0


@kernel
def express_power(slot: Slot, power_w: float) -> None:
    slot.entries[0] = power_entry(slot.battery, power_w, slot.battery.available_w)


@kernel
def _express_split(slot: Slot, power_w: float) -> None:
    express_power(slot, power_w)
    curve.spend(slot, projection.asked_power(slot))
    scheme.describe(slot, slot.served)


@kernel
def power_of_level(slot: Slot) -> float:
    return min(slot.entries[0] * slot.power_step_w, slot.battery.available_w)


@kernel
def express_level(slot: Slot, power_w: float) -> None:
    """Rounds down, unless the plan is to spend all of a battery that was observed in float32."""
    spends_all = power_w * (1.0 + 1e-6) >= slot.battery.available_w > 0.0
    level = max(min(power_w, slot.battery.available_w), 0.0) / slot.power_step_w
    slot.entries[0] = math.ceil(level - 1e-6) if spends_all else math.floor(level + 1e-6)


@inlined
def price_of(slot: Slot, entry: float) -> float:
    if entry <= -1.0:
        return 0.0
    return slot.lowest_price * (slot.highest_price / slot.lowest_price) ** projection.unit_interval(entry)


@inlined
def price_entry(slot: Slot, price: float) -> float:
    """The inverse of `price_of`, within its range."""
    if price <= 0.0 or price == math.inf:
        return -1.0 if price <= 0.0 else 1.0
    share = math.log(price / slot.lowest_price) / math.log(slot.highest_price / slot.lowest_price)
    return clip(2.0 * share - 1.0, ENTRY_STEP - 1.0, 1.0 - ENTRY_STEP)


@kernel
def _power_of_price(slot: Slot) -> float:
    return curve.answer_price(slot, price_of(slot, slot.entries[0]), _PRICE_MARGIN)


@kernel
def _express_price(slot: Slot, power_w: float) -> None:
    """Bisects to float32's step. Where the answer jumps, the entry stays well inside the range for it."""
    budget_w = slot.battery.available_w
    pieces = slot.pieces[: curve.find_pieces(slot, budget_w, _PRICE_MARGIN, slot.pieces[:])]
    close_w = 4.0 * curve.SAFE_MARGIN * (min(power_w, budget_w) + 0.03 * slot.battery.max_power_w)
    close_w *= len(pieces) > 1
    cheap, dear, best_entry, best_miss_w = -1.0, 1.0, -1.0, math.inf
    entry, more_w, less_w = -1.0, 0.0, 0.0
    while dear - cheap > ENTRY_STEP:
        answer_w = curve.best_response(slot, pieces, price_of(slot, entry), budget_w)[0]
        miss_w = abs(answer_w - min(power_w, budget_w))
        if miss_w < best_miss_w:
            best_entry, best_miss_w = entry, miss_w
        if miss_w <= close_w:
            break
        cheap, dear = (entry, dear) if answer_w > power_w else (cheap, entry)
        more_w, less_w = (answer_w, less_w) if answer_w > power_w else (more_w, answer_w)
        entry = 0.5 * (cheap + dear)
    jumps = best_miss_w > close_w and more_w - less_w > 1e-3 * more_w + 1e-5 * slot.battery.max_power_w
    if jumps and abs(best_entry - entry) < _CLEAR_OF_JUMP:
        best_entry = clip(entry + (-_CLEAR_OF_JUMP if best_entry <= cheap else _CLEAR_OF_JUMP), -1.0, 1.0)
    slot.entries[0] = best_entry
