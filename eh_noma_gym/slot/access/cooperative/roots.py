"""The scalar equations of a forwarded link, and a secant method that keeps its bracket.

A relay that sends z nats for each share of the band has the SNR w = e^z − 1 on it.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, expm1
from eh_noma_gym.slot.access.oma.band_price import snr_at

# Beyond this exponent a power is out of all reach, and products of two such still fit a float.
MOST_NATS = 300.0

# Below and above the root, the last trial, and the function's value there.
Bracket = tuple[float, float, float, float]


@inlined
def growth(nats: float) -> float:
    """e^z − 1."""
    return expm1(min(nats, MOST_NATS))


@inlined
def band_gain(nats: float, snr: float) -> float:
    """The nats that one more share of the band brings at the same power: z − w/(1 + w)."""
    if nats < 1e-2:
        return nats * nats * (0.5 - nats * (1.0 / 6.0 - nats * (1.0 / 24.0 - nats / 120.0)))
    return nats - snr / (1.0 + snr)


@kernel
def efficiency_at(value: float) -> tuple[float, float]:
    """The w and z that a link chooses where its gain times the band's price in watts is `value`."""
    guess = value / math.log(value) if value > 1e3 else 0.0
    return snr_at(min(value, 1e130), min(guess, 1e128))


@kernel
def nats_for_band_gain(gain: float) -> float:
    """The inverse of `band_gain`."""
    root = math.sqrt(2.0 * gain)
    nats = root * (1.0 + root * (1.0 / 6.0 + root / 36.0)) if gain < 2.0 else min(1.0 + gain, MOST_NATS)
    for _ in range(MAX_ITERATIONS if 1e-12 < gain < 40.0 else 0):
        snr = expm1(nats)
        step = (band_gain(nats, snr) - gain) * (1.0 + snr) / snr
        step /= 1.0 - 0.5 * step / snr
        nats -= step
        if abs(step) < 1e-4 * nats:
            break
    return nats


@kernel
def nats_for_share(share: float, guess: float) -> float:
    """The z at which a link carries this share, under 1, of what it would on an endless band: z/w."""
    target = -math.log(min(share, 1.0 - 1e-12))
    is_near = max(target, 1e-4) < guess < 2.0 * target
    nats = guess if is_near else target + math.log(1.0 + target + target * target / 6.0)
    for _ in range(MAX_ITERATIONS if 1e-5 < target < MOST_NATS else 0):
        snr = expm1(nats)
        step = (math.log(snr / nats) - target) * nats * snr / ((1.0 + snr) * band_gain(nats, snr))
        nats -= step
        if abs(step) < 1e-4 * nats:
            break
    return nats


@inlined
def next_trial(bracket: Bracket, trial: float, value: float, iteration: int) -> tuple[Bracket, float]:
    """For a function of a number above 0 that rises through zero. The bracket's top may be infinite."""
    low, high, last, last_value = bracket
    low, high = (trial, high) if value < 0.0 else (low, trial)
    proposal = trial - value * (trial - last) / (value - last_value)
    if high == math.inf:
        proposal = min(proposal, 1e4 * trial) if proposal > low else 4.0 * trial
        proposal = max(proposal, 4.0 * trial) if iteration > 8 else proposal
    elif not low < proposal < high or (iteration > 8 and iteration & 1):
        proposal = max(math.sqrt(low * high), 0.125 * high)
    return (low, high, trial, value), proposal
