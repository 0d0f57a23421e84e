"""How a scenario's observation and action divide among its users, for a network that all users share."""

import math

import numpy as np

from eh_noma_agents.core.held_out import learnable
from eh_noma_agents.learned.policy_file import Sharing, choices_in, power_entries
from eh_noma_gym import Scenario, sample_path
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.simulation.observation import action_space
from eh_noma_gym.slot.parts.batteries import battery_table
from eh_noma_gym.slot.parts.columns import Layout

# No benchmark, expert or training run uses these seeds.
_GAIN_SEEDS, _GAIN_SLOTS = range(2**58, 2**58 + 16), 512
# They bring a mean gain to about the size of the normalised inputs.
_GAIN_CENTRE, _GAIN_SCALE = 0.4, 6.0


def has_user_rows(scenario: Scenario) -> bool:
    """Elsewhere the observation sorts the users by their gains, so a row is no user's own."""
    return scenario.is_uplink or scenario.traffic is not None


class UserRows:
    """For a scenario that `has_user_rows`.

    The last layer gives each user its own outputs, and then its vote on each output that is common to all.

    Attributes:
        columns, common: As in `Layout`.
        own_outputs, common_outputs: How many of each the last layer has.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._layout = scenario, Layout(scenario)
        self.columns, self.common = self._layout.user_columns, self._layout.common
        space, users = action_space(scenario), scenario.num_users
        self.choices, self.power_entries = choices_in(space), power_entries(scenario)
        sizes = self.choices or (1,) * math.prod(space.shape or ())
        is_per_user = scenario.control in ("user_levels", "schedule", "layers")
        # The common entry is the uplink's harvesting share, which is last, or the downlink's power.
        has_common = scenario.shares_slot if scenario.is_uplink else not is_per_user
        self.common_outputs = sizes[-1] if has_common else 0
        self.own_outputs = (sum(sizes) - self.common_outputs) // users

    def sharing(self, sees_others: bool) -> Sharing:
        """What a policy file says of these rows. Nothing in it depends on the number of users."""
        users, named = len(self.columns), self._layout.named
        own = {name: each.size // users for name, each in named.items() if each.flat[0] not in self.common}
        return Sharing(
            own_columns=own,
            common_columns={name: each.size for name, each in named.items() if name not in own},
            own_outputs=self.own_outputs,
            common_outputs=self.common_outputs,
            sees_others=sees_others,
        )

    def sources(self) -> Integers:
        """For each output in the action's order, its place in the table (K + 1, units) of the last layer.

        The table's last row is the mean over the users.
        """
        units = self.own_outputs + self.common_outputs
        table = np.arange((len(self.columns) + 1) * units).reshape(-1, units)
        own, common = table[:-1, : self.own_outputs], table[-1, self.own_outputs :]
        parts = [own.ravel() if self.choices else own.T.ravel(), common]
        return np.concatenate(parts if self._scenario.is_uplink else parts[::-1])

    def units(self) -> Integers:
        """For each output in the action's order, the unit of the last layer that gives it."""
        return self.sources() % (self.own_outputs + self.common_outputs)

    def traits(self) -> Floats:
        """Shape (K, 3): what sets each user apart, though no observation shows it.

        These are its mean gain, and the logarithms of its capacity and of its maximum power, each relative to
        the largest among the users.
        """
        scenario = learnable(self._scenario)[0]
        gains = np.concatenate([sample_path(scenario, seed, _GAIN_SLOTS).gains for seed in _GAIN_SEEDS])
        observed = np.log1p(gains).mean(axis=0) / math.log1p(scenario.max_gain)
        cells = np.asarray(battery_table(scenario))
        sizes = cells["battery_max_j"], cells["max_power_w"]
        relative = [np.log(each / each.max()) for each in sizes]
        return np.column_stack(np.broadcast_arrays(_GAIN_SCALE * (observed - _GAIN_CENTRE), *relative))
