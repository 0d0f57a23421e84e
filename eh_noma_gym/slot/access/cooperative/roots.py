"""The scalar equations of a forwarded link, and a secant method that keeps its bracket.

A link that carries z nats for each share of the band has the SNR w = e^z − 1 on it.
"""

import math
from typing import NamedTuple

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, Floats, expm1
from eh_noma_gym.slot.access.oma.band_price import snr_at

# Beyond this exponent a power is out of all reach, and products of two such still fit a float.
MOST_NATS = 300.0
# The leading bits of a float cut each octave into 8 pieces. These cover the 16 octaves below 1.
_PIECES, _LOW_BITS, _FIRST_PIECE = 128, 49, 8 * (1023 - 16)


class Bracket(NamedTuple):
    """Limits below and above a root, the last trial, and the function's value there."""

    low: float
    high: float
    last: float
    last_value: float


@inlined
def snr_for(nats: float) -> float:
    return expm1(min(nats, MOST_NATS))


@inlined
def band_per_nat(nats: float, snr: float) -> float:
    """1/`band_slope`, with one division."""
    return 1.0 / band_slope(nats, snr) if nats < 1e-2 else (1.0 + snr) / (nats * (1.0 + snr) - snr)


@inlined
def band_slope(nats: float, snr: float) -> float:
    """The nats that one more share of the band brings at the same power: z − w/(1 + w)."""
    if nats < 1e-2:
        return nats * nats * (0.5 - nats * (1.0 / 6.0 - nats * (1.0 / 24.0 - nats / 120.0)))
    return nats - snr / (1.0 + snr)


@inlined
def efficiency_at(value: float) -> tuple[float, float]:
    """The w and z that a link chooses where its gain times the band's price in watts is `value`."""
    guess = value / math.log(value) if value > 1e3 else 0.0
    return snr_at(min(value, 1e130), min(guess, 1e128))


@kernel
def nats_for_band_slope(slope: float) -> float:
    """The inverse of `band_slope`, by Halley's method, up to a relative step of 1e-4."""
    root = math.sqrt(2.0 * slope)
    nats = root * (1.0 + root * (1.0 / 6.0 + root / 36.0)) if slope < 2.0 else min(1.0 + slope, MOST_NATS)
    for _ in range(MAX_ITERATIONS if 1e-12 < slope < 40.0 else 0):
        snr = expm1(nats)
        step = (band_slope(nats, snr) - slope) * (1.0 + snr) / snr
        step /= 1.0 - 0.5 * step / snr
        nats -= step
        if abs(step) < 1e-4 * nats:
            break
    return nats


def _share_polynomials() -> Floats:
    """For each piece, z/(1 − z/w) as a polynomial in the distance of z/w from the piece's start."""
    starts = (np.arange(_FIRST_PIECE, _FIRST_PIECE + _PIECES + 1) << _LOW_BITS).view(np.float64)[:, None]
    widths, nodes = np.diff(starts, axis=0), np.sin((np.arange(8) + 0.5) * np.pi / 16) ** 2
    grid = np.linspace(15.0, 1e-6, 3000)
    nats = np.interp(starts[:-1] + widths * nodes, grid / np.expm1(grid), grid)
    shares = nats / np.expm1(nats)
    powers = ((shares - starts[:-1]) / widths)[..., None] ** np.arange(8)
    return np.linalg.solve(powers, (nats / (1.0 - shares))[..., None])[..., 0] / widths ** np.arange(8)


_POLYNOMIALS = _share_polynomials()


@inlined
def efficiency_for_share(share: float) -> tuple[float, float]:
    """The w and z at which a link carries this share, z/w, of what it would on an endless band.

    Both are right to 1e-11. Below the table, z = ln(1 + z/share) is a fast contraction.
    """
    share = min(share, 1.0 - 1e-12) if share > 1e-128 else 1e-128
    piece = np.float64(share).view(np.int64) >> _LOW_BITS
    if piece < _FIRST_PIECE:
        nats = -math.log(share)
        for _ in range(12):
            nats = math.log(1.0 + nats / share)
        return nats / share, nats
    x, c = (
        share - np.int64(piece << _LOW_BITS).view(np.float64),
        _POLYNOMIALS[np.uint64(piece - _FIRST_PIECE)],
    )
    low, high = c[0] + x * c[1] + x * x * (c[2] + x * c[3]), c[4] + x * c[5] + x * x * (c[6] + x * c[7])
    nats = (1.0 - share) * (low + (x * x) * (x * x) * high)
    return nats * (1.0 / share), nats


@inlined
def next_trial(bracket: Bracket, trial: float, value: float, iteration: int) -> tuple[Bracket, float]:
    """A secant step, or else a bisection, for a rising function of a number above 0. `high` may be ∞."""
    low, high = (trial, bracket.high) if value < 0.0 else (bracket.low, trial)
    proposal = trial - value * (trial - bracket.last) / (value - bracket.last_value)
    if high == math.inf:
        proposal = min(proposal, 1e4 * trial) if proposal > low else 4.0 * trial
        proposal = max(proposal, 4.0 * trial) if iteration > 8 else proposal
    elif not low < proposal < high or (iteration > 8 and iteration & 1):
        proposal = max(math.sqrt(low * high), 0.125 * high)
    return Bracket(low, high, trial, value), proposal
