"""One slot's transition. Every face of the environment plays its slots through `play_slots`."""

from typing import Any

import numpy as np

from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import BITS_PER_NAT, Flags, Floats, Floats32, Integers
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.access import schemes
from eh_noma_gym.slot.access.projection import project_floors, project_ordered
from eh_noma_gym.slot.access.workspace import (
    BANDS,
    DEMANDS,
    GAINS,
    IS_SERVED,
    POWERS,
    RATES,
    SERVED_GAINS,
    UNROLLED_USERS,
    is_unrolled,
)

# The rows of a slot's results, named as in `info`.
TOTALS = ("reward", "sum_rate", "power_w", "battery_j", "arrival_j", "harvested_j", "wasted_j", "leaked_j")
PER_USER = ("rates", "powers_w", "band_shares")
_REWARD, _SUM_RATE, _POWER, _BATTERY, _ARRIVAL, _HARVESTED, _WASTED, _LEAKED = range(len(TOTALS))
_USER_RATES, _USER_POWERS, _USER_BANDS = range(len(PER_USER))


@inlined
def _load_users(users: int, gains: Floats, order: Integers, demands: Floats, work: Floats) -> None:
    """Put the users into the workspace, weakest first."""
    for k in range(users):
        work[GAINS, k] = gains[order[k]]
        work[DEMANDS, k] = demands[order[k]]


@inlined
def _transmit(
    rules: Any, users: int, action: Floats, battery_j: float, work: Floats
) -> tuple[float, float, int]:
    """Project the action and compute the rates. Returns the power, the sum rate and the number served."""
    available_w = battery.available_power(rules, battery_j)
    if rules.has_floors:
        power_w, served = project_floors(rules, action, available_w, work)
        nats = schemes.rates(rules.scheme, work[SERVED_GAINS, :served], work)
    else:
        power_w, served = project_ordered(rules, users, action, available_w, work), users
        nats = schemes.rates(rules.scheme, work[GAINS, :users], work)
    return power_w, nats * BITS_PER_NAT, served


@inlined
def _report_users(
    rules: Any, users: int, order: Integers, work: Floats, copy: int, per_user: Floats, outage: Flags
) -> None:
    """Write each user's results back in the users' own order."""
    place = 0
    for k in range(users):
        user = order[k]
        served = not rules.has_floors or work[IS_SERVED, k] > 0.0
        outage[copy, user] = not served
        per_user[_USER_RATES, copy, user] = work[RATES, place] * BITS_PER_NAT if served else 0.0
        per_user[_USER_POWERS, copy, user] = work[POWERS, place] if served else 0.0
        if rules.splits_band:
            per_user[_USER_BANDS, copy, user] = work[BANDS, place] if served else 0.0
        place += served


@inlined
def _has_nan(values: Floats) -> bool:
    flat, found = values.flat, 0
    for index in range(values.size):
        found += flat[index] != flat[index]
    return found > 0


@inlined
def _play_copies(
    rules: Any, users: Any, inputs: Any, batteries_j: Floats, outputs: Any, work: Floats
) -> None:
    demands, gains, orders, arrivals_j, actions = inputs
    next_observations, totals, per_user, outage = outputs
    for copy in range(batteries_j.size):
        order, arrival_j = orders[copy], arrivals_j[copy]
        _load_users(users, gains[copy], order, demands, work)
        power_w, sum_rate, served = _transmit(rules, users, actions[copy], batteries_j[copy], work)
        _report_users(rules, users, order, work, copy, per_user, outage)
        battery_j, harvested_j, leaked_j = battery.advance(
            rules, batteries_j[copy], power_w, battery.chargeable(rules, arrival_j)
        )
        batteries_j[copy] = battery_j
        next_observations[copy, 0] = battery.share_of_range(rules, battery_j)
        totals[_REWARD, copy] = sum_rate - rules.outage_penalty * (users - served)
        totals[_SUM_RATE, copy] = sum_rate
        totals[_POWER, copy] = power_w
        totals[_BATTERY, copy] = battery_j
        totals[_ARRIVAL, copy] = arrival_j
        totals[_HARVESTED, copy] = harvested_j
        totals[_WASTED, copy] = arrival_j - harvested_j
        totals[_LEAKED, copy] = leaked_j


@kernel
def play_slots(
    packed_rules: Any,
    demands: Floats,
    gains: Floats,
    orders: Integers,
    arrivals_j: Floats,
    row: int,
    actions: Floats,
    batteries_j: Floats,
    next_observations: Floats32,
    totals: Floats,
    per_user: Floats,
    outage: Flags,
    work: Floats,
) -> bool:
    """Play row `row` of a block of slots in every copy. If an action has a NaN, touch nothing and say no."""
    if _has_nan(actions):
        return False
    rules = packed_rules[0]
    inputs = (demands, gains[row], orders[row], arrivals_j[row], actions)
    outputs = (next_observations, totals, per_user, outage)
    if is_unrolled(work):
        # A plain integer, since numba would compile every callee again for a literal.
        _play_copies(rules, np.int64(UNROLLED_USERS), inputs, batteries_j, outputs, work)
    else:
        _play_copies(rules, rules.num_users, inputs, batteries_j, outputs, work)
    return True
