"""The columns of the observation."""

import math

import numpy as np

from eh_noma_gym.kernels.numerics import Integers
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.interface import gain_shape
from eh_noma_gym.slot.parts import parts_of
from eh_noma_gym.slot.parts.declaration import RandomInput, State, declared
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import Shown

# The gains follow the first battery's level and arrival, as in the paper's state.
BATTERY, ARRIVAL, FIRST_GAIN = range(3)


class Layout:
    """The columns of a scenario's observation.

    On the uplink it starts with one row for each user. Otherwise each entry's values stand together.

    Attributes:
        named: For each entry that this scenario has, its columns in the entry's own shape.
        user_columns: Shape (K, width): the columns that describe each user.
        common: All other columns.
    """

    def __init__(self, rules: Rules) -> None:
        users, means = (rules.num_users,), (len(rules.recent_harvest_slots),)
        variables = [each for part in parts_of(rules).values() for each in part.variables]
        entries = [(each.observed_as, each.shape, each.is_per_user) for each in variables if each.observed_as]
        shape = gain_shape(scheme_of(rules), rules)
        entries.insert(FIRST_GAIN, ("gains", shape, shape[:1] == users))
        entries += [("min_rates", users, True)] * rules.has_unequal_floors
        entries += [("rate_weights", users, True)] * rules.has_unequal_weights
        entries += [("time_of_day_s", (2,), False)] * rules.observe_time_of_day
        entries += [("recent_harvest_j", users * rules.is_uplink + means, rules.is_uplink)] * (means > (0,))
        width = sum(math.prod(shape[1:]) for _, shape, is_own in entries if is_own and rules.is_uplink)
        rows, in_row = np.arange(rules.num_users)[:, None] * width, 0
        self.size = rules.num_users * width
        self.named: dict[str, Integers] = {}
        for name, shape, is_own in entries:
            if is_own and rules.is_uplink:
                columns = rows + np.arange(in_row, in_row := in_row + math.prod(shape[1:]))
            else:
                columns = np.arange(self.size, self.size + math.prod(shape))
                self.size += columns.size
            self.named[name] = columns.reshape(shape)
        own = [self.named[name].reshape(*users, -1) for name, _, is_own in entries if is_own]
        self.user_columns = np.hstack([np.empty((*users, 0), np.int64), *own])
        self.common = np.setdiff1d(np.arange(self.size), self.user_columns)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._as_lists() == other._as_lists()

    def _as_lists(self) -> dict[str, object]:
        return {name: columns.tolist() for name, columns in self.named.items()}


def shown_table(rules: Rules, kind: type[State] | type[RandomInput]) -> Table[Shown]:
    """One record for each observed value of this kind. The batteries' come first."""
    columns = Layout(rules).named
    rows: list[tuple[float, ...]] = []
    for each, places in declared(parts_of(rules).values(), kind):
        if each.observed_as:
            scale, low = (1.0, each.low) if isinstance(each, State) else (each.scale, 0.0)
            indices, is_unbounded = np.r_[places].reshape(each.shape), getattr(each, "is_unbounded", False)
            fields = indices, columns[each.observed_as], scale, low, each.high - low, is_unbounded
            rows += zip(*(field.ravel() for field in np.broadcast_arrays(*fields)), strict=True)
    return np.array(rows, Shown.dtype)
