"""How an expert's total power and best split become levels."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import NATS_PER_BIT
from eh_noma_gym.slot import controls, curve
from eh_noma_gym.slot.objective import objective, penalty_bits, sum_rate
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.slot.user_levels.downlink import scale_levels
from eh_noma_gym.slot.user_levels.serving import min_nats, send

# A round of moves takes K³ operations.
_MOST_USERS_FOR_MOVES = 16
_MOST_RAISES = 64
# An agent sees the gains in float32.
_ENOUGH = 1.0 + 1e-6
# More than any slot's rates are worth.
_NATS_OF_A_MINIMUM_RATE = 1e3


@kernel
def _merit(slot: Slot, partial_credit: float) -> float:
    """First the minimum rates that the best split meets, and then the reward."""
    scale_levels(slot)
    send(slot, _ENOUGH)
    served, met = slot.served, 0.0
    for k in range(slot.num_users):
        place = served.places[k]
        if slot.chosen[place] and slot.demands[place] > 0.0:
            met += 1.0 if k < served.count else partial_credit * served.rates[k] / min_nats(slot, place)
    nats = objective(slot, served, sum_rate(served)) - penalty_bits(slot, served) * NATS_PER_BIT
    return nats + met * _NATS_OF_A_MINIMUM_RATE * slot.weight_scale


@kernel
def _move_levels(slot: Slot, partial_credit: float) -> None:
    """Move levels from one user to another while that helps, in ever smaller steps."""
    levels, top = slot.entries[: slot.num_users], slot.entry_choices[0] - 1
    best, step = _merit(slot, partial_credit), max(top // 8, 1)
    while step:
        before = best
        for giver in range(levels.size):
            for taker in range(levels.size):
                if giver != taker and levels[giver] >= step and levels[taker] + step <= top:
                    levels[giver], levels[taker] = levels[giver] - step, levels[taker] + step
                    merit = _merit(slot, partial_credit)
                    if merit > best + 1e-9:
                        best = merit
                    else:
                        levels[giver], levels[taker] = levels[giver] + step, levels[taker] - step
        if best == before:
            step //= 2


@kernel
def _raise_a_level(slot: Slot) -> bool:
    """For a user whom the best split serves and these levels do not, if the battery has power left."""
    if scale_levels(slot) >= slot.battery.available_w:
        return False
    send(slot, _ENOUGH)
    for place in slot.served.places[slot.served.count : slot.num_users]:
        if slot.chosen[place]:
            top = slot.entry_choices[0] - 1
            slot.entries[place] = min(slot.entries[place] + max(top // 32, 1), top)
            return True
    return False


@inlined
def _round_split(slot: Slot, power_w: float) -> None:
    """Rounds the running sum, which keeps the total."""
    served, top = slot.served, slot.entry_choices[0] - 1
    in_all = math.ceil(power_w / slot.power_step_w - 1e-6)
    if power_w * _ENOUGH >= slot.battery.available_w:  # higher levels are scaled down, and split more finely
        largest_w = 0.0
        for k in range(served.count):
            largest_w = max(largest_w, served.powers_w[k])
        in_all = math.floor(top * power_w / largest_w + 1e-6)
    share, given = 0.0, 0
    for k in range(served.count):
        share += served.powers_w[k] / power_w
        level = min(round(share * in_all) - given, top)
        slot.entries[served.places[k]], given = level, given + level


@kernel
def express(slot: Slot, power_w: float) -> None:
    """Rounding alone would put half the users who just meet a minimum rate into outage, hence the moves."""
    controls.express_level(slot, power_w)
    power_w = curve.spend(slot, controls.power_of_level(slot))
    slot.entries[: slot.num_users] = 0.0
    if power_w > 0.0:
        _round_split(slot, power_w)
        if slot.num_users <= _MOST_USERS_FOR_MOVES:
            if slot.num_floors:
                _move_levels(slot, 0.5)
                for _ in range(_MOST_RAISES if slot.floors_raise_power else 0):
                    if not _raise_a_level(slot):
                        break
                    _move_levels(slot, 0.5)
            _move_levels(slot, 0.0)
