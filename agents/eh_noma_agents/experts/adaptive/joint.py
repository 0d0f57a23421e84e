"""`adaptive` for several batteries: it learns a price for each, since a table of values would be too large.

It learns each battery's income and, by stochastic approximation, the price that spends it. Around that price
it asks for a drift of (πσ²/B) tan(π(u − ½)), where B is the battery's size, u its state of charge and σ² the
variance of its net flow. For a diffusing battery that is the drift of least mean square which keeps it off
both ends. It never asks for more than would bring it to its middle in one slot. Under slow fading the
transmitter's price also follows the forecast gain.
"""

import math

from eh_noma_agents.core.batteries import decision_at
from eh_noma_agents.experts.adaptive import forecast
from eh_noma_agents.experts.adaptive.forecast import Forecast, GainHistory
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, clip
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.state import Slot

_MOST_LOG_SWING, _LEARNING_RATE = 4.0, 2.0


class _Flow(Record):
    """What it remembers of each battery: running means in watts, and the log of its usual price."""

    slots_seen: float
    income_w: float
    variance: float
    log_price: float


class _Channel(Record):
    """What it remembers of the users' gains, before the batteries."""

    gains: GainHistory
    forecast: Forecast


_FLOW, _CHANNEL, _FIRST_FLOW = _Flow.dtype, _Channel.dtype, _Channel.dtype.itemsize // 8


def memory_size(batteries: int) -> int:
    return _FIRST_FLOW + batteries * _FLOW.itemsize // 8


@inlined
def _scale_w(cell: Battery, flow: _Flow) -> float:
    """The income; or before there was any, what would spread the battery over a long time."""
    return max(flow.income_w, battery.capacity_j(cell) / (cell.slot_s * (100.0 + 30.0 * flow.slots_seen**2)))


@inlined
def _log_swing(cell: Battery, flow: _Flow) -> float:
    """By how much spending should exceed the income. Demand is taken to fall in proportion to the price."""
    charge = clip(battery.share_of_range(cell, cell.level_j), 1e-3, 1.0 - 1e-3)
    drift_w = math.pi * flow.variance * cell.slot_s / battery.capacity_j(cell)
    # A small battery would else be emptied whenever it is over half full.
    above_middle_w = max(charge - 0.5, 0.0) * battery.capacity_j(cell) / cell.slot_s
    ratio = min(drift_w * math.tan(math.pi * (charge - 0.5)), above_middle_w) / _scale_w(cell, flow)
    return math.copysign(min(math.log(1.0 + abs(ratio)), _MOST_LOG_SWING), ratio)


@inlined
def _fading_scale(slot: Slot, channel: _Channel, income_w: float, span_slots: float) -> float:
    cell, log_gain = slot.battery, forecast.log_gain_of(slot, slot.num_users)
    turnover = income_w * cell.slot_s / battery.capacity_j(cell) + cell.leakage_per_slot
    forecast.note_gain(channel.gains, log_gain, turnover, span_slots)
    forecast.fit(channel.forecast, channel.gains, income_w * cell.amplifier_efficiency, span_slots)
    return forecast.value_scale(channel.forecast, log_gain)


@kernel
def learn_and_choose(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    prices, powers_w, swings = slot.scratch.first, slot.scratch.second, slot.scratch.third
    channel, flows = memory[:_FIRST_FLOW].view(_CHANNEL)[0], memory[_FIRST_FLOW:].view(_FLOW)
    memory_slots, _, on_mains = constants
    lowest, highest = math.log(slot.lowest_price), math.log(slot.highest_price)
    span_slots = min(flows[0].slots_seen + 1.0, memory_slots)
    for index, flow in enumerate(flows):
        cell = slot.batteries[index]
        flow.slots_seen += 1.0
        flow.income_w += (cell.chargeable_j / cell.slot_s - flow.income_w) / span_slots
        if flow.slots_seen == 1.0:
            flow.log_price = flows[0].log_price if index else -math.log(_scale_w(cell, flow))
        swings[index] = _log_swing(cell, flow)
        prices[index] = math.exp(flow.log_price - swings[index])
    if on_mains:
        for index in range(slot.num_batteries if slot.is_uplink else 1):
            prices[index] = 0.0
    elif not slot.is_uplink:
        prices[0] *= _fading_scale(slot, channel, _scale_w(slot.battery, flows[0]), span_slots)
    power_w, weight = decision_at(slot, prices), 1.0 / span_slots
    for index, flow in enumerate(flows):
        cell = slot.batteries[index]
        drawn_w = battery.drawn_power(cell, powers_w[index]) * (1.0 - slot.harvest_share)
        if cell.harvest_time != battery.ALWAYS:  # what it does not harvest counts as spent
            drawn_w += cell.chargeable_j / cell.slot_s * (1.0 - slot.harvest_share)
        flow.variance += weight * ((cell.chargeable_j / cell.slot_s - drawn_w) ** 2 - flow.variance)
        # An empty battery gives nothing, so the swing that it asked for is what raises its price.
        surprise = (drawn_w - flow.income_w) / _scale_w(cell, flow) - swings[index]
        step = clip(_LEARNING_RATE * weight * surprise, -0.5, 0.5)
        flow.log_price = clip(flow.log_price + step, lowest, highest)
    return power_w
