"""One agent's line of a benchmark."""

from dataclasses import dataclass

from eh_noma_agents.evaluation.measures import MEASURES, measured, measured_for_users
from eh_noma_agents.evaluation.rollout import Rollout
from eh_noma_agents.evaluation.statistics import Estimate, defined_estimate, estimate, ratio_estimate


@dataclass(frozen=True, eq=False)
class Result:
    """One agent's line. A comparison is None where it was not made or would mislead.

    Attributes:
        share_of_optimal, share_of_oracle: Ratios of mean rewards, each counted from the reward of silence.
            Where a reward can be negative they flatter every agent: use the gaps. They are None for a
            user's own reward, whose zero is not known.
        gap_to_optimal, gap_to_oracle: That agent's reward minus this one's, paired by seed.
        gap_to_upper_bound: With traffic, `Benchmark.upper_bound` minus this agent's reward.
        gain_over_lyapunov: The difference in reward, paired by seed.
    """

    agent: str
    rollout: Rollout
    causal: bool = True
    note: str = ""
    share_of_optimal: float | None = None
    share_of_oracle: float | None = None
    gain_over_lyapunov: Estimate | None = None
    gap_to_optimal: Estimate | None = None
    gap_to_oracle: Estimate | None = None
    gap_to_upper_bound: Estimate | None = None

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

    @property
    def fairness(self) -> Estimate:
        """Jain's index, over the seeds that send anything."""
        return defined_estimate(self.rollout.fairness)

    @property
    def measures(self) -> dict[str, Estimate]:
        """Where they apply: "throughput", "loss_rate", "delay_slots", "age_slots" and "harvest_share"."""
        samples = self.rollout.measures
        return {name: measured(name, samples) for name in MEASURES if name in samples}

    @property
    def user_measures(self) -> dict[str, list[Estimate]]:
        """Those of the packets for each user, and on the uplink each device's "battery_j" and "wasted_j"."""
        return measured_for_users(self.rollout.user_measures)

    @property
    def physical_rates(self) -> dict[str, Estimate]:
        """With a bandwidth: "bit_per_s", and "bit_per_j" as all seeds' bits over all their joules."""
        if (bit_per_s := self.rollout.physical_rates.get("bit_per_s")) is None:
            return {}
        bit_per_j = ratio_estimate(bit_per_s, self.rollout.all_drawn_w)
        return {"bit_per_s": estimate(bit_per_s), "bit_per_j": bit_per_j}
