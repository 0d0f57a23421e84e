"""The experts' forms for several batteries. Importing this makes the experts' own classes give them."""

from eh_noma_agents.experts.relays import adaptive, baselines, lyapunov, tuned

__all__ = ["adaptive", "baselines", "lyapunov", "tuned"]
