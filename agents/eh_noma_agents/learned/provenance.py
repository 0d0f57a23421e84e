"""What a policy was trained on, compared with the scenario that it is asked to play."""

from contextlib import suppress
from typing import Any

import numpy as np

from eh_noma_agents.learned.policy_file import Header
from eh_noma_agents.learned.translation import POWER_CONTROLS, under_control
from eh_noma_gym import Scenario, UserError

_PROCESSES = ("channel", "harvest")
# A policy is meant to be tried with other values of the parameters whose names end so.
_FREE = ("battery_init_j", "harvest.site", ".start", ".part")
_MOST_CHANGES_NAMED = 3


class Provenance:
    """Works on stored scenarios, since one with a user's own model object cannot be built again."""

    def __init__(self, stored_scenario: dict[str, Any], trained_on: str = "") -> None:
        with suppress(UserError):  # gives parameters that are newer than the file their defaults
            stored_scenario = Scenario.from_dict(stored_scenario).to_dict()
        self._values, self._trained_on = _flat(stored_scenario), trained_on

    @classmethod
    def of(cls, header: Header) -> "Provenance":
        return cls(header.scenario, header.trained_on)

    @property
    def control(self) -> str:
        return str(self._values.get("control", "full"))

    @property
    def _has_traffic(self) -> bool:
        return any(name.startswith("traffic.") for name in self._values)

    def as_trained(self, scenario: Scenario) -> Scenario:
        """With the control of the training, if actions of that one can be translated."""
        if self.control not in (POWER_CONTROLS if scenario.traffic is None else ("schedule",)):
            return scenario
        levels = self._values.get("power_levels", scenario.added_defaults()["power_levels"])
        return under_control(scenario, self.control, levels)

    def differences(self, scenario: Scenario) -> dict[str, Any]:
        """The training values of the parameters that differ. Of two kinds of model, only the kind counts."""
        defaults = {role: model.added_defaults() for role, model in scenario.processes.items()}
        unsaid = _flat(scenario.added_defaults() | defaults)
        theirs = unsaid | _flat(scenario.to_dict())
        kinds = [name for name in self._values | theirs if name.endswith(".kind")]
        other_kinds = tuple(n.removesuffix("kind") for n in kinds if self._values.get(n) != theirs.get(n))
        return {
            name: value
            for name, value in (self._values | unsaid | self._values).items()  # in the stored order
            if theirs.get(name) != value and (name.endswith(".kind") or not name.startswith(other_kinds))
        }

    def changes(self, scenario: Scenario) -> dict[str, Any]:
        """The differences that make it another task."""
        differences = self.differences(scenario).items()
        return {name: value for name, value in differences if name != "format" and not name.endswith(_FREE)}

    def distance(self, scenario: Scenario) -> tuple[int, ...]:
        """For sorting. The scheme and the rules of minimum rates shape a policy more than any number."""
        changes = self.changes(scenario)
        other_min_rates = bool(self._values.get("min_rate")) != scenario.has_floors
        other_task = "direction" in changes, self._has_traffic != (scenario.traffic is not None)
        other_rules = "access" in changes, other_min_rates, "floors_raise_power" in changes
        return *other_task, "harvest_time" in changes, *other_rules, len(changes)

    def other_columns(self, scenario: Scenario, is_shared: bool = False) -> str:
        """The training values that give the observation's or the action's columns another meaning.

        A network that is shared among the users takes any number of them.
        """
        changes = self.changes(scenario)
        if len(changes.get("recent_harvest_slots", ())) == len(scenario.recent_harvest_slots):
            changes.pop("recent_harvest_slots", None)
        unequal = {"min_rate": scenario.has_unequal_floors, "rate_weights": scenario.has_unequal_weights}
        if self._has_traffic != (scenario.traffic is not None):
            return "traffic" if self._has_traffic else "no traffic"
        names = ["direction", *["num_users"] * (not is_shared), "control", "power_levels", "subchannels"]
        names += ["observe_time_of_day", "recent_harvest_slots", "extra_parts"]
        names += [name for name, is_seen in unequal.items() if _is_unequal(changes.get(name)) != is_seen]
        names += ["access"] * (self.control not in POWER_CONTROLS and not is_shared)
        names += ["harvest_time"] * ("always" in (changes.get("harvest_time"), scenario.harvest_time))
        return describe({name: changes[name] for name in names if name in changes})

    def note(self, scenario: Scenario) -> str:
        differences = self.differences(scenario)
        if scenario.on_mains and "harvest.kind" in differences:
            return "trained on another scenario, with a battery, so it may save energy that is free here"
        if changes := self.changes(scenario):
            return f"trained on another scenario ({describe(changes)})"
        if self._trained_on:  # it says more than the nominal site or part would
            differences = {name: value for name, value in differences.items() if "." not in name}
        notes = [self._trained_on and f"trained on {self._trained_on}"]
        middle_j = scenario.replace(battery_init_j=None).start_battery_j
        start_j = differences.pop("battery_init_j", scenario.battery_init_j)
        trained_j, own_j = middle_j if start_j is None else start_j, scenario.start_battery_j
        if np.size(trained_j) not in (1, scenario.num_users) or np.any(np.not_equal(trained_j, own_j)):
            notes.append("trained from another starting level of the battery")
        if differences:
            notes.append(f"trained with {describe(differences)}")
        return "; ".join(filter(None, notes))


def describe(values: dict[str, Any]) -> str:
    """A few parameters in one short line."""
    first = list(values.items())[:_MOST_CHANGES_NAMED]
    named = [f"{name}={value}" if len(str(value)) <= 60 else f"other {name}" for name, value in first]
    return ", ".join(named) + (f" and {len(values) - len(named)} more" if len(values) > len(named) else "")


def _is_unequal(for_each_user: object) -> bool:
    return isinstance(for_each_user, list) and len(set(for_each_user)) > 1


def _flat(stored: dict[str, Any]) -> dict[str, Any]:
    """By dotted name: the plain values, the channel's and the harvest's, and then each group's likewise."""
    values = {
        key: each for key, each in stored.items() if key not in _PROCESSES and not isinstance(each, dict)
    }
    for key in sorted(stored.keys() - values.keys(), key=lambda key: (key not in _PROCESSES, key)):
        inner = stored[key] if isinstance(stored[key], dict) else {}
        values |= {
            f"{key}.{name}": each for name, each in (inner if key in _PROCESSES else _flat(inner)).items()
        }
    return values
