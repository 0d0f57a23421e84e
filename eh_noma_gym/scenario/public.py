"""What the package offers. Registering the ids needs none of it."""

from eh_noma_gym.scenario.model import Scenario, make_scenario

__all__ = ["Scenario", "make_scenario"]
