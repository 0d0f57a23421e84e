"""`adaptive` for several batteries: it learns a price for each, since a table of values would be too large.

A pricing rule has a usual price for each battery, learnt by stochastic approximation, and lowers it as the
battery fills. No single rule suits all batteries. So each rule runs on simulated batteries of its own, which
meet the observed gains and arrivals, and the agent follows the rule with the highest reward so far.

The first rule suits large batteries. Its usual price spends the income. Around that price it asks for a drift
of (πσ²/B) tan(π(u − ½)), where B is the battery's size, u its state of charge and σ² the variance of its net
flow. For a diffusing battery that is the drift of least mean square which keeps it off both ends.

The other rules suit batteries that a few slots fill or empty. Their log prices are linear in u, and their
usual prices keep the mean of u at a target. Devices that choose when to harvest also try a low target, and
a transmitter with minimum rates a high one. If the batteries leak, one more rule has no prices and saves
nothing. Under slow fading a transmitter's price also follows the forecast gain.
"""

import math
from typing import Annotated

from eh_noma_agents.core.batteries import decision_at, play_prices
from eh_noma_agents.experts.adaptive import forecast
from eh_noma_agents.experts.adaptive.forecast import Forecast, GainHistory
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import NATS_PER_BIT, Floats, clip
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.battery import ALWAYS, BEFORE, Battery
from eh_noma_gym.slot.parts import batteries
from eh_noma_gym.slot.state import Slot

_MOST_LOG_SWING, _LEARNING_RATE = 4.0, 2.0
# The target for the mean state of charge under each rule. Two rules have none.
_TARGETS = (0.0, 0.35, 0.5, 0.65, 0.0, 0.2, 0.9)
_FOR_LARGE, _FREE, _LOW, _HIGH = 0, 4, 5, 6
# A relay is seldom of use, so a low target would waste its energy.
_RELAY_TARGETS = (0.0, 0.7, 0.5, 0.65, 0.0, 0.0, 0.7)
_RULES = len(_TARGETS)
# Under a target: by how much the log price falls from empty to full, and how strongly a miss moves it.
_LOG_PRICE_RANGE, _PULL_TO_TARGET = 0.8, 3.0
_MOST_CHARGE = 4.0


class _Trial(Record):
    """One battery under one rule. `gained_w` is a running mean of the growth of its charge."""

    level_j: float
    log_price: float
    gained_w: float


class _Flow(Record):
    """What it remembers of each battery: running moments in watts, and its trials."""

    income_w: float
    last_arrival_w: float
    arrival_variance: float
    arrival_covariance: float
    net_variance: float
    # The scores count saved energy at the rules' lowest price, since that of a failing rule is far too high.
    saving_price: float
    trials: Annotated[Table[_Trial], _RULES]


class _Common(Record):
    """What it remembers before the batteries. `nats` has each rule's running mean reward."""

    slots_seen: float
    gains: GainHistory
    forecast: Forecast
    first_price_scale: float
    nats: Annotated[Floats, _RULES]


_FLOW, _COMMON, _FIRST_FLOW = _Flow.dtype, _Common.dtype, _Common.dtype.itemsize // 8


def memory_size(num_batteries: int) -> int:
    return _FIRST_FLOW + num_batteries * _FLOW.itemsize // 8


@inlined
def _is_tried(slot: Slot, rule: int) -> bool:
    if rule == _FREE:
        return slot.battery.leakage_per_slot > 0.0
    if rule == _LOW:
        return slot.battery.harvest_time != ALWAYS
    return rule != _HIGH or slot.num_floors > 0


@inlined
def _target(slot: Slot, rule: int, index: int) -> float:
    is_relay = index > 0 and not slot.is_uplink
    return _RELAY_TARGETS[rule] if is_relay else _TARGETS[rule]


@inlined
def _scale_w(cell: Battery, flow: _Flow, slots_seen: float) -> float:
    """The income; or before there was any, what would spread the battery over a long time."""
    return max(flow.income_w, battery.capacity_j(cell) / (cell.slot_s * (100.0 + 30.0 * slots_seen**2)))


