"""The actions that send one packet from each chosen device, with the least power: ranks and layers."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel, python_function
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, NATS_PER_BIT, Integers
from eh_noma_gym.slot import admission
from eh_noma_gym.slot.access.uplink.controls import ask_powers, express_powers
from eh_noma_gym.slot.access.uplink.receiver import decode, share_band_equally, tables
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.battery import ALWAYS
from eh_noma_gym.slot.interface import ControlKernels
from eh_noma_gym.slot.packets import (
    AGENT_MARGIN,
    LEVEL_SLACK,
    keep_ranks,
    layer_snrs,
    needed_snrs,
    order_of_ranks,
)
from eh_noma_gym.slot.projection import ENTRY_STEP
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.errors import UserError


def check_layers(rules: Rules) -> None:
    nats = rules.packet_rate * NATS_PER_BIT
    if python_function(layer_snrs)(nats, rules.sic_residual, rules.most_senders)[0] == math.inf:
        raise UserError(
            f"with sic_residual={rules.sic_residual:g}, no powers let {rules.most_senders} layers each "
            "carry a packet: lower max_senders, sic_residual or traffic.rate_per_packet"
        )


@inlined
def _needed_snrs(slot: Slot, senders: int, nats: float) -> tuple[float, float]:
    return needed_snrs(slot, nats, tables(slot).residual, senders)


@inlined
def _affordable_snr(slot: Slot, user: int) -> float:
    return slot.batteries[user].available_w * slot.gains[user] * ENOUGH


@inlined
def _send_at(slot: Slot, user: int, snr: float) -> None:
    cell = slot.batteries[user]
    slot.served.powers_w[user] = cell.power_w = min(snr / slot.gains[user], cell.available_w)


@inlined
def _silence_all(slot: Slot) -> None:
    admission.serve_all(slot, slot.num_users)
    for user in range(slot.num_users):
        slot.served.powers_w[user] = slot.batteries[user].power_w = 0.0


@kernel
def _admit_ranks(slot: Slot, nats: float) -> int:
    """Gives the admitted users their powers, and lists them in the receiver's `order`. Returns how many."""
    receiver, admitted = tables(slot), 0
    order, asking = receiver.order, order_of_ranks(slot, receiver.order, receiver.spare, receiver.keys)
    # The most SNR that the first sender could be given, if all so far are to afford theirs.
    most_first, step = math.inf, 1.0
    first, growth = _needed_snrs(slot, 1, nats)
    played_first = 0.0
    for user in order[:asking]:
        most = min(most_first, _affordable_snr(slot, user) / step)
        if first <= most:
            order[admitted], most_first, step, played_first = user, most, step * growth, first
            admitted += 1
            if admitted == slot.max_senders:
                break
            if slot.splits_band or receiver.residual:
                first = _needed_snrs(slot, admitted + 1, nats)[0]
    _silence_all(slot)
    for user in order[:admitted]:
        _send_at(slot, user, played_first)
        played_first *= growth
    return admitted


@kernel
def serve_ranks(slot: Slot) -> float:
    """Under NOMA each admitted user takes the next layer. Under OMA they share the band equally."""
    _admit_ranks(slot, slot.packet_nats / (1.0 - slot.harvest_share))
    share_band_equally(slot)
    return decode(slot)


@kernel
def _play_layers(slot: Slot) -> float:
    first, growth = _needed_snrs(slot, slot.max_senders, slot.packet_nats)
    snrs = tables(slot).keys
    for layer in range(slot.max_senders):
        snrs[layer], first = first, first * growth
    _silence_all(slot)
    for user in range(slot.num_users):
        layer = int(slot.entries[user])
        if layer and snrs[layer - 1] <= _affordable_snr(slot, user):
            _send_at(slot, user, snrs[layer - 1])
    return decode(slot)


@kernel
def _express_as_layers(slot: Slot, power_w: float) -> None:
    admitted = _admit_ranks(slot, slot.packet_nats)
    slot.entries[: slot.num_users] = 0.0
    for layer in range(admitted):
        slot.entries[tables(slot).order[layer]] = layer + 1


@inlined
def _playable_power(slot: Slot, user: int, needed_w: float) -> float:
    """The least power that an entry can ask for and that is enough."""
    top_w = slot.batteries[user].max_power_w
    if slot.is_discrete:
        step_w = top_w / (slot.entry_choices[user] - 1)
        return math.ceil(needed_w * (1.0 - LEVEL_SLACK) / step_w) * step_w
    step_w = 0.5 * ENTRY_STEP * top_w
    return math.ceil(needed_w * AGENT_MARGIN / step_w) * step_w * ENOUGH


@kernel
def _find_powers(slot: Slot, senders: Integers) -> bool:
    """The least playable powers that carry a packet from each, listed from the last decoded up, if any do.

    A power that is rounded up disturbs the others more, so all are raised from 0 until none changes.
    """
    nats, residual = slot.packet_nats / (1.0 - slot.harvest_share), tables(slot).residual
    sinr, total_snr = _needed_snrs(slot, max(senders.size * slot.splits_band, 1), nats)[0], 0.0
    for cell in slot.batteries[: slot.num_users]:
        cell.power_w = 0.0
    for _ in range(MAX_ITERATIONS):
        later, earlier, has_changed = 0.0, total_snr, False
        for user in senders:
            cell, gain = slot.batteries[user], slot.gains[user]
            earlier -= cell.power_w * gain
            needed_w = sinr * (1.0 if slot.splits_band else 1.0 + later + residual * earlier) / gain
            if not needed_w <= cell.available_w:
                return False
            power_w = min(_playable_power(slot, user, needed_w), cell.available_w)
            has_changed |= power_w > cell.power_w * (1.0 + 1e-6)
            cell.power_w, later = power_w, later + power_w * gain
        if not (has_changed and residual):
            return True
        total_snr = later
    return False


@kernel
def express_as_powers(slot: Slot, power_w: float) -> None:
    """Admit by the agent's ranks whoever the action can serve. A slot without a sender is spent harvesting.

    Each battery's `available_w` must be its limit at the slot's harvesting share.
    """
    receiver, admitted = tables(slot), 0
    senders, asking = receiver.spare, order_of_ranks(slot, receiver.order, receiver.spare, receiver.keys)
    for user in receiver.order[:asking]:
        place = admitted
        while receiver.has_fixed_order and place and senders[place - 1] < user:
            senders[place], place = senders[place - 1], place - 1
        senders[place] = user
        if admitted < slot.max_senders and _find_powers(slot, senders[: admitted + 1]):
            admitted += 1
        else:
            for later in range(place, admitted):
                senders[later] = senders[later + 1]
    _find_powers(slot, senders[:admitted])
    if not admitted and slot.battery.harvest_time != ALWAYS:
        slot.harvest_share = 1.0
    express_powers(slot, slot.battery.power_w)


CONTROLS = {
    "schedule": ControlKernels(serve_ranks, ask_powers, keep_ranks),
    "layers": ControlKernels(_play_layers, ask_powers, _express_as_layers),
}
