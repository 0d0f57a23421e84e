"""Many climates made from the two weather years that training may see."""

import functools

import numpy as np

from eh_noma_agents.core.held_out import TRAINING_SITES
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.processes.measured import SolarHarvest

_HOUR_S = 3600.0
_DAYS_PER_CLIMATE = 180
_BRIGHTNESS = (0.15, 1.5)
_DAY_LENGTH = (0.6, 1.4)
_MOST_NOON_SHIFT_H = 2.0
_MOST_EXTRA_CLOUDINESS = 0.4


class VariedWeather:
    """An hourly harvest that starts at midnight, so that a policy cannot learn one year by heart.

    It plays half a year of one site from a random day, darker or brighter, with shorter or longer days, an
    earlier or later noon and more change from day to day. Then it draws another climate.
    """

    def __init__(self, panel_peak_w: float) -> None:
        self.panel_peak_w = panel_peak_w
        self._ahead_j = np.empty(0)

    def draw(self, rng: np.random.Generator, slots: int) -> Floats:
        while len(self._ahead_j) < slots:
            self._ahead_j = np.concatenate([self._ahead_j, self.panel_peak_w * _climate_j(rng)])
        drawn_j, self._ahead_j = self._ahead_j[:slots], self._ahead_j[slots:]
        return drawn_j


def _climate_j(rng: np.random.Generator) -> Floats:
    year_j = _energy_since_midnight_j(TRAINING_SITES[rng.integers(len(TRAINING_SITES))])
    days_j = year_j[(rng.integers(len(year_j)) + np.arange(_DAYS_PER_CLIMATE)) % len(year_j)]
    noon_h = 12.0 + rng.uniform(-_MOST_NOON_SHIFT_H, _MOST_NOON_SHIFT_H)
    hours = np.clip(12.0 + (np.arange(25) - noon_h) / rng.uniform(*_DAY_LENGTH), 0.0, 24.0)
    whole = np.minimum(hours.astype(int), 23)
    stretched_j = days_j[:, whole] + (hours - whole) * (days_j[:, whole + 1] - days_j[:, whole])
    clouds = rng.normal(0.0, rng.uniform(0.0, _MOST_EXTRA_CLOUDINESS), (_DAYS_PER_CLIMATE, 1))
    factors = np.exp(rng.uniform(*np.log(_BRIGHTNESS)) + clouds)
    return np.maximum(np.diff(stretched_j, axis=1) * factors, 0.0).ravel()


@functools.cache
def _energy_since_midnight_j(site: str) -> Floats:
    """Shape (days, 25), for a panel of 1 W."""
    recording = SolarHarvest.model_validate({"site": site}).recording(_HOUR_S)
    assert recording.time_of_day_s is not None
    hourly_w = np.roll(recording.values[:, 0], -int(np.argmin(recording.time_of_day_s)))
    return np.pad(np.cumsum(hourly_w.reshape(-1, 24) * _HOUR_S, axis=1), ((0, 0), (1, 0)))
