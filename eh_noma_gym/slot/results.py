"""The arrays that slots are played into."""

from typing import NamedTuple

from eh_noma_gym.kernels.numerics import Flags, Floats

# The rows of a slot's results, named as in `info`.
TOTALS = (
    "reward",
    "sum_rate",
    "power_w",
    "battery_j",
    "arrival_j",
    "harvested_j",
    "wasted_j",
    "leaked_j",
    "drawn_w",
)
PER_USER = ("rates", "powers_w", "band_shares")
REWARD, SUM_RATE, POWER, BATTERY, ARRIVAL, HARVESTED, WASTED, LEAKED, DRAWN = range(len(TOTALS))
USER_RATES, USER_POWERS, USER_BANDS = range(len(PER_USER))


class Results(NamedTuple):
    """Shapes (rows, places), (rows, places, K) and (places, K), with the users in their own order.

    The parts' outputs follow the rows of TOTALS, and the scheme's own keys those of PER_USER.
    """

    totals: Floats
    per_user: Floats
    outage: Flags
