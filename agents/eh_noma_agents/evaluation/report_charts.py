"""The figures of a benchmark's report."""

import math
from collections import defaultdict

import numpy as np

from eh_noma_agents.core.groups import PARTNER_RANKS, PARTNERS, SHARES
from eh_noma_agents.evaluation.charts import Chart, Curve, Panel, exact, running_mean
from eh_noma_agents.evaluation.measures import MEASURES, USER_MEASURES
from eh_noma_agents.evaluation.result import Result
from eh_noma_agents.evaluation.results import Benchmark
from eh_noma_agents.evaluation.reward_words import reward_unit
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_gym import UserError
from eh_noma_gym.kernels.numerics import Floats, Integers

_BATTERY_STRETCHES = 500
_BATTERY_BINS = 40
_MOST_RELAYS = 4
_MOST_DEVICES, _DEVICE_SLOTS = 9, 50
# A mean over fewer slots than this is mostly noise.
_LEAST_SLOTS_IN_A_BIN = 20


def report_charts(benchmark: Benchmark) -> list[Chart]:
    scenario = benchmark.scenario
    keys = {"sum_rate": "sum rate"} if scenario.traffic is None else {}
    keys |= {} if scenario.reward_is_sum_rate else {"reward": "reward"}
    running = [_running_mean_chart(benchmark, key, words) for key, words in keys.items()]
    relays = [_relay_chart(benchmark)] if scenario.num_relays else []
    if scenario.on_mains:
        energy = relays
    elif scenario.is_uplink:
        energy = [_device_chart(benchmark), *([_share_chart(benchmark)] if scenario.shares_slot else [])]
    else:
        energy = [_battery_chart(benchmark), *relays, _power_chart(benchmark)]
    rates = [_user_chart(benchmark)] if scenario.traffic is None else []
    return [*running, *energy, *rates, *_user_measure_charts(benchmark), *_group_charts(benchmark)]


def _history(result: Result, key: str) -> Floats:
    if result.rollout.history is None:
        raise UserError("a report needs every slot: make the benchmark with record=True")
    return result.rollout.history[key]


def _levels_j(result: Result, benchmark: Benchmark) -> Floats:
    """At the start of each slot, and after the last: shape (slots + 1, seeds), and on the uplink K."""
    key = "batteries_j" if benchmark.scenario.is_uplink else "battery_j"
    levels_j = np.insert(_history(result, key), 0, 0.0, axis=0)
    levels_j[: -1 : benchmark.restart_slots or benchmark.slots] = benchmark.scenario.start_battery_j
    return levels_j


def _running_mean_chart(benchmark: Benchmark, key: str, words: str) -> Chart:
    curves = []
    for style, result in enumerate(benchmark.results):
        slots, means = running_mean(_history(result, key))
        # The first slots only spend the starting charge, and would flatten all that follows.
        first = int(np.searchsorted(slots, benchmark.slots / 100))
        curves.append(Curve(result.label, slots[first:], means[first:], style, kind="line"))
    if benchmark.upper_bound is not None:
        bounds = exact([benchmark.upper_bound] * len(curves[0].x))
        curves.append(Curve("upper bound (long run)", curves[0].x, bounds, len(curves), kind="line"))
    caption = f"The mean {words} up to each slot, with 95% intervals across seeds."
    name = "running-mean-" + key.replace("_", "-")
    unit = reward_unit(benchmark.scenario) if key == "reward" else "bit/s/Hz"
    return Chart(name, caption, "Slot", f"Running mean {words} ({unit})", [Panel(curves)], log_x=True)


def _battery_chart(benchmark: Benchmark) -> Chart:
    panels = []
    for style, result in enumerate(benchmark.results):
        levels_j = _levels_j(result, benchmark)[:, 0]
        slots = _extremes(levels_j)
        curve = Curve(result.label, slots.tolist(), exact(levels_j[slots]), style, kind="trace")
        panels.append(Panel([curve], result.label))
    caption = f"The battery at the start of each slot, on seed {benchmark.seeds[0]}."
    if benchmark.slots >= 2 * _BATTERY_STRETCHES:
        caption += " The line joins the lowest and the highest level of each short interval."
    return Chart("battery-level", caption, "Slot", "Battery (J)", panels)


def _device_chart(benchmark: Benchmark) -> Chart:
    users = benchmark.scenario.num_users
    devices = np.linspace(0, users - 1, min(users, _MOST_DEVICES)).round().astype(np.int64)
    slots = np.arange(max(benchmark.slots - _DEVICE_SLOTS, 0), benchmark.slots + 1)
    levels_j = {result.label: _levels_j(result, benchmark)[slots, 0] for result in benchmark.results}
    panels = []
    for k in devices:
        curves = [
            Curve(label, slots.tolist(), exact(own_j[:, k]), style, kind="line")
            for style, (label, own_j) in enumerate(levels_j.items())
        ]
        panels.append(Panel(curves, f"device {k}"))
    which = "Each device's battery" if len(devices) == users else f"{len(devices)} of the {users} batteries"
    caption = f"{which} in the last {len(slots) - 1} slots, on seed {benchmark.seeds[0]}."
    return Chart("device-batteries", caption, "Slot", "Battery (J)", panels)


