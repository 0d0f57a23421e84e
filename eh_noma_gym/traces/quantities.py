"""The unit of the chosen columns, and the way from another quantity to a harvest or a gain."""

import re

import numpy as np

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.support.link_budget import ONE_WATT_DBM, gain_at_1w_db, noise_power_dbm
from eh_noma_gym.traces.columns import FOREIGN, Column
from eh_noma_gym.traces.formats import Format
from eh_noma_gym.traces.numerals import Floats
from eh_noma_gym.traces.options import CONVERTS, ReadOptions
from eh_noma_gym.traces.remarks import Remarks, listed, quoted
from eh_noma_gym.traces.units import EXAMPLES, Role, Unit, parse_unit, settled_unit
from eh_noma_gym.traces.values import NO_SUN


def stated_units(columns: list[Column], wanted: str | None, remarks: Remarks) -> list[Unit]:
    """The distinct units of the columns, in their order: the user's, or else the file's."""
    if not wanted:
        if any(c.unit for c in columns) and (bare := [c.label for c in columns if not c.unit]):
            remarks.warn(f"no unit is stated for {listed(bare)}, so that of the other columns is assumed")
        return list(dict.fromkeys(settled_unit(c.unit, c.name) for c in columns if c.unit))
    units = [settled_unit(text) for text in wanted.split(",")]
    for own in filter(None, map(parse_unit, {column.unit or "" for column in columns})):
        if own.name.lower() not in (unit.name.lower() for unit in units):
            remarks.warn(f"the file says {own.name}, but it is read as {wanted} because you set `unit`")
    return units


def infer_unit(column: Column, numbers: Floats, row_s: float, file_format: Format, remarks: Remarks) -> Unit:
    """The unit of a column that states none, where its name and its size leave only one."""
    peak, is_nasa = np.nanmax(numbers[~np.isin(numbers, NO_SUN)], initial=0), file_format.name == "NASA POWER"
    kind, unit = None if re.search(r"[(\[]", column.name) else column.kind, file_format.usual_unit
    # In MJ or kWh the sun stays below 50, and as a sum over hours it passes 2,000.
    if kind == "sun" and 50 < peak < 2000 and (row_s <= 3600 or is_nasa):
        unit = "Wh/m2" if is_nasa and row_s == 3600 else "W/m2"
    elif (kind == "snr" and peak <= 60) or (kind == "loss" and peak > 20) or kind == "quality":
        unit = "dB"
    elif kind == "received" and (numbers < 0).sum() > (numbers > 0).sum():
        unit = "dBm"
    if unit is None:
        what = f"is {FOREIGN[column.kind]}. It " if column.kind in FOREIGN else ""
        sun = f"W/m2, kW/m2, Wh/m2, kWh/m2, J/m2 or MJ/m2 (its highest value is {peak:g})"
        usual = {"sun": sun, "snr": EXAMPLES["channel"]}.get(column.kind or "", ", ".join(EXAMPLES.values()))
        fix = f"set `unit` to one like {'V, mA, lux, dB or dBm' if what else usual}"
        raise UserError(f"column {quoted(column.label)} {what}states no known unit: {fix}")
    # Only a negative value rules out a ratio.
    may_be_ratio = kind == "snr" and not (numbers < 0).any()
    remarks.note(f"no unit is stated, so {unit} is assumed; see `unit`", may_be_ratio)
    return settled_unit(unit)


