"""The recent slots as lines of text that fit a terminal of 80 by 24."""

import textwrap

import numpy as np

from eh_noma_gym.kernels.numerics import Flags, Floats
from eh_noma_gym.render.history import SHOWN_SLOTS, Recent

_BARS = "▁▂▃▄▅▆▇█"
_ZERO, _OUTAGE = "·", "x"
TO_ASCII = str.maketrans(_BARS + _ZERO + "µ", "12345678.u")
_LINE_WIDTH, _LABEL_WIDTH, _VALUE_WIDTH = 80, 11, 7
# With more users, a row for each would not fit a terminal.
_MOST_LISTED_USERS = 4
_MOST_LINES = 23
_WHAT_FAILED_IS = f"{_OUTAGE} marks a sender that delivered nothing: a collision, or too little power"


def text_frame(recent: Recent, title: str) -> str:
    scenario = recent.scenario
    rows = _rows_that_fit if scenario.is_uplink or scenario.traffic is not None else _downlink_rows
    return "\n".join([title, recent.status, *rows(recent)]) + "\n"


def _energy_rows(recent: Recent) -> list[str]:
    """Of the transmitter, or what all devices harvest."""
    scenario, unit = recent.scenario, recent.energy_unit
    rows = [] if scenario.is_uplink else [_row(f"battery {unit}", recent.battery[1:], recent.battery_range)]
    rows.append(_row(f"arrival {unit}", recent.arrivals, recent.arrival_range))
    rows.append(_row(f"wasted {unit}", recent.wasted, recent.arrival_range))
    if recent.harvest_shares is not None:
        rows.append(_row("harvesting", recent.harvest_shares, (0.0, 1.0)))
    return [] if scenario.on_mains else rows


def _rows_that_fit(recent: Recent) -> list[str]:
    """On the uplink and with traffic. The batteries, and then the other quantities from the last one up,
    get a row for each user as long as the terminal has room.
    """
    scenario, packets, energy = recent.scenario, recent.packets, _energy_rows(recent)
    quantities: dict[str, tuple[str, Floats, tuple[float, float] | None]] = {}
    if scenario.is_uplink and not scenario.on_mains:
        quantities["batt"] = recent.energy_unit, recent.batteries, recent.battery_range
    quantities["gain"] = "dB", recent.gains_db, recent.gain_range_db
    quantities["power"] = "W", recent.powers_w, None
    if recent.band_shares is not None:
        quantities["band"] = "", recent.band_shares, None
    states = {"rate": recent.rates} if packets is None else packets.states
    quantities |= {name: ("", values, None) for name, values in states.items()}
    totals = []
    if packets is not None:
        totals = [_count_row("delivered", packets.delivered)]
        totals += [_count_row("lost", packets.lost)] * ("queue" in states)
    # Besides these, there are the title, the status and the last line.
    room = _MOST_LINES - 3 - len(energy) - len(totals) - 2 * len(quantities)
    rows, last = {}, "rates in bit/s/Hz" if packets is None else _count_row("failed", packets.failed)
    others = [name for name in quantities if name != "batt"]
    for name in ["batt"] * ("batt" in quantities) + others[::-1]:
        is_listed, marks = scenario.num_users - 2 <= room, None
        room -= (scenario.num_users - 2) * is_listed
        if packets is not None and name in states and is_listed:
            marks, last = packets.failed, _WHAT_FAILED_IS
        rows[name] = _user_rows(name, *quantities[name], marks, is_listed)
    return [*rows.get("batt", []), *energy, *(row for name in others for row in rows[name]), *totals, last]


def _count_row(label: str, of_users: Floats | Flags) -> str:
    counts = of_users.sum(axis=1, dtype=np.float64)
    return _row(label, counts, (0.0, counts.max(initial=1.0)))


def _downlink_rows(recent: Recent) -> list[str]:
    scenario, unit = recent.scenario, recent.energy_unit
    lines = [
        *_energy_rows(recent),
        *_user_rows("gain", "dB", recent.gains_db, recent.gain_range_db),
        *_user_rows("power", "W", recent.powers_w),
    ]
    if recent.relay_batteries is not None and recent.band_shares is not None:
        lines += _user_rows("relay", unit, recent.relay_batteries, recent.relay_range)
        forwarding = recent.band_shares[:, 1::2].sum(axis=1)
        lines.append(_row("relays band", forwarding, (0.0, 1.0)))
    elif recent.band_shares is not None and not scenario.subchannels:
        lines += _user_rows("band", "", recent.band_shares)
    lines += _user_rows("rate", "", recent.rates, outage=recent.outage)
    if scenario.forms_groups:
        groups = f"{'subchannels' if scenario.subchannels else 'groups'} {', '.join(recent.latest_groups())}"
        lines.append(textwrap.shorten(groups, _LINE_WIDTH, placeholder=" ..."))
    if scenario.has_floors:
        # Beside a row for each user's band, the groups take the last line of the terminal.
        is_flat = scenario.forms_groups and not scenario.subchannels
        if not (is_flat and scenario.num_users == _MOST_LISTED_USERS):
            lines.append(_row("in outage", recent.outage.sum(axis=1), (0.0, scenario.num_users)))
        lines.append(f"rates in bit/s/Hz; {_OUTAGE} marks an outage; {_floors(scenario.min_rates)}")
    else:
        lines.append("rates in bit/s/Hz")
    return lines


def _floors(min_rates: Floats) -> str:
    if np.ptp(min_rates) == 0.0:
        return f"min_rate {min_rates[0]:.3g}"
    if min_rates.size <= _MOST_LISTED_USERS:
        return "min_rate " + ", ".join(f"{floor:.3g}" for floor in min_rates)
    return f"min_rate {min_rates.min():.3g} to {min_rates.max():.3g}"


def _user_rows(
    name: str,
    unit: str,
    values: Floats,
    scale: tuple[float, float] | None = None,
    outage: Flags | None = None,
    is_listed: bool | None = None,
) -> list[str]:
    """A row for each user, or for the highest and the lowest value of each slot. All share one scale."""
    scale = scale or (0.0, float(values.max(initial=0.0)) or 1.0)
    outage = np.zeros(values.shape, np.bool_) if outage is None else outage
    users = values.shape[1]
    if is_listed or (is_listed is None and users <= _MOST_LISTED_USERS):
        return [_row(f"{name} {k} {unit}", values[:, k], scale, outage[:, k]) for k in range(users)]
    return [
        _row(f"max {name} {unit}", values.max(axis=1), scale, outage.min(axis=1)),
        _row(f"min {name} {unit}", values.min(axis=1), scale, outage.max(axis=1)),
    ]


def _row(label: str, values: Floats, scale: tuple[float, float], outage: Flags | None = None) -> str:
    """A label, a bar for each slot, and the latest value."""
    shares = np.clip((values - scale[0]) / (scale[1] - scale[0]), 0.0, 1.0)
    # Rounding noise is no bar.
    levels = np.ceil(shares * len(_BARS) - 1e-6).astype(np.intp)
    marks = np.array([_ZERO, *_BARS])[levels]
    if outage is not None:
        marks[outage] = _OUTAGE
    latest = f"{values[-1]:.3g}" if values.size else ""
    if len(latest) > _VALUE_WIDTH:
        latest = f"{values[-1]:.2g}"
    return f"{label:<{_LABEL_WIDTH}} {''.join(marks):>{SHOWN_SLOTS}} {latest:>{_VALUE_WIDTH}}".rstrip()
