"""Record what an id plays on a seeded action sequence, for the tests to hold later releases to.

    python scripts/pin_dynamics.py ID [ID ...]

An id that is pinned already is refused: changed dynamics need a new id version.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from eh_noma_gym import EHEnv

PINS = Path(__file__).resolve().parents[1] / "tests" / "formats" / "dynamics"
_SLOTS, _KEPT_EVERY = 1200, 12


def played(env_id: str, slots: int = _SLOTS) -> dict[str, Any]:
    """The battery carries any difference in a slot that is not kept into the next one that is."""
    env, rng, rows = EHEnv(env_id), np.random.default_rng(7), []
    first, _ = env.reset(seed=11)
    for slot in range(slots):
        action = rng.uniform(-1.1, 1.1, env.action_space.shape).astype(np.float32)
        if slot // 100 % 2:  # thrifty spells let the battery fill
            action[:1] = -1.0 + 0.02 * (action[:1] + 1.0)
        if hasattr(env.action_space, "nvec"):
            action = rng.integers(env.action_space.nvec)
        observation, reward, _, _, info = env.step(action)
        rows.append({"observation": observation, "reward": reward, **info})
    return {"first": first, **{key: np.array([row[key] for row in rows[::_KEPT_EVERY]]) for key in rows[0]}}


if __name__ == "__main__":
    PINS.mkdir(exist_ok=True)
    for name in sys.argv[1:]:
        arrays = played(name)
        with (PINS / f"{name}.npz").open("xb") as file:
            np.savez_compressed(file, **arrays)
