"""The paper's figures drawn again, and its claims checked."""

from eh_noma_agents.reproduction.claims import Claim
from eh_noma_agents.reproduction.study import reproduce_paper

__all__ = ["Claim", "reproduce_paper"]
