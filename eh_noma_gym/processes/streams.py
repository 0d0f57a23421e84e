"""Counter-based random numbers (SplitMix64).

A number depends only on a key and an index, so a copy's path is the same however many copies run beside
it and however the slots are cut into blocks. A numpy generator for each copy would give that too, but
calling hundreds of them costs more than playing the slots.
"""

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Keys


@inlined
def subkey(key: np.uint64, index: int) -> np.uint64:
    """64 random bits, which also serve as the key of a stream of its own."""
    bits = key + np.uint64(np.int64(index + 1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(key: np.uint64, index: int) -> float:
    """Uniform on (0, 1), ends excluded."""
    return (float(np.int64(subkey(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def _fill_slot(keys: Keys, slot: int, width: int, out: Floats) -> None:
    for copy in range(keys.size):
        for k in range(width):
            out[np.uint64(copy * width + k)] = uniform(keys[copy], slot * width + k)


@kernel
def _fill(keys: Keys, first_slot: int, width: int, out: Floats) -> None:
    for slot in range(len(out)):
        # With the ids' four users as a constant, the compiler draws for several copies in one instruction.
        if width == 4:
            _fill_slot(keys, first_slot + slot, 4, out[slot])
        else:
            _fill_slot(keys, first_slot + slot, width, out[slot])


def uniforms(keys: Keys, first_slot: int, slots: int, width: int) -> Floats:
    """Shape (slots, copies, width). Negative slots serve for what is drawn once, at an episode's start."""
    out = np.empty((slots, keys.size, width))
    _fill(keys, first_slot, width, out.reshape(slots, keys.size * width))
    return out
