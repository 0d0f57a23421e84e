"""From the numbers in a file to measurements: codes for no value, meter readings and plausibility."""

import numpy as np
import pandas as pd

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces.numerals import Floats
from eh_noma_gym.traces.remarks import WITHOUT_TIMES, Remarks, counted, quoted
from eh_noma_gym.traces.timeline import Timeline
from eh_noma_gym.traces.units import Unit

# Loggers' and publishers' codes. The last is Android's.
_NO_VALUE = [-999, -999.9, -999.99, -6999, -7999, -9900, -9999, -9999.9, -9999.99, -99_999, 2_147_483_647]
# These are codes only where they cannot be measurements.
NO_SUN = [-99, -99.9, 9999, 9999.9, 99_999, 999_999]
_NO_LEVEL = [-200, -99, 99, 255, 999, 9999]
_FAINTEST_SUN_W_M2, _BRIGHTEST_SUN_W_M2 = 5, 2000
_POSSIBLE = {"irradiance": 2 * _BRIGHTEST_SUN_W_M2, "level": 300}
_FAR_DB, _FAR_TIMES = 60, 20
_CHECK = "check `unit` and `column`"


def without_codes(numbers: Floats, own_codes: list[str]) -> Floats:
    """NaN in place of what stands for no value in any unit. A code that is text has been dealt with."""
    is_code = np.isin(numbers, [*_NO_VALUE, np.inf, -np.inf])
    for code in own_codes:
        is_code |= np.isclose(numbers, pd.to_numeric(code, errors="coerce"), rtol=1e-13, atol=0)
    return np.where(is_code, np.nan, numbers)


def measured(numbers: Floats, unit: Unit, timeline: Timeline, meter: bool | None, remarks: Remarks) -> Floats:
    """One series in W/m², W, dB or as ratios. `meter` is whether it is a running total, if that is known."""
    if meter and not unit.per_row:
        raise UserError(f"`cumulative` needs a unit of energy, but the unit is {unit.name}")
    values = unit.convert(numbers, timeline.row_s)
    if unit.quantity == "level":
        values[np.isin(numbers, _NO_LEVEL)] = np.nan
    if unit.quantity == "irradiance":
        # As J/m² in an hour, 9999 is dusk.
        values[np.isin(numbers, NO_SUN) & ((values < 0) | (values > _BRIGHTEST_SUN_W_M2))] = np.nan
    if meter:
        return _from_meter(np.where(np.isnan(values), np.nan, numbers), timeline, remarks) * unit.factor
    if unit.per_row:
        _check_energy_per_row(values, timeline, meter)
    # If many values are impossible, it is the unit that is wrong.
    impossible = np.abs(values) > _POSSIBLE.get(unit.quantity, np.inf)
    if impossible.any() and impossible.sum() <= max(1, 0.25 * (np.abs(values) > 0).sum()) < len(values) - 1:
        example = f"such as {numbers[impossible.argmax()]:g} {unit.name}"
        remarks.warn(f"took {counted(int(impossible.sum()), 'impossible value')} as missing, {example}")
        values[impossible] = np.nan
    return values


def check_plausible(
    values: Floats, written: Floats, unit: Unit, name: str, codes: list[str], remarks: Remarks
) -> None:
    """Warn of a series that is dead, that cannot be in this unit, or that may hold a code.

    `written` are the file's own numbers behind each value, since `missing_value` is compared with those.
    """
    known, column = np.flatnonzero(~np.isnan(values)), f"column {quoted(name)}"
    if not (valid := values[known]).size:
        return

    def warn_of_code(flags: np.ndarray, how: str) -> None:
        code = f"{max(written[known[flags.argmax()]], key=abs) + 0:.15g}"
        found = f"{counted(int(flags.sum()), 'value')} {how} {code}"
        fix = f"set `missing_value` to {'/'.join([*codes, code])}"
        remarks.warn(f"{column} has {found}: if that is a code for no value, {fix}")

    low, high = valid.min(), valid.max()
    if low == high and valid.size > 1:
        same = f"all its {valid.size:,} values are the same ({low + 0:g})"
        remarks.warn(f"{column} never changes: {same}; check the sensor, or set `column`")
    if unit.quantity == "ratio" and low < 0:
        is_code = (valid[valid < 0] == low).all()
        code = f"; if {low:.15g} is a code for no value, set `missing_value` to {low:.15g}" * int(is_code)
        raise UserError(f"{column} has negative gains: if they are in dB, set `unit` to dB{code}")
    if unit.quantity == "ratio":
        valid = 10 * np.log10(np.where(valid > 0, valid, np.nan))
    if (repeated := _repeated_code(np.nan_to_num(valid, nan=-np.inf), unit)) is not None:
        return warn_of_code(repeated, "of exactly")
    if unit.role == "harvest":
        if low < 0 and -valid[valid < 0].sum() > 0.5 * valid[valid > 0].sum():
            remarks.warn(f"much of {column} is negative, which counts as 0: {_CHECK}")
        sizes = np.abs(valid[valid != 0])
        far = np.abs(valid) > _FAR_TIMES * np.quantile(sizes if sizes.size else 0, 0.9, method="lower")
    else:
        far = np.abs(valid - (median := pd.Series(valid).median())) > _FAR_DB
        if median < -40 or (valid > 100).any():
            span = f"{np.nanmin(valid):g} to {np.nanmax(valid):g} dB"
            fix = f"{_CHECK}; to convert a path gain, give the noise with `noise_dbm`"
            remarks.warn(f"{span} is not a plausible signal-to-noise ratio: {fix}")
    if far.any() and valid.size > 3:
        warn_of_code(far, "far from the rest, such as")


