"""A scenario's numbers in the form that kernels read."""

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.numerics import Floats
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.slot.access import schemes

# Kernels take an array of one such record: it crosses from Python far faster than a tuple does.
Rules = NDArray[np.void]

_FLOATS = (
    "slot_s",
    "max_power_w",
    "battery_min_j",
    "battery_max_j",
    "charge_limit_j",
    "charge_efficiency",
    "leakage_per_slot",
    "outage_penalty",
)
_INTEGERS = ("num_users", "has_floors", "floors_raise_power", "splits_band")
_RECORD = np.dtype(
    [(name, np.float64) for name in _FLOATS] + [(name, np.int64) for name in (*_INTEGERS, "scheme")]
)


def pack_rules(scenario: Scenario) -> Rules:
    values = [getattr(scenario, name) for name in (*_FLOATS, *_INTEGERS)]
    return np.array([(*values, schemes.CODES[scenario.access])], dtype=_RECORD)


def user_demands(scenario: Scenario) -> Floats:
    """The floors as the access scheme computes with them, in the users' own order."""
    return schemes.demands_of(schemes.CODES[scenario.access], scenario.min_rates)
