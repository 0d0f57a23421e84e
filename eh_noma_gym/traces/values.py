"""From the numbers in a file to measurements: codes for no value, meter readings and plausibility."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.remarks import Remarks, counted, option
from eh_noma_gym.traces.timeline import Timeline
from eh_noma_gym.traces.units import Unit

# Loggers' and publishers' codes. The last is Android's.
_NO_VALUE = [-999, -999.9, -999.99, -6999, -7999, -9900, -9999, -9999.9, -9999.99, -99_999, 2_147_483_647]
# These are codes only where they cannot be measurements.
_NO_SUN = [-99, -99.9, 9999, 9999.9, 99_999, 999_999]
_NO_LEVEL = [-200, -99, 99, 255, 999, 9999]
_BRIGHTEST_SUN_W_M2 = 2000


def blank_codes(numbers: NDArray[np.float64], missing_value: str | float | None) -> None:
    """Put NaN in place of what stands for no value in any unit."""
    codes = list(_NO_VALUE)
    # A code that is text has been dealt with as text.
    with suppress(ValueError):
        codes.append(float(str(missing_value)))
    numbers[np.isin(numbers, codes) | np.isinf(numbers)] = np.nan


def without_sun_codes(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(np.isin(numbers, _NO_SUN), np.nan, numbers)


def measurements(
    numbers: NDArray[np.float64], unit: Unit, timeline: Timeline, cumulative: bool | None, remarks: Remarks
) -> NDArray[np.float64]:
    """The numbers of shape (rows, columns) in W/m², W, dB or as ratios."""
    if unit.quantity == "level":
        numbers = np.where(np.isin(numbers, _NO_LEVEL), np.nan, numbers)
    if unit.quantity == "irradiance":
        # As J/m² in an hour, 9999 is dusk.
        impossible = (numbers < 0) | (unit.convert(numbers, timeline.row_s) > _BRIGHTEST_SUN_W_M2)
        numbers = np.where(impossible, without_sun_codes(numbers), numbers)
    if cumulative and not unit.per_row:
        raise UserError(f"{option('cumulative')} is for a meter's energy, but the unit is {unit.name}")
    if cumulative:
        return _from_meter(numbers[:, 0], timeline, remarks)[:, None] * unit.factor
    if unit.per_row:
        _check_energy_per_row(numbers[:, 0], timeline, cumulative)
    return unit.convert(numbers, timeline.row_s)


def check_plausible(
    values: NDArray[np.float64], unit: Unit, columns: tuple[str, ...], remarks: Remarks
) -> None:
    """Warn of columns that are dead, or that cannot be in this unit."""
    for name, column in zip(columns, values.T, strict=True):
        valid = column[~np.isnan(column)]
        if not valid.size:
            continue
        low, high, unit_hint = valid.min(), valid.max(), f"check {option('unit')} and {option('column')}"
        if low == high and valid.size > 1:
            remarks.warnings.append(
                f"column {name!r} is dead: all its {valid.size:,} values are the same ({low + 0:g}); "
                f"check the sensor, or set {option('column')}"
            )
        if unit.quantity == "irradiance" and high > _BRIGHTEST_SUN_W_M2:
            remarks.warnings.append(f"a peak of {high:.4g} W/m2 is brighter than the sun: {unit_hint}")
        if unit.quantity == "level" and (np.median(valid) < -40 or high > 100):
            remarks.warnings.append(f"{low:g} to {high:g} dB is no signal-to-noise ratio: {unit_hint}")
        if unit.quantity == "ratio" and low < 0:
            raise UserError(
                f"column {name!r} has negative gains: if they are in dB, set {option('unit')} to dB"
            )
        if unit.role == "harvest" and -valid[valid < 0].sum() > 0.5 * valid[valid > 0].sum():
            remarks.warnings.append(f"much of column {name!r} is negative, which counts as 0: {unit_hint}")


def _check_energy_per_row(energy: NDArray[np.float64], timeline: Timeline, cumulative: bool | None) -> None:
    changes = np.diff(energy[~np.isnan(energy)])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    # Sun rises about as often as it falls. A meter falls only when it is reset.
    if cumulative is None and rises >= 20 and rises > 8 * falls:
        raise UserError(
            f"the energy hardly ever falls, like a meter's reading: set {option('cumulative')} to true "
            "if it is one, or to false (--no-cumulative) if each row has its own energy"
        )
    if not timeline.regular:
        raise UserError(
            "the rows are unevenly spaced, so their energy does not tell the power: "
            "give a column of power or a meter's readings, "
            f"or set {option('time_column')} to none and give {option('step_s')}"
        )


def _from_meter(readings: NDArray[np.float64], timeline: Timeline, remarks: Remarks) -> NDArray[np.float64]:
    """The rate at which a meter rises from each row to the next. Across a reset it is unknown."""
    known = np.flatnonzero(~np.isnan(readings + timeline.elapsed_s))
    times, first = np.unique(timeline.elapsed_s[known], return_index=True)
    rates = np.diff(readings[known[first]]) / np.diff(times)
    if resets := int((rates < 0).sum()):
        remarks.notes.append(f"the meter was reset {counted(resets, 'time')}")
    rates[rates < 0] = np.nan
    power = np.full(len(readings), np.nan)
    if rates.size:
        power[known] = rates[np.minimum(np.searchsorted(times, timeline.elapsed_s[known]), rates.size - 1)]
    return power
