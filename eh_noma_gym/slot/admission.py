"""Who is served when the power may not cover every floor. A user without a floor always is."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, gather, store
from eh_noma_gym.slot import interface as scheme
from eh_noma_gym.slot.state import Slot

# A battery that holds exactly what the floors need must count as enough, whatever the rounding.
ENOUGH = 1.0 + 1e-9


@inlined
def take_user(slot: Slot, index: int, place: int) -> None:
    """Make the user at this place of the slot the `index`-th of those served."""
    served = slot.served
    served.places[index], served.gains[index] = place, slot.gains[place]
    served.demands[index], served.weights[index] = slot.demands[place], slot.weights[place]


@inlined
def serve_all(slot: Slot, users: int) -> None:
    served = slot.served
    served.count = users
    for k in range(0, users, WIDTH):
        for lane in range(WIDTH):
            served.places[k + lane] = k + lane
        store(served.gains, k, gather(slot.gains, k))
        store(served.demands, k, gather(slot.demands, k))
        store(served.weights, k, gather(slot.weights, k))


@kernel
def serve_count(slot: Slot, count: int, limit_w: float) -> float:
    """Serve the `count` users with floors who need the least power together, and return their P_th.

    If that is above `limit_w`, the result is too, and nothing else is sure.
    """
    users, searches = slot.num_users, slot.pick_cheapest != 0 and 0 < count < slot.num_floors
    left = 0 if searches else count
    for place in range(users - 1, -1, -1):
        slot.chosen[place] = slot.demands[place] == 0.0 or left > 0
        left -= slot.demands[place] > 0.0
    if searches:
        scheme.pick_cheapest(slot, count, limit_w * ENOUGH)
    index = 0
    for place in range(users):
        take_user(slot, index, place)
        index += slot.chosen[place] != 0
    slot.served.count, slot.served.hint = index, 0.0
    if index != users - slot.num_floors + count:
        return math.inf
    return scheme.least_power(slot, slot.served, limit_w * ENOUGH) if slot.num_floors and index else 0.0


@inlined
def serve_most(slot: Slot, budget_w: float) -> float:
    """Serve as many users as `budget_w` can, and return their P_th."""
    count = slot.num_floors
    affordable, too_many = 0, count + 1
    while True:
        least_w = serve_count(slot, count, budget_w)
        if least_w <= budget_w * ENOUGH or count == 0:
            affordable = count
            if too_many == count + 1:
                return least_w
        else:
            too_many = count
        count = (affordable + too_many) // 2


@inlined
def budget_for_floors(slot: Slot, asked_w: float) -> float:
    return slot.battery.available_w if slot.floors_raise_power else asked_w


@inlined
def admit(slot: Slot, asked_w: float) -> tuple[float, float]:
    """Choose whom to serve for a request within the battery's limit. Returns the power, and their P_th."""
    least_w = serve_most(slot, budget_for_floors(slot, asked_w))
    return (max(asked_w, least_w) if slot.served.count else 0.0), least_w
