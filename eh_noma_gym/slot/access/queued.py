"""The NOMA and OMA downlinks with traffic. Users keep their own order, and one without a packet is silent."""

import math

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot import admission, controls, joint_use, packets, projection
from eh_noma_gym.slot import interface as scheme
from eh_noma_gym.slot.access.noma import floors as noma_floors
from eh_noma_gym.slot.access.noma import residual
from eh_noma_gym.slot.access.oma import floors as oma_floors
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.interface import ControlKernels, Projection, Scheme
from eh_noma_gym.slot.joint_use import JointUse
from eh_noma_gym.slot.ranking import rising_order
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.slot.user_levels import downlink as user_levels
from eh_noma_gym.support.errors import UserError

# OMA's least power is found by iteration, and must not fall short.
_MARGIN = 1.0 + 1e-10


class QueuedDownlink(Scheme):
    """Takes its rates, least power and best split from `downlink`, the scheme without traffic."""

    def __init__(self, downlink: Scheme) -> None:
        self._downlink, self.name, self.parameters = downlink, downlink.name, downlink.parameters

    def check(self, rules: Rules) -> None:
        if rules.control not in (*_CONTROLS, "layers"):
            raise UserError(
                f"control={rules.control!r} is not allowed with traffic: choose from {', '.join(_CONTROLS)}"
            )

    def projection(self, rules: Rules) -> Projection:
        solver = oma_floors if self.name == "oma" else residual if rules.sic_residual else noma_floors
        rates = self._downlink.projection(rules).rates
        return Projection(rates, _play_full, solver.least_power, None, None, _serve_ranks, solver.best_split)

    def best_use(self, rules: Rules) -> JointUse:
        return JointUse(_spend, None)

    def control_kernels(self, rules: Rules) -> ControlKernels:
        return _CONTROLS[rules.control]

    def splits_band(self, rules: Rules) -> bool:
        return self._downlink.splits_band(rules)

    def keeps_user_order(self, rules: Rules) -> bool:
        return True

    def tables(self, rules: Rules) -> Table[Record] | None:
        return None if self.name == "oma" else self._downlink.tables(rules)


@inlined
def _rows(slot: Slot) -> tuple[Integers, Floats, Floats, Floats]:
    """The users from the weakest up; and in their own order each one's packets, power and band."""
    search = slot.scratch.search
    return search[0].view(np.int64), search[1], search[2], search[3]


@inlined
def _start(slot: Slot) -> None:
    order, planned, powers_w, bands = _rows(slot)
    rising_order(slot.gains, slot.num_users, order)
    for user in range(slot.num_users):
        planned[user] = powers_w[user] = bands[user] = 0.0


@kernel
def _least_power(slot: Slot, nats: float, limit_w: float) -> float:
    """Of the planned packets, at this rate for each. Their users become those of `slot.served`."""
    (order, planned, _, _), served = _rows(slot), slot.served
    served.count, served.hint = 0, 0.0
    for user in order[: slot.num_users]:
        if planned[user] > 0.0:
            admission.take_user(slot, served.count, user)
            rate = planned[user] * nats * _MARGIN
            served.demands[served.count] = rate if slot.splits_band else math.expm1(rate)
            served.count += 1
    return scheme.least_power(slot, served, limit_w * ENOUGH) if served.count else 0.0


@kernel
def _send(slot: Slot) -> float:
    """Play each user's power and band, and return the total."""
    (order, _, powers_w, bands), served, total_w = _rows(slot), slot.served, 0.0
    served.count = slot.num_users
    for index in range(slot.num_users):
        user = order[index]
        admission.take_user(slot, index, user)
        served.powers_w[index] = powers_w[user] if slot.sendable[user] > 0.0 else 0.0
        served.bands[index], total_w = bands[user], total_w + served.powers_w[index]
    scheme.rates(slot, served)
    slot.battery.power_w = min(total_w, slot.battery.available_w)
    return slot.battery.power_w


@kernel
def _send_planned(slot: Slot, nats: float, at_least_w: float) -> float:
    """With their least power, or with more if that is asked for."""
    (_, _, powers_w, bands), served, most_w = _rows(slot), slot.served, slot.battery.available_w
    power_w = max(_least_power(slot, nats, 2.0 * most_w), at_least_w)
    if served.count:
        scheme.best_split(slot, served, power_w)
    for index in range(served.count):
        user = served.places[index]
        powers_w[user], bands[user] = served.powers_w[index] * min(most_w / power_w, 1.0), served.bands[index]
    return _send(slot)


@kernel
def _admit_ranks(slot: Slot) -> None:
    """Plan one packet for each user who is admitted."""
    ranked = slot.scratch.fourth.view(np.int64)
    asking = packets.order_of_ranks(slot, ranked, slot.served.places, slot.scratch.first)
    _start(slot)
    planned, most_w, admitted = _rows(slot)[1], slot.battery.available_w, 0
    for user in ranked[:asking]:
        planned[user] = admitted < slot.max_senders
        if planned[user] and not _least_power(slot, slot.packet_nats, most_w) <= most_w * ENOUGH:
            planned[user] = 0.0
        admitted += planned[user] > 0.0


