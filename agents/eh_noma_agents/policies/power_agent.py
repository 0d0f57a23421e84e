"""`PowerAgent` under its released path."""

from eh_noma_agents.core.power_agent import PowerAgent, Slots

__all__ = ["PowerAgent", "Slots"]
