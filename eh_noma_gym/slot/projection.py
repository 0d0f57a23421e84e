"""The parts of the feasibility projection that schemes share, and its inverse for a feasible split."""

import numpy as np

from eh_noma_gym.kernels import lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, where
from eh_noma_gym.kernels.numerics import Floats, clip
from eh_noma_gym.slot import admission
from eh_noma_gym.slot import interface as scheme
from eh_noma_gym.slot.shares import four_non_increasing, make_non_increasing, scale_to_total
from eh_noma_gym.slot.state import Served, Slot

# The distance between two float32 entries near −1.
ENTRY_STEP = 2.0**-24


@inlined
def unit_interval(entry: float) -> float:
    """An action's entry, clipped to [−1, 1] and mapped to [0, 1]."""
    return 0.5 * (clip(entry, -1.0, 1.0) + 1.0)


@inlined
def asked_power(slot: Slot) -> float:
    """What the first entry asks for, within the battery's limit."""
    return min(unit_interval(slot.entries[0]) * slot.battery.max_power_w, slot.battery.available_w)


@inlined
def _shares_of_all(slot: Slot, first_entry: int, total: float, out: Floats) -> None:
    if slot.num_users == WIDTH:  # the ids' own number: all stays in registers
        entries = lanes.gather(slot.entries, first_entry)
        weights = 0.5 * (where(entries < -1.0, -1.0, where(entries > 1.0, 1.0, entries)) + 1.0)
        weights = four_non_increasing(weights) if slot.ordered_shares else weights
        in_all = lanes.total(weights)
        lanes.store(out, 0, weights * (total / in_all) if in_all > 0.0 else lanes.spread(total / WIDTH))
        return
    shares = out[: slot.num_users]
    for k in range(shares.size):
        shares[k] = unit_interval(slot.entries[first_entry + k])
    if slot.ordered_shares:
        make_non_increasing(shares, slot.scratch)
    scale_to_total(shares, total)


@kernel
def project_without_floors(slot: Slot) -> float:
    """Cap the power and, under the paper's order constraints, order the shares."""
    power_w = asked_power(slot)
    admission.serve_all(slot, slot.num_users)
    _shares_of_all(slot, 1, power_w, slot.served.powers_w)
    if slot.splits_band:
        _shares_of_all(slot, 1 + slot.num_users, 1.0, slot.served.bands)
    scheme.rates(slot, slot.served)
    return power_w


@inlined
def shares_of_served(slot: Slot, first_entry: int, total: float, out: Floats) -> None:
    """Share out `total` among the served users by the K entries that start here."""
    served = slot.served
    for k in range(served.count):
        out[k] = unit_interval(slot.entries[first_entry + served.places[k]])
    scale_to_total(out[: served.count], total)


@inlined
def transmit(slot: Slot, power_w: float, asked_w: float) -> float:
    """End a projection with floors: compute the rates, and return the total power."""
    served, budget_w = slot.served, admission.budget_for_floors(slot, asked_w)
    if power_w > budget_w:  # by rounding only
        scale_to_total(served.powers_w[: served.count], budget_w)
    scheme.rates(slot, served)
    return min(power_w, budget_w)


@inlined
def describe_shares(slot: Slot, shares: Floats, first_entry: int) -> None:
    """The inverse of `shares_of_served`."""
    served, largest = slot.served, 0.0
    for k in range(served.count):
        largest = max(largest, shares[k])
    for place in range(slot.num_users):
        slot.entries[first_entry + place] = -1.0
    for k in range(served.count if largest > 0.0 else 0):
        weight = 2.0 * shares[k] / largest
        entry = np.float64(np.float32(weight - 1.0))
        # A sliver of band that float32 rounds away would make its user's floor cost all the power.
        rounded_away = entry + 1.0 < 0.999 * weight
        slot.entries[first_entry + served.places[k]] = entry + ENTRY_STEP if rounded_away else entry


@kernel
def describe_split(slot: Slot, served: Served) -> None:
    describe_shares(slot, served.powers_w, 1)
    if slot.splits_band:
        describe_shares(slot, served.bands, 1 + slot.num_users)
