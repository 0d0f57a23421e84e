"""One agent's line of a benchmark."""

from dataclasses import dataclass

from eh_noma_agents.evaluation.rollout import Rollout
from eh_noma_agents.evaluation.statistics import Estimate, estimate


@dataclass(frozen=True, eq=False)
class Result:
    """One agent's line. A comparison is None where it was not made or would mislead.

    Attributes:
        share_of_optimal, share_of_oracle: Ratios of mean rewards, each counted from the reward of silence.
        gain_over_lyapunov: The difference in reward, paired by seed.
    """

    agent: str
    rollout: Rollout
    causal: bool = True
    note: str = ""
    share_of_optimal: float | None = None
    share_of_oracle: float | None = None
    gain_over_lyapunov: Estimate | None = None

    @property
    def label(self) -> str:
        """The name to show."""
        return self.agent if self.causal else f"{self.agent} (non-causal)"

    @property
    def sum_rate(self) -> Estimate:
        return estimate(self.rollout.sum_rate)

    @property
    def reward(self) -> Estimate:
        return estimate(self.rollout.reward)