@inlined
def _charge(cell: Battery, flow: _Flow, slots_seen: float, level_j: float) -> float:
    """A leaking battery counts as full at the level that it would reach if it never sent."""
    reach_j = _scale_w(cell, flow, slots_seen) * cell.slot_s / max(cell.leakage_per_slot, 1e-300)
    reach_j *= 1.0 - cell.leakage_per_slot + 1e-9 if cell.harvest_time == BEFORE else 1.0
    charge = (level_j - cell.battery_min_j) / min(battery.capacity_j(cell), reach_j)
    return min(charge, _MOST_CHARGE)


@inlined
def _log_swing(cell: Battery, flow: _Flow, slots_seen: float, level_j: float) -> float:
    """By how much the log price is below the usual one. Demand is taken as inverse to the price."""
    charge = clip(battery.share_of_range(cell, level_j), 1e-3, 1.0 - 1e-3)
    drift_w = math.pi * flow.net_variance * cell.slot_s / battery.capacity_j(cell)
    # A small battery would else be emptied whenever it is over half full.
    above_middle_w = max(charge - 0.5, 0.0) * battery.capacity_j(cell) / cell.slot_s
    ratio = min(drift_w * math.tan(math.pi * (charge - 0.5)), above_middle_w) / _scale_w(
        cell, flow, slots_seen
    )
    return math.copysign(min(math.log(1.0 + abs(ratio)), _MOST_LOG_SWING), ratio)


@inlined
def _note_arrival(cell: Battery, flow: _Flow, weight: float) -> float:
    """Returns the forecast of the next arrival in joules, by linear regression on this one."""
    arrival_w = cell.chargeable_j / cell.slot_s
    flow.income_w += weight * (arrival_w - flow.income_w)
    excess_w, last_excess_w = arrival_w - flow.income_w, flow.last_arrival_w - flow.income_w
    flow.arrival_variance += weight * (excess_w * excess_w - flow.arrival_variance)
    flow.arrival_covariance += weight * (excess_w * last_excess_w - flow.arrival_covariance)
    flow.last_arrival_w = arrival_w
    persistence = clip(flow.arrival_covariance / max(flow.arrival_variance, 1e-300), 0.0, 1.0)
    return (flow.income_w + persistence * excess_w) * cell.slot_s


@inlined
def _fading_scale(slot: Slot, common: _Common, income_w: float, span_slots: float) -> float:
    cell, log_gain = slot.battery, forecast.log_gain_of(slot, slot.num_users)
    turnover = income_w * cell.slot_s / battery.capacity_j(cell) + cell.leakage_per_slot
    forecast.note_gain(common.gains, log_gain, turnover, span_slots)
    forecast.fit(common.forecast, common.gains, income_w * cell.amplifier_efficiency, span_slots)
    return forecast.value_scale(common.forecast, log_gain)


@inlined
def _highest_log_price(slot: Slot, mean_nats: float, income_w: float) -> float:
    """The reward is about concave in the income, so its slope is at most their ratio.

    Minimum rates take energy at any price. Without this limit a price could rise too far to come back.
    """
    above_silence = mean_nats + slot.num_floors * slot.outage_penalty * NATS_PER_BIT
    return math.log(1.5 * max(above_silence, slot.weight_scale) / income_w)


@kernel
def _set_prices(slot: Slot, common: _Common, flows: Table[_Flow], rule: int, levels_j: Floats) -> None:
    prices = slot.scratch.first
    for index, flow in enumerate(flows):
        cell, seen, level_j = slot.batteries[index], common.slots_seen, levels_j[index]
        if rule == _FOR_LARGE:
            swing = _log_swing(cell, flow, seen, level_j)
        else:
            swing = _LOG_PRICE_RANGE * (_charge(cell, flow, seen, level_j) - _target(slot, rule, index))
        prices[index] = 0.0 if rule == _FREE else math.exp(flow.trials[rule].log_price - swing)
    prices[0] *= common.first_price_scale


