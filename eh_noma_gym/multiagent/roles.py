"""Which part of the observation each of several agents sees, and which part of the action it sets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from eh_noma_gym.kernels.numerics import Floats, Floats32, Integers
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.engine import action_space
from eh_noma_gym.slot.parts.columns import Layout
from eh_noma_gym.support.errors import UserError, unknown_name

TRANSMITTER, BASE_STATION = "transmitter", "base_station"
_PRIVATE = ("batteries_j", "chargeable_j")

# For each agent: the columns that it sees, and the entries that it sets.
_Shares = dict[str, tuple[Integers, Integers]]


def _of_cooperation(scenario: Scenario, layout: Layout, entries: Integers) -> _Shares:
    """A user with a battery sees that, its arrival and the gains that the scheme shows it. It sets its power,
    or under control="price" its price. The transmitter sees and sets all the rest.
    """
    scheme = scheme_of(scenario)
    if (users := scheme.user_batteries(scenario)) is None:
        raise UserError(
            f"a downlink with access={scenario.access!r} has one battery, and so one agent: use EHCoop-v0 or "
            "EHUplink-v0, or set access='cooperative' or direction='uplink'"
        )
    private = np.column_stack([layout.named[f"{users.owner}_{name}"] for name in _PRIVATE])
    seen = np.column_stack([private, layout.named["gains"][users.local_gains]])
    own = np.array(scheme.power_entries(scenario) if scenario.control == "full" else entries)[1:, None]
    rest = np.setdiff1d(np.arange(layout.size), private), np.setdiff1d(entries, own)
    return {TRANSMITTER: rest} | {
        f"{users.owner}_{index}": (seen[index], own[index]) for index in range(len(own))
    }


def _of_uplink(scenario: Scenario, layout: Layout, entries: Integers) -> _Shares:
    """A device sees its own row and what is common, and sets its own entries.

    With a `harvest_time`, the base station sees everything and sets the harvesting share.
    """
    own = entries[: entries.size - scenario.shares_slot].reshape(-1, scenario.num_users).T
    shares = {
        f"device_{k}": (np.append(row, layout.common), own[k]) for k, row in enumerate(layout.user_columns)
    }
    return shares | ({BASE_STATION: (np.arange(layout.size), entries[-1:])} if scenario.shares_slot else {})


class Roles:
    """One agent for each battery."""

    def __init__(self, scenario: Scenario) -> None:
        joint = action_space(scenario)
        self._num_entries = (joint.shape or (0,))[0]
        share_out = _of_uplink if scenario.is_uplink else _of_cooperation
        shares = share_out(scenario, Layout(scenario), np.arange(self._num_entries))
        self.names = list(shares)
        self.columns = {name: columns for name, (columns, _) in shares.items()}
        self.entries = {name: entries for name, (_, entries) in shares.items()}
        self.observation_spaces: dict[str, spaces.Box] = {}
        self.action_spaces: dict[str, spaces.Space[Any]] = {}
        for name, (columns, entries) in shares.items():
            self.observation_spaces[name] = spaces.Box(0.0, 1.0, columns.shape, np.float32)
            if isinstance(joint, spaces.MultiDiscrete):
                self.action_spaces[name] = spaces.Discrete(joint.nvec[entries[0]])
            else:
                self.action_spaces[name] = spaces.Box(-1.0, 1.0, entries.shape, np.float32)

    def split(self, observation: Floats32) -> dict[str, Floats32]:
        return {name: observation[columns] for name, columns in self.columns.items()}

    def join(self, actions: Mapping[str, Any]) -> Floats:
        self.check_names(actions, "action")
        joint = np.empty(self._num_entries)
        for name, entries in self.entries.items():
            try:
                own = np.asarray(actions[name], np.float64)
            except (TypeError, ValueError):
                raise UserError(
                    f"the action of {name} must be an array of {entries.size} number(s)"
                ) from None
            if own.shape != (shape := self.action_spaces[name].shape):
                raise UserError(f"the action of {name} has shape {own.shape}, but must have shape {shape}")
            joint[entries] = own
        return joint

    def check_names(self, given: object, what: str) -> None:
        if not isinstance(given, Mapping):
            raise UserError(f"give a dict with one {what} for each of {', '.join(self.names)}")
        if given.keys() != self.entries.keys():
            for name in given.keys() - self.entries.keys():
                raise unknown_name("agent", name, self.names)
            missing = [name for name in self.names if name not in given]
            raise UserError(f"there is no {what} for {', '.join(missing)}: give one for every agent")
