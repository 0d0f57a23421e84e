"""How a channel that changes slowly moves the value of energy.

The plan takes slots to be independent, so alone it would wait out a long fade with a full battery. The value
function is therefore scaled by the slope of the rate at the gain that is forecast for the next slots, and the
plan is made on rewards divided by that scale.
"""

import math

from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot.state import Slot

# A weaker correlation, or one within this many standard errors of it, is taken for none.
_LEAST_PERSISTENCE, _STANDARD_ERRORS = 0.1, 4.0


class GainHistory(Record):
    """Running statistics of the log of each slot's highest gain.

    Attributes:
        recent: The mean over the time for which energy stays in the battery.
        covariance: Of a slot with the `recent` before it. By symmetry in time, also with the slots after it.
    """

    mean: float
    variance: float
    recent: float
    covariance: float


class Forecast(Record):
    """The next slots' log gain is `mean` + `persistence` × (this slot's − `mean`)."""

    mean: float
    persistence: float
    income_w: float


@inlined
def log_gain_of(slot: Slot, num_gains: int) -> float:
    highest = 1e-30
    for k in range(num_gains):
        highest = max(highest, slot.gains[k])
    return math.log(highest)


@inlined
def note_gain(history: GainHistory, log_gain: float, turnover: float, span_slots: float) -> None:
    """`turnover` is the share of the battery that arrives or leaks in a slot."""
    history.mean += (log_gain - history.mean) / span_slots
    deviation = log_gain - history.mean
    history.variance += (deviation * deviation - history.variance) / span_slots
    history.covariance += (deviation * (history.recent - history.mean) - history.covariance) / span_slots
    history.recent += (log_gain - history.recent) / max(min(0.5 / turnover, span_slots), 1.0)


@inlined
def fit(forecast: Forecast, history: GainHistory, income_w: float, span_slots: float) -> None:
    persistence = min(history.covariance / max(history.variance, 1e-12), 1.0)
    is_clear = persistence > _LEAST_PERSISTENCE + _STANDARD_ERRORS / math.sqrt(span_slots)
    forecast.mean, forecast.persistence, forecast.income_w = history.mean, persistence * is_clear, income_w


@inlined
def value_scale(forecast: Forecast, log_gain: float) -> float:
    """The slope of log(1 + γP) at the income: at the forecast gain, over that at the mean gain."""
    if forecast.persistence == 0.0:
        return 1.0
    coming = forecast.mean + forecast.persistence * (log_gain - forecast.mean)
    return (math.exp(-forecast.mean) + forecast.income_w) / (math.exp(-coming) + forecast.income_w)
