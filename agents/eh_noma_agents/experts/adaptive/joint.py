"""`adaptive` for several batteries: it learns a price for each, since a table of values would be too large.

It learns each battery's income and, by stochastic approximation, the price that spends it. Around that price
it asks for a drift of (πσ²/B) tan(π(u − ½)), where B is the battery's size, u its state of charge and σ² the
variance of its net flow. For a diffusing battery that is the drift of least mean square which keeps it off
both ends. It never asks for more than would bring it to its middle in one slot. Under slow fading the
transmitter's price also follows the forecast gain.
"""

import math

from eh_noma_agents.core.batteries import decision_at
from eh_noma_agents.experts.adaptive.forecast import (
    Forecast,
    GainHistory,
    fit,
    log_gain_of,
    note_gain,
    value_scale,
)
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, clip
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.state import Slot

# What it remembers of each battery: a count, running means in watts, and the log of its usual price.
_SLOTS_SEEN, _INCOME, _VARIANCE, _LOG_PRICE, _SIZE = range(5)
_MOST_LOG_SWING = 4.0
_LEARNING_RATE = 2.0


class _Channel(Record):
    """What it remembers of the users' gains, after the batteries."""

    gains: GainHistory
    forecast: Forecast


_CHANNEL = _Channel.dtype


def memory_size(batteries: int) -> int:
    return _SIZE * batteries + _CHANNEL.itemsize // 8


@inlined
def _scale_w(cell: Battery, own: Floats) -> float:
    """The income; or before there was any, what would spread the battery over a long time."""
    return max(
        own[_INCOME], battery.capacity_j(cell) / (cell.slot_s * (100.0 + 30.0 * own[_SLOTS_SEEN] ** 2))
    )


@inlined
def _log_swing(cell: Battery, own: Floats, level_j: float) -> float:
    """By how much spending should exceed the income. Demand is taken to fall in proportion to the price."""
    charge = clip(battery.share_of_range(cell, level_j), 1e-3, 1.0 - 1e-3)
    drift_w = math.pi * own[_VARIANCE] * cell.slot_s / battery.capacity_j(cell)
    # A small battery would else be emptied whenever it is over half full.
    above_middle_w = max(charge - 0.5, 0.0) * battery.capacity_j(cell) / cell.slot_s
    ratio = min(drift_w * math.tan(math.pi * (charge - 0.5)), above_middle_w) / _scale_w(cell, own)
    return math.copysign(min(math.log(1.0 + abs(ratio)), _MOST_LOG_SWING), ratio)


@inlined
def _fading_scale(slot: Slot, memory: Floats, memory_slots: float) -> float:
    channel: _Channel = memory[_SIZE * slot.num_batteries :].view(_CHANNEL)[0]
    cell, span_slots = slot.battery, min(memory[_SLOTS_SEEN], memory_slots)
    log_gain, income_w = log_gain_of(slot, slot.num_users), _scale_w(cell, memory)
    turnover = income_w * cell.slot_s / battery.capacity_j(cell) + cell.leakage_per_slot
    note_gain(channel.gains, log_gain, turnover, span_slots)
    fit(channel.forecast, channel.gains, income_w * cell.amplifier_efficiency, span_slots)
    return value_scale(channel.forecast, log_gain)


@kernel
def learn_and_choose(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    prices, powers_w, swings = slot.scratch.first, slot.scratch.second, slot.scratch.third
    lowest, highest = math.log(slot.lowest_price), math.log(slot.highest_price)
    for index in range(slot.num_batteries):
        cell, own, (level_j, chargeable_j) = (
            slot.batteries[index],
            memory[_SIZE * index :],
            (slot.batteries[index].level_j, slot.batteries[index].chargeable_j),
        )
        own[_SLOTS_SEEN] += 1.0
        own[_INCOME] += (chargeable_j / cell.slot_s - own[_INCOME]) / min(own[_SLOTS_SEEN], constants[0])
        if own[_SLOTS_SEEN] == 1.0:
            own[_LOG_PRICE] = memory[_LOG_PRICE] if index else -math.log(_scale_w(cell, own))
        swings[index] = _log_swing(cell, own, level_j)
        prices[index] = math.exp(own[_LOG_PRICE] - swings[index])
    is_free = constants[2] != 0.0
    prices[0] *= 0.0 if is_free else _fading_scale(slot, memory, constants[0])
    power_w = decision_at(slot, prices)
    for index in range(slot.num_batteries):
        cell, own = slot.batteries[index], memory[_SIZE * index :]
        weight, scale_w = 1.0 / min(own[_SLOTS_SEEN], constants[0]), _scale_w(cell, own)
        drawn_w = battery.drawn_power(cell, powers_w[index])
        own[_VARIANCE] += weight * (
            (slot.batteries[index].chargeable_j / cell.slot_s - drawn_w) ** 2 - own[_VARIANCE]
        )
        # An empty battery gives nothing, so the swing that it asked for is what raises its price.
        surprise = (drawn_w - own[_INCOME]) / scale_w - swings[index]
        own[_LOG_PRICE] = clip(
            own[_LOG_PRICE] + clip(_LEARNING_RATE * weight * surprise, -0.5, 0.5), lowest, highest
        )
    return power_w