def _relay_chart(benchmark: Benchmark) -> Chart:
    panels, shown = [], min(benchmark.scenario.num_relays, _MOST_RELAYS)
    for result in benchmark.results:
        curves = []
        for pair, levels_j in enumerate(_history(result, "relay_batteries_j")[:, 0, :shown].T):
            slots = _extremes(levels_j)
            points = (slots + 1).tolist(), exact(levels_j[slots])
            curves.append(Curve(f"relay {pair}", *points, pair, kind="trace"))
        panels.append(Panel(curves, result.label))
    which = "The relays'" if shown == benchmark.scenario.num_relays else f"The first {shown} relays'"
    caption = f"{which} batteries on seed {benchmark.seeds[0]}: one colour for each, and relay 0 in black."
    return Chart("relay-batteries", caption, "Slot", "Battery (J)", panels)


def _extremes(values: Floats) -> Integers:
    """The ends, and the lowest and highest of each stretch: they draw the same picture as all values."""
    length = math.ceil(len(values) / _BATTERY_STRETCHES)
    stretches = {start: values[start : start + length] for start in range(0, len(values), length)}
    picks = [start + pick(stretch) for start, stretch in stretches.items() for pick in (np.argmin, np.argmax)]
    return np.unique([0, *picks, len(values) - 1])


def _against_battery(benchmark: Benchmark, key: str) -> list[Panel]:
    """The mean of a recorded key in each bin of the battery's level; on the uplink of the mean level."""
    scenario, curves = benchmark.scenario, []
    top_j = np.mean(scenario.battery_max_j)
    inner_edges_j = np.linspace(scenario.battery_min_j, top_j, _BATTERY_BINS + 1)[1:-1]
    for style, result in enumerate(benchmark.results):
        recorded = _history(result, key).ravel()
        levels_j = _levels_j(result, benchmark)[:-1].reshape(recorded.size, -1).mean(axis=1)
        bins = np.searchsorted(inner_edges_j, levels_j, side="right")
        counts = np.bincount(bins)
        kept = counts >= min(_LEAST_SLOTS_IN_A_BIN, counts.max())
        x, y = (np.bincount(bins, values)[kept] / counts[kept] for values in (levels_j, recorded))
        curves.append(Curve(result.label, x, exact(y), style, kind="line"))
    return [Panel(curves)]


def _share_chart(benchmark: Benchmark) -> Chart:
    caption = (
        "The harvesting share against the devices' mean battery level at the start of the slot, over all "
        "seeds. Levels that an agent rarely visits are left out."
    )
    labels, panels = ("Battery (J)", MEASURES["harvest_share"]), _against_battery(benchmark, "harvest_share")
    return Chart("harvest-share-against-battery", caption, *labels, panels)


def _power_chart(benchmark: Benchmark) -> Chart:
    panels = _against_battery(benchmark, "power_w")
    caption = (
        f"The mean power against the battery at the start of the slot, over all seeds, in {_BATTERY_BINS} "
        "bins. Levels that an agent rarely visits are left out."
    )
    return Chart("power-against-battery", caption, "Battery (J)", "Mean power (W)", panels)


def _user_chart(benchmark: Benchmark) -> Chart:
    users = range(benchmark.scenario.num_users)
    curves = [
        Curve(result.label, users, [estimate(rates) for rates in result.rollout.user_rates.T], style)
        for style, result in enumerate(benchmark.results)
    ]
    caption = "Each user's mean rate, with 95% intervals across seeds."
    return Chart("rate-per-user", caption, "User", "Mean rate (bit/s/Hz)", [Panel(curves)])


def _user_measure_charts(benchmark: Benchmark) -> list[Chart]:
    users, curves = range(benchmark.scenario.num_users), defaultdict(list)
    for style, result in enumerate(benchmark.results):
        for key, points in result.user_measures.items():
            curves[key].append(Curve(result.label, users, points, style))
    return [user_chart(key, [Panel(own)]) for key, own in curves.items()]


def user_chart(key: str, panels: list[Panel]) -> Chart:
    """Of one of the `USER_MEASURES`."""
    caption = f"{USER_MEASURES[key]} of each user, with 95% intervals."
    return Chart(f"{key.replace('_', '-')}-per-user", caption, "User", USER_MEASURES[key], panels)


def _group_charts(benchmark: Benchmark) -> list[Chart]:
    sharing, partners = [], []
    for style, result in enumerate(benchmark.results):
        if (groups := result.rollout.groups) is not None:
            shares, means = [estimate(each) for each in groups[:, SHARES].T], groups.mean(axis=0)
            sharing.append(Curve(result.label, range(len(shares)), shares, style))
            if (ranks := np.flatnonzero(means[PARTNERS])).size:
                mean_ranks = means[PARTNER_RANKS, ranks] / means[PARTNERS, ranks]
                partners.append(Curve(result.label, ranks.tolist(), exact(mean_ranks), style))
    gain = "mean gain" if benchmark.scenario.subchannels else "gain"
    rank = f"Rank of the user's {gain} in the slot, weakest first"
    often = "How often a user's signal shares its band with another signal, with 95% intervals across seeds."
    with_whom = "With whom a user shares its band. A falling line means that weak users join strong users."
    charts = [
        Chart("noma-share-by-rank", often, rank, "Share of slots in NOMA", [Panel(sharing)]),
        Chart("partners-by-rank", with_whom, rank, "Mean rank of its partners", [Panel(partners)]),
    ]
    return charts[: bool(sharing) + bool(partners)]
