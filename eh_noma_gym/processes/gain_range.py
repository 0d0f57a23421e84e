"""How high and how low a fading channel's gains go, over all its episodes."""

import math
from functools import lru_cache

import numpy as np

from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.processes.drops import start_fading, unshadowed_snrs_db
from eh_noma_gym.processes.fading import MOST_DB, FadingChannel
from eh_noma_gym.processes.geometry import Ring

# Half the promised 0.1%: 50 samples lie above the cap, where one that broke the promise would have 100.
_CLIPPED_SHARE = 5e-4
_SAMPLES = 100_000
_DEEP_SHADOW_DEVIATIONS = 3.0


@lru_cache(maxsize=1024)
def automatic_cap_db(model: FadingChannel, bandwidth_hz: float | None) -> float:
    """A whole number of dB that clips under 0.1% of any user's gains."""
    high_db = 10.0 * math.log10(np.quantile(_strongest_gains(model, bandwidth_hz), 1.0 - _CLIPPED_SHARE))
    # Rounded first, so that the last bit of a constant gain does not decide.
    return min(math.floor(round(high_db, 6)) + 1.0, MOST_DB)


@lru_cache(maxsize=1024)
def clipped_share(model: FadingChannel, bandwidth_hz: float | None, max_gain: float) -> float:
    """The share of the strongest user's gains that lie above a cap."""
    return float((_strongest_gains(model, bandwidth_hz) > max_gain * (1 + 1e-9)).mean())


def weak_mean_gain(model: FadingChannel, bandwidth_hz: float | None) -> float:
    """The mean gain of the weakest user, or of one at the ring's outer edge, in a deep shadow."""
    weak_db = unshadowed_snrs_db(model, bandwidth_hz).min() - _DEEP_SHADOW_DEVIATIONS * model.shadowing_db
    return float(10.0 ** (max(weak_db, -MOST_DB if model.min_db is None else model.min_db) / 10.0))


def _strongest_gains(model: FadingChannel, bandwidth_hz: float | None) -> Floats:
    """The first gain of many episodes, always the same ones. Doppler does not change its law."""
    alone: dict[str, float | None] = {"doppler_hz": None}
    if not isinstance(model.distance_m, Ring):
        alone |= {"distance_m": None, "snr_db": float(unshadowed_snrs_db(model, bandwidth_hz).max())}
    keys = np.arange(_SAMPLES, dtype=np.uint64)
    return start_fading(model.model_copy(update=alone), 1.0, 1, bandwidth_hz, keys).draw(0, 1)