def convert(
    columns: list[Column],
    numbers: Floats,
    units: list[Unit],
    role: Role | None,
    options: ReadOptions,
    remarks: Remarks,
) -> tuple[Floats, Unit]:
    """The numbers in a unit of a harvest or a gain. No other quantity is taken for one unasked."""
    unit, column = units[0], f"column {quoted(columns[0].label)}"
    kind = unit.quantity if unit.quantity in FOREIGN else columns[0].kind
    if "loss" in options.asked_kinds and kind != "snr" and kind not in FOREIGN:
        kind = "loss" if unit.role == "channel" else "received"
    is_pair = sorted(each.quantity for each in units) == ["current", "voltage"] and len(columns) == 2
    if misfits := [name for name in options.given(*CONVERTS) if kind not in CONVERTS[name] or is_pair]:
        raise UserError(f"`{misfits[0]}` does not apply to {column} in {unit.name}: check `column`")
    if is_pair:
        remarks.note("the power is the voltage times the current")
        product = Unit(f"{unit.name}*{units[1].name}", "power", unit.factor * units[1].factor)
        return numbers.prod(axis=1, keepdims=True), product
    if len(units) > 1:
        raise UserError("the columns differ in unit: set `column` to columns that share one")
    if kind in ("loss", "received") and kind in options.asked_kinds:
        return _gains_db(numbers, unit, kind == "loss", options, remarks), settled_unit("dB")
    if options.lux_per_w_m2 and unit.quantity == kind:
        return numbers, Unit(unit.name, "irradiance", unit.factor / options.lux_per_w_m2)
    if options.load_ohm and unit.quantity == kind:
        factor = unit.factor**2 * options.load_ohm ** (1 if kind == "current" else -1)
        return numbers**2, Unit(unit.name, "power", factor)
    if kind in FOREIGN:
        is_asked = options.column is not None or (options.unit and kind != "quality")
        # What an RF harvester receives is given in watts, and a radio's level in dBm.
        is_asked = is_asked or (kind == "received" and role == "harvest" and not unit.name.startswith("dB"))
        is_overruled = options.unit and kind in ("voltage", "current") and unit.quantity == "power"
        if not is_overruled and (not is_asked or kind not in ("received", "own", "quality")):
            raise UserError(f"{column} is {FOREIGN[kind]}")
        remarks.warn(f"{column} is used as asked, although it is {FOREIGN[kind].partition(':')[0]}")
    return numbers, unit


def _gains_db(numbers: Floats, unit: Unit, is_loss: bool, options: ReadOptions, remarks: Remarks) -> Floats:
    """The SNR at 1 W, from a path's loss or gain, or from the power that was received over it."""
    band = options.given("bandwidth_hz", "noise_dbm_hz", "noise_figure_db")
    if "bandwidth_hz" not in band if options.noise_dbm is None else band:
        with_band = "`bandwidth_hz` with an optional `noise_dbm_hz` and `noise_figure_db`"
        raise UserError(f"give the noise either as `noise_dbm` alone, or as {with_band}")
    if unit.per_row or unit.quantity not in (("level", "ratio") if is_loss else ("power",)):
        raise UserError(f"{unit.name} is not a unit of {'path loss' if is_loss else 'power'}: set `unit`")
    noise_dbm = noise_power_dbm(**band) if options.noise_dbm is None else options.noise_dbm
    with np.errstate(all="ignore"):
        levels_db = numbers if unit.quantity == "level" else 10 * np.log10(unit.convert(numbers, 1.0))
    # Loggers' codes are no decibels. Nor is a ratio of zero.
    levels_db = np.where(np.isin(numbers, (-200, 255)) | np.isinf(levels_db), np.nan, levels_db)
    sent_dbm = ONE_WATT_DBM if options.tx_power_dbm is None else options.tx_power_dbm
    # A path never amplifies, so the sign tells a loss from a gain.
    sign = -1 if (levels_db < 0).sum() > (levels_db > 0).sum() else 1
    loss_db = sign * levels_db if is_loss else sent_dbm - ONE_WATT_DBM - levels_db
    sent = "" if is_loss else f" and a transmit power of {sent_dbm:g} dBm; see `tx_power_dbm`"
    remarks.note(f"converted from {unit.name} to the SNR at 1 W, with noise of {noise_dbm:.1f} dBm{sent}")
    return np.asarray(gain_at_1w_db(loss_db, noise_dbm))
