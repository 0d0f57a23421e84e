"""Array aliases and the scalar helpers that kernels share."""

import math

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.kernels.jit import inlined

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Keys = NDArray[np.uint64]

NATS_PER_BIT = math.log(2.0)
BITS_PER_NAT = 1.0 / NATS_PER_BIT
MAX_ITERATIONS = 200


@inlined
def clip(value: float, low: float, high: float) -> float:
    """`high` wins if the bounds cross."""
    return min(max(value, low), high)


@inlined
def log1p(x: float) -> float:
    """ln(1 + x) for x ≥ 0, to 1e-12; the C library's `log1p` takes twice as long as its `log`."""
    return math.log(1.0 + x) if x > 1e-4 else x * (1.0 - x * (0.5 - x * (1.0 / 3.0)))


@inlined
def expm1(x: float) -> float:
    """exp(x) − 1 for x ≥ 0, to 1e-12."""
    return math.exp(x) - 1.0 if x > 1e-4 else x * (1.0 + x * (0.5 + x * (1.0 / 6.0)))


@inlined
def within_bracket(proposal: float, low: float, high: float) -> float:
    """A Newton step if it lands inside the bracket, else the bracket's middle (also for a NaN)."""
    return proposal if low < proposal < high else 0.5 * (low + high)
