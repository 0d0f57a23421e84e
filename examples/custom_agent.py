"""An agent of your own, benchmarked against the built-in ones."""

import argparse

import numpy as np
from numpy.typing import NDArray

from eh_noma_agents import Agent, benchmark
from eh_noma_gym import Decoder


class BatteryAware(Agent):
    """Spends more when the battery is full and the channel is good, and splits it equally."""

    def act(self, observations: NDArray[np.float64]) -> NDArray[np.float64]:
        scenario = self.scenario
        state = Decoder(scenario)(observations)  # physical units, one row for each observation
        charge = (state.battery_j - scenario.battery_min_j) / scenario.capacity_j
        quality = state.gains.mean(axis=1) / scenario.max_gain
        power_share = charge * np.sqrt(quality) / 3.0
        actions = np.ones((len(observations), *(self.action_space.shape or ())))  # equal weights
        actions[:, 0] = 2.0 * power_share - 1.0
        return actions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=10_000)
    agents = {"battery-aware": BatteryAware, "lyapunov": "lyapunov", "greedy": "greedy"}
    print(benchmark("EHNoma-v0", agents, slots=parser.parse_args().slots, yardsticks=False))


if __name__ == "__main__":
    main()
