"""Who is served when the power may not cover every floor.

These kernels read the rows GAINS and DEMANDS, mark users in IS_SERVED, and pack the served ones into
SERVED_GAINS and SERVED_DEMANDS. A user without a floor is always served.
"""

import math

from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import Floats
from eh_noma_gym.slot.access import schemes
from eh_noma_gym.slot.access.workspace import DEMANDS, GAINS, IS_SERVED, SERVED_DEMANDS, SERVED_GAINS

# A battery that holds exactly what the floors need must count as enough, whatever the rounding.
ENOUGH = 1.0 + 1e-9


@inlined
def count_floors(num_users: int, work: Floats) -> int:
    count = 0
    for k in range(num_users):
        count += work[DEMANDS, k] > 0.0
    return count


@kernel
def choose_users(scheme: int, num_users: int, count: int, limit_w: float, work: Floats) -> int:
    """Serve the `count` users with floors who need the least power together.

    Returns the number served, users without floors included. It may be −1 if they need over `limit_w`.
    """
    gains, demands = work[GAINS, :num_users], work[DEMANDS, :num_users]
    floors, lowest, highest = 0, math.inf, 0.0
    for k in range(num_users - 1, -1, -1):
        work[IS_SERVED, k] = demands[k] == 0.0 or floors < count
        if demands[k] > 0.0:
            floors += 1
            lowest, highest = min(lowest, demands[k]), max(highest, demands[k])
    # With equal floors the strongest users, marked above, are the cheapest.
    if lowest < highest and 0 < count < floors:
        for k in range(num_users):
            work[IS_SERVED, k] = demands[k] == 0.0
        schemes.mark_cheapest(scheme, gains, demands, count, limit_w * ENOUGH, work)
    served = 0
    for k in range(num_users):
        if work[IS_SERVED, k] > 0.0:
            work[SERVED_GAINS, served], work[SERVED_DEMANDS, served] = gains[k], demands[k]
            served += 1
    return served if served == num_users - floors + count else -1


@inlined
def serve_count(scheme: int, num_users: int, count: int, limit_w: float, work: Floats) -> tuple[int, float]:
    """`choose_users`, and the P_th of those chosen."""
    served = choose_users(scheme, num_users, count, limit_w, work)
    if served < 0:
        return 0, math.inf
    gains, demands = work[SERVED_GAINS, :served], work[SERVED_DEMANDS, :served]
    return served, schemes.least_power(scheme, gains, demands, work)


@kernel
def serve_most(scheme: int, num_users: int, budget_w: float, work: Floats) -> tuple[int, float]:
    """Serve as many users as `budget_w` can. Returns their number and their P_th."""
    count = count_floors(num_users, work)
    affordable, too_many = 0, count + 1
    while True:
        served, least_w = serve_count(scheme, num_users, count, budget_w, work)
        if least_w <= budget_w * ENOUGH:
            affordable = count
            if too_many == count + 1:
                return served, least_w
        else:
            too_many = count
        count = (affordable + too_many) // 2
