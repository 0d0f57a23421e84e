"""A channel model of your own: Rayleigh fading with blockages that last a while."""

import argparse
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from eh_noma_agents import benchmark


@dataclass
class BlockedChannel:
    """Each user is clear or blocked, by a Markov chain of its own (a Gilbert-Elliott channel)."""

    clear_snr_db: float = 15.0
    blocked_snr_db: float = -5.0
    block_probability: float = 0.02
    clear_probability: float = 0.08
    # Every episode plays a fresh copy of this object, so state is safe here.
    blocked: NDArray[np.bool_] | None = None

    def draw(self, rng: np.random.Generator, slots: int, num_users: int) -> NDArray[np.float64]:
        """The next linear gains. All randomness comes from `rng`, so that a seed fixes the path."""
        if self.blocked is None:
            blocked_share = self.block_probability / (self.block_probability + self.clear_probability)
            self.blocked = rng.random(num_users) < blocked_share
        snr_db = np.empty((slots, num_users))
        for slot, chance in enumerate(rng.random((slots, num_users))):
            self.blocked = np.where(
                self.blocked, chance >= self.clear_probability, chance < self.block_probability
            )
            snr_db[slot] = np.where(self.blocked, self.blocked_snr_db, self.clear_snr_db)
        return 10.0 ** (snr_db / 10.0) * rng.exponential(size=snr_db.shape)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=10_000)
    env = gym.make("eh_noma_gym:EHNoma-v0", channel=BlockedChannel())
    agents = ["adaptive", "lyapunov", "greedy"]
    print(benchmark(env, agents, slots=parser.parse_args().slots, yardsticks=False))


if __name__ == "__main__":
    main()