@kernel
def _try_rule(
    slot: Slot, common: _Common, flows: Table[_Flow], rule: int, arrivals_j: Floats, span_slots: float
) -> None:
    """Simulate the slot under this rule, and learn from it."""
    levels_j, seen = slot.scratch.decision[2][: len(flows)], common.slots_seen
    for index, flow in enumerate(flows):
        levels_j[index] = flow.trials[rule].level_j
    _set_prices(slot, common, flows, rule, levels_j)
    nats, share = play_prices(slot, slot.scratch.first, arrivals_j, levels_j), slot.harvest_share
    # Scores favour the later slots, in which the rules have learnt their prices.
    weight, score_weight = 1.0 / span_slots, 2.0 / (1.0 + span_slots)
    common.nats[rule] += score_weight * (nats - common.nats[rule])
    lowest, highest = math.log(slot.lowest_price), math.log(slot.highest_price)
    for index, flow in enumerate(flows):
        cell, trial = slot.batteries[index], flow.trials[rule]
        gained_w, scale_w = (levels_j[index] - trial.level_j) / cell.slot_s, _scale_w(cell, flow, seen)
        if rule != _FOR_LARGE:
            miss = _charge(cell, flow, seen, trial.level_j) - _target(slot, rule, index)
            surprise = -_PULL_TO_TARGET * miss - gained_w / scale_w
        else:
            drawn_w = battery.drawn_power(cell, cell.power_w) * (1.0 - share)
            if cell.harvest_time != ALWAYS:  # what it does not harvest counts as spent
                drawn_w += flow.last_arrival_w * (1.0 - share)
            # An empty battery gives nothing, so the swing that it asked for is what raises its price.
            surprise = (drawn_w - flow.income_w) / scale_w - _log_swing(cell, flow, seen, trial.level_j)
            flow.net_variance += weight * ((flow.last_arrival_w - drawn_w) ** 2 - flow.net_variance)
        step = clip(_LEARNING_RATE * weight * surprise, -0.5, 0.5)
        trial.level_j, trial.log_price = levels_j[index], clip(trial.log_price + step, lowest, highest)
        if slot.num_floors and slot.floors_raise_power:
            trial.log_price = min(trial.log_price, _highest_log_price(slot, common.nats[rule], scale_w))
        trial.gained_w += score_weight * (gained_w - trial.gained_w)


@kernel
def learn_and_choose(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    common, flows = memory[:_FIRST_FLOW].view(_COMMON)[0], memory[_FIRST_FLOW:].view(_FLOW)
    levels_j, arrivals_j = slot.scratch.decision[0], slot.scratch.decision[1]
    memory_slots, knows_arrival, on_mains = constants
    if on_mains and slot.is_uplink:
        slot.scratch.first[: len(flows)] = 0.0
        return decision_at(slot, slot.scratch.first)
    common.slots_seen += 1.0
    span_slots, first_w = min(common.slots_seen, memory_slots), 0.0
    for index, flow in enumerate(flows):
        cell = slot.batteries[index]
        levels_j[index], arrivals_j[index] = cell.level_j, cell.chargeable_j
        forecast_j = _note_arrival(cell, flow, 1.0 / span_slots)
        cell.chargeable_j = cell.chargeable_j if knows_arrival else forecast_j
        first_w = first_w if index else _scale_w(cell, flow, common.slots_seen)
        for rule in range(_RULES if common.slots_seen == 1.0 else 0):
            flow.trials[rule].level_j, flow.trials[rule].log_price = cell.level_j, -math.log(first_w)
        flow.saving_price = math.inf
        for rule in range(_FREE):
            flow.saving_price = min(flow.saving_price, math.exp(flow.trials[rule].log_price))
    common.first_price_scale = 1.0
    if not slot.is_uplink:
        common.first_price_scale = 0.0 if on_mains else _fading_scale(slot, common, first_w, span_slots)
    best, most = 0, -math.inf
    for rule in range(_RULES):
        if not _is_tried(slot, rule):
            continue
        _try_rule(slot, common, flows, rule, arrivals_j, span_slots)
        score = common.nats[rule]
        for flow in flows:  # so that using up the starting charge is no gain
            score += flow.saving_price * flow.trials[rule].gained_w
        if score > most:
            best, most = rule, score
    batteries.prepare(slot, len(flows), levels_j)
    _set_prices(slot, common, flows, best, levels_j)
    return decision_at(slot, slot.scratch.first)
