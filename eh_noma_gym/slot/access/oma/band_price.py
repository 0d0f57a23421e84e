"""Every optimum of OMA is fixed by one number, the band price c in watts.

A user of gain γ then has the SNR s that solves (1 + s) ln(1 + s) − s = γc.
"""

import math

from eh_noma_gym.jit import inlined
from eh_noma_gym.numerics import MAX_ITERATIONS, log1p


@inlined
def band_value(snr: float) -> float:
    """(1 + s) ln(1 + s) − s: the gain times the band price at which a user chooses this SNR."""
    if snr < 1e-3:
        return snr * snr * (0.5 - snr * (1.0 / 6.0 - snr / 12.0))
    return (1.0 + snr) * math.log(1.0 + snr) - snr


@inlined
def snr_at(value: float, guess: float) -> tuple[float, float]:
    """The inverse of `band_value`, s = exp(1 + W₀((value − 1)/e)) − 1, and ln(1 + s).

    Halley's method, from `guess` if that is positive.
    """
    snr = guess
    if value < 5e-5 or snr <= 0.0:
        root = math.sqrt(2.0 * value)
        if value < 5e-5:
            snr = root * (1.0 + root * (1.0 / 6.0 - root / 72.0))
            return snr, log1p(snr)
        snr = root + value * (root + 22.0) / (4.0 * root + 66.0)
    for _ in range(MAX_ITERATIONS):
        level = 1.0 + snr
        nats = math.log(level)
        excess = level * nats - snr - value
        curved = 2.0 * level * nats * nats
        relative_step = -2.0 * excess * nats / (curved - max(excess, -curved))
        snr += relative_step * level
        if abs(relative_step) * level < 2e-3 * snr:
            step = relative_step
            nats += step * (1.0 - step * (0.5 - step * (1.0 / 3.0 - 0.25 * step)))
            break
    return snr, nats
