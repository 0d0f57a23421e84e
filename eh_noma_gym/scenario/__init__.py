"""A setting: its parameters, the ids, and the caveats that it earns."""

from eh_noma_gym.scenario.model import Scenario, make_scenario

__all__ = ["Scenario", "make_scenario"]
