"""From metres and hertz to the gain γ: the SNR at 1 W, with the noise of the whole band.

Distances and losses are numbers or arrays.
"""

import math

import numpy as np
from numpy.typing import NDArray

Values = float | NDArray[np.float64]

THERMAL_NOISE_DBM_HZ = -174.0
ONE_WATT_DBM = 30.0
# The macro cell's 128.1 + 37.6 log₁₀(d / km) dB.
MACRO_EXPONENT = 3.76
MACRO_AT_1M_DB = 128.1 - 30.0 * MACRO_EXPONENT


def path_loss_db(
    distance_m: Values, exponent: float = MACRO_EXPONENT, at_1m_db: float = MACRO_AT_1M_DB
) -> Values:
    """The log-distance law; by default that of a macro cell."""
    return at_1m_db + 10.0 * exponent * np.log10(distance_m)


def noise_power_dbm(
    bandwidth_hz: float, noise_dbm_hz: float = THERMAL_NOISE_DBM_HZ, noise_figure_db: float = 0.0
) -> float:
    """The receiver's noise over the whole band."""
    return noise_dbm_hz + 10.0 * math.log10(bandwidth_hz) + noise_figure_db


def gain_at_1w_db(loss_db: Values, noise_dbm: float) -> Values:
    """The SNR in dB that 1 W brings over a link with this loss."""
    return ONE_WATT_DBM - loss_db - noise_dbm