@kernel
def _serve_ranks(slot: Slot) -> float:
    _admit_ranks(slot)
    return _send_planned(slot, slot.packet_nats, 0.0)


@kernel
def _spend(slot: Slot, asked_w: float) -> float:
    """Add the packet with the least extra power for its weight, while any fits. Silent if none does."""
    _start(slot)
    planned, used_w = _rows(slot)[1], 0.0
    while True:
        best, best_w, best_cost = -1, 0.0, math.inf
        for user in range(slot.num_users):
            if planned[user] < slot.sendable[user]:
                planned[user] += 1.0
                need_w = _least_power(slot, slot.packet_nats, asked_w)
                planned[user] -= 1.0
                cost = (need_w - used_w) / max(slot.weights[user], 1e-12)
                if need_w <= asked_w * ENOUGH and cost < best_cost:
                    best, best_w, best_cost = user, need_w, cost
        if best < 0:
            return _send_planned(slot, slot.packet_nats, asked_w)
        planned[best], used_w = planned[best] + 1.0, best_w


@kernel
def _play_full(slot: Slot) -> float:
    """The power that is meant for a user without a packet is not spent."""
    _start(slot)
    _, _, powers_w, bands = _rows(slot)
    admission.serve_all(slot, slot.num_users)
    projection.shares_of_served(slot, 1, projection.asked_power(slot), powers_w)
    if slot.splits_band:
        projection.shares_of_served(slot, 1 + slot.num_users, 1.0, bands)
    return _send(slot)


@kernel
def _play_user_levels(slot: Slot) -> float:
    _start(slot)
    (_, _, powers_w, bands), senders = _rows(slot), 0
    for user in range(slot.num_users):
        slot.entries[user] *= slot.sendable[user] > 0.0
        senders += slot.entries[user] > 0.0
    user_levels.scale_levels(slot)
    for user in range(slot.num_users):
        powers_w[user] = slot.served.powers_w[user]
        bands[user] = 1.0 / senders if powers_w[user] > 0.0 else 0.0
    return _send(slot)


@kernel
def _play_total(slot: Slot) -> float:
    return joint_use.spend(slot, controls.asked_power(slot))


@inlined
def _level_for(slot: Slot, power_w: float) -> float:
    level = math.ceil(power_w * (1.0 - packets.LEVEL_SLACK) / slot.power_step_w)
    return min(level, slot.entry_choices[0] - 1)


@kernel
def _express_total(slot: Slot, power_w: float) -> None:
    """The power of the agent's ranks, with a margin for float32. Under "full" also its split."""
    _admit_ranks(slot)
    power_w = _send_planned(slot, slot.packet_nats * (1.0 if slot.is_discrete else packets.AGENT_MARGIN), 0.0)
    if slot.is_discrete:
        slot.entries[0] = _level_for(slot, power_w)
        return
    rounded_up_w = power_w + projection.ENTRY_STEP * slot.battery.max_power_w
    entry = controls.power_entry(slot.battery, rounded_up_w, slot.battery.available_w)
    slot.entries[0] = entry if power_w else -1.0
    if slot.num_entries > 1:
        projection.describe_split(slot, slot.served)


@kernel
def _raise_levels(slot: Slot) -> bool:
    """Raise each user whose packet does not get through, until all do or the power runs out."""
    served = slot.served
    while True:
        is_spent, all_pass = _play_user_levels(slot) >= slot.battery.available_w, True
        for index in range(slot.num_users):
            user = served.places[index]
            if slot.entries[user] and served.rates[index] < slot.packet_nats * (1.0 - packets.LEVEL_SLACK):
                slot.entries[user], all_pass = slot.entries[user] + 1.0, False
        if all_pass or is_spent:
            return all_pass


@kernel
def _express_user_levels(slot: Slot, power_w: float) -> None:
    """Round up. If the battery cannot pay for that, the user with the highest rank gives way."""
    ranks, users = slot.scratch.decision[0], slot.num_users
    for user in range(users):
        ranks[user] = slot.entries[user]
    while True:
        _serve_ranks(slot)
        last, powers_w = 0, _rows(slot)[2]
        for user in range(users):
            # Equal bands differ from the best ones, so under OMA a user's least power is no start.
            slot.entries[user] = (
                powers_w[user] > 0.0 if slot.splits_band else _level_for(slot, powers_w[user])
            )
            last = (
                user if ranks[user] * (powers_w[user] > 0.0) > ranks[last] * (powers_w[last] > 0.0) else last
            )
        if _raise_levels(slot):
            return
        ranks[last] = 0.0
        for user in range(users):
            slot.entries[user] = ranks[user]


_CONTROLS = {
    "full": ControlKernels(_play_full, projection.asked_power, _express_total),
    "power": ControlKernels(_play_total, projection.asked_power, _express_total),
    "levels": ControlKernels(_play_total, controls.power_of_level, _express_total),
    "user_levels": ControlKernels(_play_user_levels, user_levels.asked_power, _express_user_levels),
    "schedule": ControlKernels(_serve_ranks, projection.asked_power, packets.keep_ranks),
}
