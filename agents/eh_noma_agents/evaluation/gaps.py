"""How far an agent is behind `optimal` and `oracle`, seed by seed. Benchmarks and sweeps share this."""

from typing import NamedTuple

from eh_noma_gym import Scenario
from eh_noma_gym.kernels.numerics import Floats

_ABOVE_BOUND = 5e-4


class Earnings(NamedTuple):
    """One agent's means, for each seed."""

    reward: Floats
    outage_rate: Floats

    def before_penalty(self, scenario: Scenario) -> float:
        """The size to judge a gap by. The reward itself would move with the outage penalty."""
        if scenario.reward is not None:  # it has no penalty
            return abs(
                float(self.reward.mean()) - (0.0 if scenario.has_own_reward else scenario.reward_of_silence)
            )
        penalties = scenario.outage_penalty * scenario.num_users * self.outage_rate
        return abs(float((self.reward + penalties).mean()))


def why_oracle_is_no_bound(scenario: Scenario, own: Earnings, oracle: Earnings, bounds: Floats) -> str:
    """Empty if the agent may be compared with `bounds`: the oracle's rewards, or its bounds on them."""
    # Otherwise the oracle chooses among all actions, and its bound always holds.
    keeps_floors = (
        scenario.floors_raise_power and not scenario.users_have_batteries and scenario.reward is None
    )
    if keeps_floors and scenario.control != "user_levels" and (own.outage_rate > oracle.outage_rate).any():
        return "it misses minimum rates that the oracle meets, so the oracle is not an upper bound for it"
    if (own.reward - bounds).mean() > _ABOVE_BOUND * oracle.before_penalty(scenario) + 1e-9:
        return "its reward is above the oracle's bound, so that bound does not hold here"
    return ""
