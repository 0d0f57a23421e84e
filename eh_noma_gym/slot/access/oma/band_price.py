"""Every optimum of OMA is fixed by one number, the band price c in watts.

A user of gain γ then has the SNR s that solves (1 + s) ln(1 + s) − s = γc.
"""

import math

from eh_noma_gym.kernels import lane_math, lanes
from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.lanes import Lanes, where
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS

_TINY_VALUE = 5e-5


@inlined
def band_value(snr: float) -> float:
    """(1 + s) ln(1 + s) − s: the gain times the band price at which a user chooses this SNR."""
    if snr < 1e-3:
        return snr * snr * (0.5 - snr * (1.0 / 6.0 - snr / 12.0))
    return (1.0 + snr) * math.log(1.0 + snr) - snr


@inlined
def snrs_at(values: Lanes, guesses: Lanes) -> tuple[Lanes, Lanes]:
    """The inverse of `band_value`, s = exp(1 + W₀((value − 1)/e)) − 1, and ln(1 + s).

    Halley's method, from the guesses that are positive, until a step is under 0.2% of s: it converges
    cubically, so the error is then far smaller. Tiny values take a series instead.
    """
    snrs, nats, unsettled = guesses, guesses, values >= _TINY_VALUE
    if lanes.any_lane((values < _TINY_VALUE) | (guesses <= 0.0)):
        root = lanes.sqrt(2.0 * values)
        small = root * (1.0 + root * (1.0 / 6.0 - root * (1.0 / 72.0)))
        cold = where(guesses > 0.0, guesses, root + values * (root + 22.0) / (4.0 * root + 66.0))
        snrs = where(unsettled, cold, small)
        nats = small * (
            1.0 - small * (0.5 - small * (1.0 / 3.0 - small * (0.25 - small * (0.2 - small / 6.0))))
        )
    for _ in range(MAX_ITERATIONS):
        level = 1.0 + snrs
        logs = lane_math.log(level)
        excess, curved = level * logs - snrs - values, 2.0 * level * logs * logs
        step = -2.0 * excess * logs / where(excess + curved > 0.0, curved - excess, curved + curved)
        snrs = where(unsettled, snrs + step * level, snrs)
        nats = where(unsettled, logs + step * (1.0 - step * (0.5 - step * (1.0 / 3.0 - 0.25 * step))), nats)
        unsettled = unsettled & (lanes.magnitude(step) * level >= 2e-3 * snrs)
        if not lanes.any_lane(unsettled):
            break
    return snrs, nats


@inlined
def snr_at(value: float, guess: float) -> tuple[float, float]:
    """`snrs_at` for one user."""
    snrs, nats = snrs_at(lanes.spread(value), lanes.spread(guess))
    return lanes.unpack(snrs)[0], lanes.unpack(nats)[0]