def _repeated_code(values: Floats, unit: Unit) -> np.ndarray | None:
    """Where one value recurs that does not belong with the others, as an idle radio's zero does."""
    levels, counts = np.unique(values, return_counts=True)
    stays = np.unique(values[np.append(True, values[1:] != values[:-1])], return_counts=True)[1]
    for k in sorted(
        {0, len(levels) - 1, *np.flatnonzero(np.isin(levels, (0, -1)))}, key=lambda k: -counts[k]
    ):
        if counts[k] < 3 or len(rest := np.delete(levels, k)) < 3:
            continue
        if unit.role == "harvest":  # for which 0 is usual, and so is a sensor's offset at night
            is_code = levels[k] > 5 * rest[-1] > 0 or (levels[k] < 0 <= rest[0] and unit.quantity == "power")
        else:
            is_apart = np.abs(rest - levels[k]).min() > max(3, 3 * np.median(np.diff(rest)), rest.std() / 2)
            # A receiver's highest reading is often its limit, and so it is frequent.
            compared = slice(max(k - 3, 0), k + 3) if levels[k] in (0, -1) else slice(None)
            others = np.delete(counts, k)[compared]
            is_frequent = counts[k] > max(4 * others.max(), 0.01 * len(values))
            # A phone repeats each reading for several rows, its deepest fade too.
            is_held = counts[k] < 2.5 * (len(values) - counts[k]) / (stays.sum() - stays[k])
            is_code = (is_apart and not is_held) or (is_frequent and (levels[k] <= 0 or k == 0))
        if is_code:
            return values == levels[k]
    return None


def check_sun(w_m2: Floats, has_own_unit: bool, remarks: Remarks) -> None:
    """Warn of an irradiance that the sun does not give. A file that states its unit may be of a lamp."""
    peak = np.nanmax(w_m2, initial=0)
    if peak > _BRIGHTEST_SUN_W_M2:
        remarks.warn(f"a peak of {peak:.4g} W/m2 is brighter than the sun: {_CHECK}")
    elif 0 < peak < _FAINTEST_SUN_W_M2 and (not has_own_unit or np.mean(w_m2 < 0.02 * peak) > 0.2):
        fix = "set `unit` to kW/m2, or for an energy in each row to kWh/m2 or MJ/m2"
        remarks.warn(
            f"a peak of {peak:.2g} W/m2 is too faint for the sun: unless this is indoor light, {fix}"
        )


def _check_energy_per_row(energy: Floats, timeline: Timeline, cumulative: bool | None) -> None:
    changes = np.diff(energy[~np.isnan(energy)])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    # Sun rises about as often as it falls. A meter falls only when it is reset.
    if cumulative is None and rises >= 20 and rises > 8 * falls:
        fix = "set `cumulative` to true if it is one, or else to false (--no-cumulative)"
        raise UserError(f"the energy hardly ever falls, like the running total of a meter: {fix}")
    if not timeline.regular:
        fix = f"give a column of power or a meter's readings, or {WITHOUT_TIMES}"
        raise UserError(f"the rows are unevenly spaced, so their energy does not tell the power: {fix}")


def _from_meter(readings: Floats, timeline: Timeline, remarks: Remarks) -> Floats:
    """The rate at which a meter rises from each row to the next. Across a reset it is unknown."""
    known = np.flatnonzero(~np.isnan(readings + timeline.elapsed_s))
    times, first = np.unique(timeline.elapsed_s[known], return_index=True)
    levels = readings[known[first]]
    # After a reset a meter counts anew. One that jumps back was only not read, as when a link is lost.
    is_new = np.diff(levels, prepend=np.nan) != 0
    around = np.pad(levels[is_new], 1, constant_values=np.nan)
    is_dip = ((around[1:-1] < around[:-2]) & (around[2:] >= around[:-2]))[np.cumsum(is_new) - 1]
    if is_dip.any():
        remarks.warn(
            f"ignored {counted(int(is_dip.sum()), 'reading')} in which the meter falls and jumps back"
        )
    times, rates = times[~is_dip], np.diff(levels[~is_dip]) / np.diff(times[~is_dip])
    if resets := int((rates < 0).sum()):
        remarks.note(f"the meter was reset {counted(resets, 'time')}")
    rates[rates < 0] = np.nan
    power = np.full(len(readings), np.nan)
    if rates.size:
        power[known] = rates[np.searchsorted(times[1:-1], timeline.elapsed_s[known], side="right")]
    return power
