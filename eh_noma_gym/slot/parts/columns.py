"""The columns that the parts have in the observation."""

import math

import numpy as np

from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.interface import gain_shape
from eh_noma_gym.slot.parts import parts_of
from eh_noma_gym.slot.parts.declaration import RandomInput, State, declared
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import Shown

# The gains follow the first battery's level and arrival, as in the paper's state.
BATTERY, ARRIVAL, FIRST_GAIN = range(3)


def columns_of(rules: Rules) -> dict[str, slice]:
    """Of the gains and of each observed variable, by the name under which it is observed."""
    variables = [each for part in parts_of(rules).values() for each in part.variables]
    sizes = [(each.observed_as, math.prod(each.shape)) for each in variables if each.observed_as]
    sizes.insert(FIRST_GAIN, ("gains", math.prod(gain_shape(scheme_of(rules), rules))))
    ends = np.cumsum([size for _, size in sizes]).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes, ends, strict=True)}


def shown_table(rules: Rules, kind: type[State] | type[RandomInput]) -> Table[Shown]:
    """One record for each observed value of this kind. The batteries' come first."""
    columns = columns_of(rules)
    rows: list[tuple[float, ...]] = []
    for each, places in declared(parts_of(rules).values(), kind):
        if each.observed_as:
            indices, own = np.r_[places], np.r_[columns[each.observed_as]]
            scale, low = (1.0, each.low) if isinstance(each, State) else (each.scale, 0.0)
            rows += zip(*np.broadcast_arrays(indices, own, scale, low, each.high - low), strict=True)
    return np.array(rows, Shown.dtype)
