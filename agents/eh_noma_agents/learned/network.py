"""A policy file's network as a compiled decision.

It computes in float64, one slot at a time, so that an action does not depend on the batch that it is part of.
"""

import math
from collections.abc import Sequence

import numpy as np

from eh_noma_agents.learned.policy_file import Header, Policy
from eh_noma_agents.learned.translation import TRANSLATION_SIZE, translate
from eh_noma_gym.kernels import lane_math, lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, Lanes, where
from eh_noma_gym.kernels.numerics import Floats, Floats32, clip
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot.state import Slot

# Units that are summed side by side: four independent sums keep the processor's adders busy.
_BLOCK = 4 * WIDTH
_ACTIVATIONS = ("relu", "silu", "tanh")
_RELU, _SILU = 0, 1
_OUTPUTS = ("clip", "tanh", "argmax")
_SQUASHES, _CHOOSES = 1, 2
# Beyond this, tanh is 1 to the last bit.
_SATURATED = 20.0


class Settings(Record):
    layers: int
    activation: int
    output: int
    observation_clip: float


SETTINGS, SETTINGS_SIZE = Settings.dtype, Settings.packed().size


def packed(policy: Policy) -> Floats:
    """The policy in the order in which `run_network` reads it, after a translation's constants.

    That is its settings; the normaliser's means and deviations; for each layer its number of units and,
    block by block, their biases and weights; and for each entry of the action its curvature or its choices.
    """
    header = policy.header
    parts = [packed_settings(policy), policy.observation_mean, policy.observation_std]
    for weights, biases in policy.layers:
        parts += [np.array([biases.size]), packed_layer(weights, biases)]
    entries = packed_entries(header, header.choices, header.power_entries, policy.layers[-1][1].size)
    return np.concatenate([*parts, entries], dtype=np.float64)


def packed_settings(policy: Policy) -> Floats:
    header = policy.header
    kinds = {"activation": _ACTIVATIONS.index(header.activation), "output": _OUTPUTS.index(header.output)}
    return Settings.packed(layers=len(policy.layers), observation_clip=header.observation_clip, **kinds)


def packed_layer(weights: Floats32, biases: Floats32) -> Floats:
    units = np.pad(np.column_stack([biases, weights]), ((0, -biases.size % _BLOCK), (0, 0)))
    return units.reshape(-1, _BLOCK, units.shape[1]).transpose(0, 2, 1).ravel().astype(np.float64)


def packed_entries(header: Header, choices: Sequence[int], powers: Sequence[int], outputs: int) -> Floats:
    curvatures = np.isin(np.arange(outputs), powers) * header.power_curvature
    return np.array(choices or curvatures, np.float64)


def in_blocks(units: int) -> int:
    """The room that `apply_layer` needs for so many."""
    return units + -units % _BLOCK


def memory_size(policy: Policy) -> int:
    """Room for a layer's inputs and its outputs."""
    return 2 * in_blocks(max(policy.observation_mean.size, *(biases.size for _, biases in policy.layers)))


@inlined
def activated(values: Lanes, kind: int) -> Lanes:
    if kind == _RELU:
        return where(values > 0.0, values, 0.0)
    half = 0.5 * values
    size = lanes.magnitude(half if kind == _SILU else values)
    grown = lane_math.expm1(2.0 * where(size < _SATURATED, size, _SATURATED))
    tanh = where(values < 0.0, 0.0 - grown, grown) / (grown + 2.0)
    return half * (1.0 + tanh) if kind == _SILU else tanh


@inlined
def apply_layer(network: Floats, at: int, inputs: Floats, units: int, outputs: Floats) -> int:
    """Returns where the layer's numbers end."""
    for first in range(0, units, _BLOCK):
        a, b = lanes.load(network, at), lanes.load(network, at + WIDTH)
        c, d = lanes.load(network, at + 2 * WIDTH), lanes.load(network, at + 3 * WIDTH)
        for index in range(inputs.size):
            at += _BLOCK
            value = inputs[index]
            a, b = a + value * lanes.load(network, at), b + value * lanes.load(network, at + WIDTH)
            c += value * lanes.load(network, at + 2 * WIDTH)
            d += value * lanes.load(network, at + 3 * WIDTH)
        at += _BLOCK
        lanes.store(outputs, first, a)
        lanes.store(outputs, first + WIDTH, b)
        lanes.store(outputs, first + 2 * WIDTH, c)
        lanes.store(outputs, first + 3 * WIDTH, d)
    return at


@inlined
def _argmax(values: Floats) -> int:
    best, highest = 0, values[0]
    for index in range(values.size):
        if values[index] > highest:
            best, highest = index, values[index]
    return best


@inlined
def write_entries(slot: Slot, output: int, outputs: Floats, entries: Floats) -> None:
    first = 0
    for index in range(entries.size):
        if output == _CHOOSES:
            end = first + int(entries[index])
            slot.entries[index], first = _argmax(outputs[first:end]), end
        else:
            entry = math.tanh(outputs[index]) if output == _SQUASHES else clip(outputs[index], -1.0, 1.0)
            curvature = entries[index]
            if curvature > 0.0:  # as `bend_power`
                entry = 2.0 * math.expm1(0.5 * curvature * (entry + 1.0)) / math.expm1(curvature) - 1.0
            slot.entries[index] = np.float32(entry)


@kernel
def run_network(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    network, size = constants[TRANSLATION_SIZE:], observation.size
    inputs, outputs = memory[: memory.size // 2], memory[memory.size // 2 :]
    settings: Settings = network[:SETTINGS_SIZE].view(SETTINGS)[0]
    limit, layers, activation = settings.observation_clip, settings.layers, settings.activation
    means, deviations = network[SETTINGS_SIZE:], network[SETTINGS_SIZE + size :]
    for index in range(size):
        inputs[index] = clip((observation[index] - means[index]) / deviations[index], -limit, limit)
    at = SETTINGS_SIZE + 2 * size
    for layer in range(layers):
        units = int(network[at])
        at = apply_layer(network, at + 1, inputs[:size], units, outputs)
        for first in range(0, units if layer < layers - 1 else 0, WIDTH):
            lanes.store(outputs, first, activated(lanes.load(outputs, first), activation))
        inputs, outputs, size = outputs, inputs, units
    write_entries(slot, settings.output, inputs, network[at:])
    return translate(slot, observation, constants)
