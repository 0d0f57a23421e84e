"""The paper's constants, and the conditions under which its guarantee holds."""

import math

import numpy as np

from eh_noma_agents.core.batteries import batteries_of
from eh_noma_agents.core.slots import chargeable_j, load_users, rows_of_path
from eh_noma_gym import FadingChannel, Scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.processes.gain_range import weak_mean_gain
from eh_noma_gym.processes.replay import ArrayReplay
from eh_noma_gym.slot.admission import ENOUGH, serve_count
from eh_noma_gym.slot.engine import Engine
from eh_noma_gym.slot.state import Slot


def steepest_slope(scenario: Scenario) -> float:
    """The most nats that a watt from the battery can bring: the paper's γ_max, with weights and losses."""
    return scenario.max_gain * scenario.amplifier_efficiency * float(scenario.weights.max())


def max_v(scenario: Scenario) -> Floats:
    """V_max of Corollary 2, for each battery. Mains power sets no limit."""
    cells = batteries_of(scenario)
    spare_j = np.where(cells.on_mains, np.inf, cells.capacity_j - cells.charge_limit_j - cells.top_j)
    return scenario.slot_s * spare_j / steepest_slope(scenario)


def paper_c(scenario: Scenario, v: Floats | float) -> Floats:
    """C of Corollary 2 in joules, for each battery. On mains it makes power free."""
    cells = batteries_of(scenario)
    c = cells.top_j + cells.lowest_j + v * steepest_slope(scenario) / scenario.slot_s
    return np.where(cells.on_mains, cells.capacity_j, c)


def broken_conditions(scenario: Scenario, vs: Floats, cs: Floats, grouping: str, used: slice) -> list[str]:
    """Each condition of the paper that this scenario, or a V or C of the `used` batteries, breaks."""
    is_one, cells = not scenario.users_have_batteries, batteries_of(scenario)
    if cells.on_mains.all() and (cs == cells.capacity_j).all():  # it plays each slot's best
        return []
    no_price = "with minimum rates no price is sure to keep a battery from running low"
    rows = list(zip(vs, max_v(scenario), cs, paper_c(scenario, vs), strict=True))[used]
    exceeds_slot = cells.charge_limit_j[0] > cells.top_j[0] * ENOUGH
    checks = [
        *((v > most * ENOUGH, f"V={v:g} exceeds V_max={most:g}") for v, most, _, _ in rows),
        *((not math.isclose(c, own), f"C={c:g} is not the paper's {own:g}") for _, _, c, own in rows),
        (is_one and exceeds_slot, "charge_limit_j exceeds slot_s × max_power_w"),
        (scenario.leakage_per_slot > 0.0, "the battery leaks" if is_one else "the batteries leak"),
        (not scenario.independent, "slots are not independent, which the φ/V bound needs"),
        (scenario.has_floors and not is_one, no_price),
        (scenario.shares_slot, "the paper's model has no harvesting share"),
    ]
    broken = list(dict.fromkeys(words for is_broken, words in checks if is_broken))
    if scenario.has_floors and is_one:
        broken += _broken_floor_conditions(scenario, vs[0], grouping)
    return broken


def _broken_floor_conditions(scenario: Scenario, v: float, grouping: str) -> list[str]:
    slot_s, max_gain = scenario.slot_s, scenario.max_gain
    worst_w, best_w = (_least_power(scenario, gain, grouping) for gain in (_lowest_gain(scenario), max_gain))
    worst_j, lowest_j = slot_s * scenario.drawn_w(worst_w), _lowest_arrival_j(scenario)
    if worst_w == math.inf:
        no_floor = "the gains have no minimum (channel.min_db), so no energy is sure to meet the rates"
        cause = (
            "at the weakest gains no power meets the minimum rates"
            if _lowest_gain(scenario) > 0.0
            else no_floor
        )
        return [f"A1 and A2 fail: {cause}"]
    broken = []
    if worst_w > scenario.max_power_w * ENOUGH:
        broken.append(f"A1 fails: the weakest gains need {worst_w:g} W, over max_power_w")
    if worst_j > lowest_j * ENOUGH:
        broken.append(f"A2 fails: a slot may need {worst_j:g} J and bring only {lowest_j:g} J")
    if worst_j > (scenario.start_battery_j - scenario.battery_min_j) * ENOUGH:
        broken.append("battery_init_j may be too low for the minimum rates of the first slot")
    if v * max_gain**2 * best_w / (1.0 + max_gain * best_w) * ENOUGH < slot_s**2 * scenario.max_power_w:
        broken.append("V is too small for the queue bound of Theorem 2")
    if scenario.has_overheads:
        broken.append("Theorem 2 does not cover circuit_power_w or amplifier_efficiency")
    if not scenario.floors_raise_power:
        broken.append("floors_raise_power is off, so users may be in outage")
    return broken


def _least_power(scenario: Scenario, gain: float, grouping: str) -> float:
    users = rows_of_path(scenario, np.full((1, scenario.num_gains), gain))[0]
    return _least_power_of_all(Engine(scenario, for_agent=True, grouping=grouping).handle, users)


@kernel
def _least_power_of_all(handle: Table[Slot], users: Floats) -> float:
    slot = handle[0]
    load_users(slot, users)
    return serve_count(slot, slot.num_floors, math.inf)


def _lowest_gain(scenario: Scenario) -> float:
    channel = scenario.channel
    if channel.kind == "constant" and not channel.shadowing_db:
        return min(weak_mean_gain(channel, scenario.bandwidth_hz), scenario.max_gain)
    if isinstance(channel, FadingChannel) and channel.min_db is not None:
        return 10.0 ** (channel.min_db / 10.0)
    return min(float(channel.values.min()), scenario.max_gain) if isinstance(channel, ArrayReplay) else 0.0


def _lowest_arrival_j(scenario: Scenario) -> float:
    harvest = scenario.harvest
    lowest_j = harvest.values.min() if isinstance(harvest, ArrayReplay) else getattr(harvest, "lowest_j", 0.0)
    return float(chargeable_j(scenario, np.array([lowest_j]))[0])
