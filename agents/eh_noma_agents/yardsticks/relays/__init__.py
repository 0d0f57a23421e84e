"""The yardsticks' forms for several batteries. Importing this makes their own classes give them."""

from eh_noma_agents.yardsticks.relays import optimal, oracle

__all__ = ["optimal", "oracle"]
