"""One agent's line of a benchmark."""

from dataclasses import dataclass

from eh_noma_agents.evaluation.measures import MEASURES, measured, measured_for_users
from eh_noma_agents.evaluation.rollout import Rollout
from eh_noma_agents.evaluation.statistics import Estimate, defined_estimate, estimate, ratio_estimate


@dataclass(frozen=True, eq=False)
class Result:
    """The scores of one agent in a `Benchmark`.

    An `Estimate` has a `mean` over the seeds and a 95% confidence interval: `half_width`, `low` and `high`.
    A comparison is None if it was not made, or if it would mislead.

    Attributes:
        agent: The agent's label.
        rollout: The values of each seed.
        causal: False for an agent that knows the future.
        note: What a reader must know about this agent's scores.
        share_of_optimal: The mean reward divided by that of `optimal`. Both are counted from the reward of
            sending nothing. If a reward can be negative, this makes every agent look good, so use the gap.
            It is None for your own reward, because the zero of that reward is not known.
        share_of_oracle: The same for `oracle`.
        gain_over_lyapunov: This agent's reward minus that of `lyapunov` on the same seeds.
        gap_to_optimal: The reward of `optimal` minus this agent's reward on the same seeds.
        gap_to_oracle: The same for `oracle`.
        gap_to_upper_bound: With traffic, `Benchmark.upper_bound` minus this agent's reward.

    Examples:
        >>> from eh_noma_agents import benchmark
        >>> result = benchmark("EHNoma-v0", ["greedy"], slots=1000, seeds=2, yardsticks=False)["greedy"]
        >>> result.sum_rate.low < result.sum_rate.mean < result.sum_rate.high
        True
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
        """The mean sum of the users' rates, in bit/s/Hz."""
        return estimate(self.rollout.sum_rate)

    @property
    def reward(self) -> Estimate:
        """The mean reward of a slot."""
        return estimate(self.rollout.reward)

    @property
    def fairness(self) -> Estimate:
        """Jain's fairness index. Seeds on which the agent sends nothing are left out."""
        return defined_estimate(self.rollout.fairness)

    @property
    def measures(self) -> dict[str, Estimate]:
        """Where they apply: "throughput", "loss_rate", "delay_slots", "age_slots" and "harvest_share"."""
        samples = self.rollout.measures
        return {name: measured(name, samples) for name in MEASURES if name in samples}

    @property
    def user_measures(self) -> dict[str, list[Estimate]]:
        """For each user: the measures of its packets, and on the uplink its "battery_j" and "wasted_j"."""
        return measured_for_users(self.rollout.user_measures)

    @property
    def physical_rates(self) -> dict[str, Estimate]:
        """With a bandwidth: "bit_per_s", and "bit_per_j" as all seeds' bits over all their joules."""
        if (bit_per_s := self.rollout.physical_rates.get("bit_per_s")) is None:
            return {}
        bit_per_j = ratio_estimate(bit_per_s, self.rollout.all_drawn_w)
        return {"bit_per_s": estimate(bit_per_s), "bit_per_j": bit_per_j}
