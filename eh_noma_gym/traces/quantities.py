"""The unit of the chosen columns, and the way from another quantity to a harvest or a gain."""

import re

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym import link_budget
from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.columns import FOREIGN, Column
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import Remarks, quoted
from eh_noma_gym.traces.units import EXAMPLES, Role, Unit, parse_unit, settled_unit
from eh_noma_gym.traces.values import without_sun_codes

# The kinds of column that each option converts.
_CONVERTS = {
    **dict.fromkeys(("noise_dbm", "bandwidth_hz", "noise_dbm_hz", "noise_figure_db"), ("loss", "received")),
    "tx_power_dbm": ("received",),
    "load_ohm": ("voltage", "current"),
    "lux_per_w_m2": ("illuminance",),
}
_USUAL_UNITS = {"loss": "dB", "quality": "dB", "received": "dBm"}


def asked_kinds(options: ReadOptions) -> set[str]:
    return {kind for name, kinds in _CONVERTS.items() if getattr(options, name) is not None for kind in kinds}


def stated_units(columns: list[Column], wanted: str | None, remarks: Remarks) -> list[Unit]:
    """The distinct units of the columns, in their order: the user's, or else the file's."""
    stated = [column for column in columns if column.unit]
    if not wanted:
        return list(dict.fromkeys(settled_unit(str(column.unit), column.name) for column in stated))
    units = [settled_unit(text) for text in wanted.split(",")]
    for own in filter(None, map(parse_unit, {str(column.unit) for column in stated})):
        if own.name.lower() not in (unit.name.lower() for unit in units):
            remarks.warn(f"the file says {own.name}, but it is read as {wanted}, as asked")
    return units


def infer_unit(
    column: Column,
    numbers: NDArray[np.float64],
    row_s: float,
    is_nasa: bool,
    role: Role | None,
    remarks: Remarks,
) -> Unit:
    """The unit of a column that states none, where its name and its size leave only one."""
    peak = float(np.nanmax(without_sun_codes(numbers), initial=0))
    kind = None if re.search(r"[(\[]", column.name) else column.kind
    # In MJ or kWh the sun stays below 50, and as a sum over hours it passes 2,000.
    if kind == "sun" and 50 < peak < 2000 and (row_s <= 3600 or is_nasa):
        unit = "Wh/m2" if is_nasa and row_s == 3600 else "W/m2"
        remarks.note(f"no unit is stated; a peak of {peak:g} fits {unit}")
        return settled_unit(unit)
    if kind == "snr" and peak <= 60:
        # Only a negative value rules out a ratio.
        remarks.note(
            "no unit is stated, so dB is assumed; for ratios set `unit` to linear", not (numbers < 0).any()
        )
        return settled_unit("dB")
    if kind in _USUAL_UNITS and np.nanmedian(numbers * (1 if kind == "loss" else -1)) > 3:
        remarks.note(f"no unit is stated, so {_USUAL_UNITS[kind]} is assumed")
        return settled_unit(_USUAL_UNITS[kind])
    what = f"is {FOREIGN[kind]}. It " if kind in FOREIGN else ""
    examples = "V, mA, lux or dBm" if what else EXAMPLES[role]
    raise UserError(
        f"column {quoted(column.label)} {what}states no unit that is known: set `unit` to one like {examples}"
    )


def convert(
    columns: list[Column],
    numbers: NDArray[np.float64],
    units: list[Unit],
    options: ReadOptions,
    remarks: Remarks,
) -> tuple[NDArray[np.float64], Unit]:
    """The numbers in a unit of a harvest or a gain. No other quantity is taken for one unasked."""
    unit, label, asked = units[0], quoted(columns[0].label), asked_kinds(options)
    kind = unit.quantity if unit.quantity in FOREIGN else columns[0].kind
    if "loss" in asked and kind not in ("snr", "quality", "own", "illuminance", "voltage", "current"):
        kind = "loss" if unit.role == "channel" and kind != "received" else "received"
    is_pair = sorted(each.quantity for each in units) == ["current", "voltage"] and len(columns) == 2
    for name, kinds in _CONVERTS.items():
        if getattr(options, name) is not None and (kind not in kinds or is_pair):
            raise UserError(
                f"`{name}` does not apply to column {label} in {unit.name}: check `column` and `unit`"
            )
    if is_pair:
        remarks.note("the power is the voltage times the current")
        product = Unit(f"{unit.name}*{units[1].name}", "power", unit.factor * units[1].factor)
        return numbers.prod(axis=1, keepdims=True), product
    if len(units) > 1:
        raise UserError("the columns differ in unit: set `column` to columns that share one")
    if kind in ("loss", "received") and kind in asked:
        return _gains_db(numbers, unit, kind, options, remarks), settled_unit("dB")
    if options.lux_per_w_m2 and unit.quantity == kind:
        return numbers, Unit(unit.name, "irradiance", unit.factor / options.lux_per_w_m2)
    if options.load_ohm and unit.quantity == kind:
        factor = unit.factor**2 * options.load_ohm ** (1 if kind == "current" else -1)
        return numbers**2, Unit(unit.name, "power", factor)
    if kind in FOREIGN:
        named = options.column is not None or (options.unit is not None and kind != "quality")
        if not named or kind == "loss" or unit.quantity in FOREIGN:
            raise UserError(f"column {label} is {FOREIGN[kind]}")
        remarks.warn(f"taken as asked, although column {label} is {FOREIGN[kind].partition(':')[0]}")
    return numbers, unit


def _gains_db(
    numbers: NDArray[np.float64], unit: Unit, kind: str, options: ReadOptions, remarks: Remarks
) -> NDArray[np.float64]:
    """The SNR at 1 W, from a path's loss or gain, or from the power that was received over it."""
    band = options.model_dump(include={"bandwidth_hz", "noise_dbm_hz", "noise_figure_db"}, exclude_none=True)
    if (options.noise_dbm is None and "bandwidth_hz" not in band) or (options.noise_dbm is not None and band):
        raise UserError("set either `noise_dbm`, or `bandwidth_hz` with the noise's density and figure")
    if unit.per_row or unit.quantity == "irradiance" or (kind == "received") != (unit.quantity == "power"):
        raise UserError(
            f"{unit.name} is no unit of a {'path loss' if kind == 'loss' else 'power'}: set `unit`"
        )
    noise_dbm = link_budget.noise_power_dbm(**band) if options.noise_dbm is None else options.noise_dbm
    # Loggers' codes, such as -200 or 255, are no decibels. Nor is a ratio of zero.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        levels_db = numbers if unit.quantity == "level" else 10 * np.log10(unit.convert(numbers, 1.0))
    levels_db = np.where(np.isin(numbers, (-200, 255)) | np.isinf(levels_db), np.nan, levels_db)
    sent_dbm = link_budget.ONE_WATT_DBM if options.tx_power_dbm is None else options.tx_power_dbm
    # A path never amplifies, so the sign tells a loss from a gain.
    sign = -1 if np.nanmedian(levels_db) < 0 else 1
    loss_db = sign * levels_db if kind == "loss" else sent_dbm - link_budget.ONE_WATT_DBM - levels_db
    sent = "" if kind == "loss" else f", of {sent_dbm:g} dBm sent (see `tx_power_dbm`)"
    remarks.note(f"converted from {unit.name} to the SNR at 1 W, with noise of {noise_dbm:.1f} dBm{sent}")
    return np.asarray(link_budget.gain_at_1w_db(loss_db, noise_dbm))
