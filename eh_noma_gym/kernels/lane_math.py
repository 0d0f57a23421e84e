"""Logarithms and exponentials of four numbers at once. The series are grouped in pairs, for a short chain."""

from eh_noma_gym.kernels import lanes
from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.lanes import Lanes, where
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, NATS_PER_BIT

# ln 2 in two parts, the first so short that its multiples are exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.42860682030941723212e-6


@inlined
def log(x: Lanes) -> Lanes:
    """For finite x > 0: ln m = 2 artanh((m − 1)/(m + 1))."""
    m = lanes.mantissa(x)
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (2.0 + s2 * (2.0 / 3.0)) + s4 * (2.0 / 5.0 + s2 * (2.0 / 7.0))
    middle = (2.0 / 9.0 + s2 * (2.0 / 11.0)) + s4 * (2.0 / 13.0 + s2 * (2.0 / 15.0))
    high = 2.0 / 17.0 + s2 * (2.0 / 19.0)
    return lanes.exponent(x) * NATS_PER_BIT + s * (low + s8 * (middle + s8 * high))


@inlined
def log1p(x: Lanes) -> Lanes:
    """As `numerics.log1p`."""
    return where(x > 1e-4, log(1.0 + x), x * (1.0 - x * (0.5 - x * (1.0 / 3.0))))


@inlined
def expm1(x: Lanes) -> Lanes:
    """For x from 0 to 700."""
    n = lanes.floor(x * BITS_PER_NAT + 0.5)
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1.0 + r * (1.0 / 2.0)) + r2 * (1.0 / 6.0 + r * (1.0 / 24.0))
    middle = (1.0 / 120.0 + r * (1.0 / 720.0)) + r2 * (1.0 / 5040.0 + r * (1.0 / 40320.0))
    high = (1.0 / 362880.0 + r * (1.0 / 3628800.0)) + r2 * (1.0 / 39916800.0 + r * (1.0 / 479001600.0))
    rest = r * (low + r4 * (middle + r4 * high))
    return where(n > 0.0, lanes.ldexp(1.0 + rest, n) - 1.0, rest)
