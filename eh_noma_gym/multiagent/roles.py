"""Which part of the observation each of several agents sees, and which part of the action it sets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from eh_noma_gym.kernels.numerics import Floats, Floats32
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.simulation.observation import Layout, action_space
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.support.errors import UserError, unknown_name

TRANSMITTER = "transmitter"
_PRIVATE = ("batteries_j", "chargeable_j")


class Roles:
    """The transmitter, and one agent for each user who has a battery.

    Such a user sees its battery, its arrival and the gains that the scheme shows it. It sets its power, or
    under control="price" its price. The transmitter sees and sets all the rest.
    """

    def __init__(self, scenario: Scenario) -> None:
        scheme, layout = scheme_of(scenario), Layout(scenario)
        if (users := scheme.user_batteries(scenario)) is None:
            raise UserError(
                f"access={scenario.access!r} has one battery, and so one agent: use EHCoop-v0, or set "
                "access='cooperative'"
            )
        columns, entries = np.arange(layout.size), np.arange((action_space(scenario).shape or (0,))[0])
        private = np.column_stack([columns[layout.named[f"{users.owner}_{name}"]] for name in _PRIVATE])
        seen = np.column_stack([private, columns[layout.gains][users.local_gains]])
        own = np.array(scheme.power_entries(scenario) if scenario.control == "full" else entries)[1:, None]
        self.names = [TRANSMITTER, *(f"{users.owner}_{index}" for index in range(len(own)))]
        self._columns = dict(zip(self.names, [np.setdiff1d(columns, private), *seen], strict=True))
        self._entries = dict(zip(self.names, [np.setdiff1d(entries, own), *own], strict=True))
        self._num_entries = entries.size
        self.observation_spaces, self.action_spaces = {}, {}
        for name, columns in self._columns.items():
            self.observation_spaces[name] = Box(0.0, 1.0, columns.shape, np.float32)
            self.action_spaces[name] = Box(-1.0, 1.0, self._entries[name].shape, np.float32)

    def split(self, observation: Floats32) -> dict[str, Floats32]:
        return {name: observation[columns] for name, columns in self._columns.items()}

    def join(self, actions: Mapping[str, Any]) -> Floats:
        self.check_names(actions, "action")
        joint = np.empty(self._num_entries)
        for name, entries in self._entries.items():
            try:
                own = np.asarray(actions[name], np.float64)
            except (TypeError, ValueError):
                raise UserError(
                    f"the action of {name} must be an array of {entries.size} number(s)"
                ) from None
            if own.shape != entries.shape:
                raise UserError(
                    f"the action of {name} has shape {own.shape}, but must have shape {entries.shape}"
                )
            joint[entries] = own
        return joint

    def check_names(self, given: object, what: str) -> None:
        if not isinstance(given, Mapping):
            raise UserError(f"give a dict with one {what} for each of {', '.join(self.names)}")
        if given.keys() != self._entries.keys():
            for name in given.keys() - self._entries.keys():
                raise unknown_name("agent", name, self.names)
            missing = [name for name in self.names if name not in given]
            raise UserError(f"there is no {what} for {', '.join(missing)}: give one for every agent")
