"""An online policy that is given no statistics and learns what its battery's charge is worth."""

from eh_noma_agents.experts.adaptive.agent import AdaptiveAgent

__all__ = ["AdaptiveAgent"]
