"""A policy file's shared network as a compiled decision, for any number of users.

Each layer gives user k the values h_k ← f(A h_k + B s + b), where s is the same for all users. In the first
layer, h_k is the user's row and its traits, and s the common columns. In later layers, s is the mean and the
maximum of h over the users; it is empty if the users do not see each other.
"""

import numpy as np

from eh_noma_agents.learned import network as plain
from eh_noma_agents.learned.policy_file import Policy
from eh_noma_agents.learned.translation import TRANSLATION_SIZE, translate
from eh_noma_agents.learned.user_rows import UserRows
from eh_noma_gym.kernels import lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH
from eh_noma_gym.kernels.numerics import Floats, clip
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot.state import Slot


class _Sizes(Record):
    own_inputs: int
    common_inputs: int
    summaries: int
    outputs: int
    stride: int


_SIZES, _SIZES_SIZE = _Sizes.dtype, _Sizes.packed().size


def _stride(policy: Policy) -> int:
    """Room for the values of one user in any layer."""
    return plain.in_blocks(max(policy.layers[0][0].shape[1], *(biases.size for _, biases in policy.layers)))


def memory_size(policy: Policy, users: int) -> int:
    """Room for a layer's inputs and outputs with their means, for s, and for B s + b."""
    return (2 * (users + 1) + 3) * _stride(policy)


def packed(policy: Policy, rows: UserRows) -> Floats:
    """The policy in the order in which `run_shared_network` reads it, after a translation's constants.

    That is its settings and sizes; the column, factor and offset of each input; for each layer its number of
    units, B with b, and A; the sources of the outputs; and the curvature or the choices of each entry.
    """
    sharing, (users, width) = policy.header.sharing, rows.columns.shape
    assert sharing is not None
    scaling = np.column_stack([np.ones_like(policy.observation_mean), -policy.observation_mean])
    scaling /= policy.observation_std[:, None]
    seen = np.dstack([rows.columns, np.tile(scaling[:width], (users, 1, 1))])
    own = np.hstack([seen, np.pad(rows.traits()[..., None], ((0, 0), (0, 0), (2, 0)))])
    inputs, sources = own.shape[1], rows.sources()
    sizes = {"own_inputs": inputs, "common_inputs": rows.common.size, "outputs": sources.size}
    parts = [plain.packed_settings(policy)]
    parts += [_Sizes.packed(summaries=2 * sharing.sees_others, stride=_stride(policy), **sizes)]
    parts += [own.ravel(), np.column_stack([rows.common, scaling[width:]]).ravel()]
    for weights, biases in policy.layers:
        parts += [np.array([biases.size]), plain.packed_layer(weights[:, inputs:], biases)]
        parts += [plain.packed_layer(weights[:, :inputs], 0.0 * biases)]
        inputs = biases.size
    entries = plain.packed_entries(policy.header, rows.choices, rows.power_entries, sources.size)
    return np.concatenate([*parts, sources, entries], dtype=np.float64)


@inlined
def _read_inputs(network: Floats, at: int, observation: Floats, limit: float, inputs: Floats) -> int:
    """Returns where their numbers end."""
    for index in range(inputs.size):
        inputs[index] = clip(observation[int(network[at])] * network[at + 1] + network[at + 2], -limit, limit)
        at += 3
    return at


@inlined
def _summarise(values: Floats, users: int, stride: int, units: int, summary: Floats) -> None:
    """The means, and then the maxima."""
    for unit in range(units):
        total = highest = values[unit]
        for user in range(1, users):
            value = values[user * stride + unit]
            total, highest = total + value, max(highest, value)
        summary[unit], summary[units + unit] = total / users, highest


@kernel
def run_shared_network(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    network, users = constants[TRANSLATION_SIZE:], slot.num_users
    settings: plain.Settings = network[: plain.SETTINGS_SIZE].view(plain.SETTINGS)[0]
    at = plain.SETTINGS_SIZE + _SIZES_SIZE
    sizes: _Sizes = network[plain.SETTINGS_SIZE : at].view(_SIZES)[0]
    size, shared_size, stride = sizes.own_inputs, sizes.common_inputs, sizes.stride
    room, limit = (users + 1) * stride, settings.observation_clip
    inputs, outputs = memory[:room], memory[room : 2 * room]
    offsets, shared = memory[2 * room : 2 * room + stride], memory[2 * room + stride :]
    for user in range(users):
        at = _read_inputs(network, at, observation, limit, inputs[user * stride : user * stride + size])
    at = _read_inputs(network, at, observation, limit, shared[:shared_size])
    for layer in range(settings.layers):
        units, is_hidden = int(network[at]), layer < settings.layers - 1
        own_at = plain.apply_layer(network, at + 1, shared[:shared_size], units, offsets)
        for user in range(users):
            own = outputs[user * stride :]
            at = plain.apply_layer(network, own_at, inputs[user * stride : user * stride + size], units, own)
            for first in range(0, units, WIDTH):
                values = lanes.load(own, first) + lanes.load(offsets, first)
                lanes.store(own, first, plain.activated(values, settings.activation) if is_hidden else values)
        _summarise(outputs, users, stride, units, shared)
        inputs, outputs, size, shared_size = outputs, inputs, units, sizes.summaries * units
    for index in range(sizes.outputs):
        user, unit = divmod(int(network[at + index]), size)
        outputs[index] = inputs[user * stride + unit] if user < users else shared[unit]
    plain.write_entries(slot, settings.output, outputs, network[at + sizes.outputs :])
    return translate(slot, observation, constants)
