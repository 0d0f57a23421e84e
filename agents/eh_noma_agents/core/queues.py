"""What a decision with traffic knows: the scenario's constants, and the queues as they are observed."""

import math

from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot.battery import ALWAYS, power_limit
from eh_noma_gym.slot.state import MAX_PART_VALUES, Slot

# A level or a gain in float32 may be a little low. It must not hide a packet that can just be paid for.
_ROUNDING = 1.0 + 1e-5


class Setting(Record):
    """The start of every such decision's constants."""

    room: int
    has_deadline: bool
    counts_age: bool
    loss_penalty: float
    residual: float
    # Of a slot in which a device sends. Any other slot is spent harvesting.
    harvest_share: float
    counts_on_arrival: bool


SETTING, SETTING_SIZE = Setting.dtype, Setting.packed().size


def setting_of(scenario: Scenario, harvest_share: float = 0.5) -> Floats:
    if scenario.control == "user_levels":
        steps = scenario.power_levels - 1
        harvest_share = min(round(harvest_share * steps), steps - 1) / steps
    return Setting.packed(
        room=scenario.traffic.room,
        has_deadline=scenario.traffic.deadline_slots is not None,
        counts_age=scenario.objective == "age",
        loss_penalty=scenario.traffic.loss_penalty,
        residual=scenario.sic_residual,
        harvest_share=harvest_share * scenario.shares_slot,
        counts_on_arrival=scenario.observe_arrival or scenario.leakage_per_slot == 1.0,
    )


def may_send_several(scenario: Scenario) -> bool:
    """Whether some action lets a user deliver more than one packet in a slot."""
    return scenario.control != "schedule" and scenario.traffic.max_per_slot != 1 and scenario.traffic.room > 1


def limits_of_ranks(scenario: Scenario, harvest_share: float = 0.5) -> str:
    """The note of an agent that ranks the users: what the scenario's actions allow beyond that."""
    most_layers = MAX_PART_VALUES // scenario.num_users
    limits = {
        "it tries to deliver only one packet for each user in a slot": may_send_several(scenario),
        f"it harvests for {harvest_share:.0%} of a slot in which it sends": scenario.shares_slot,
        "it sets the power for its choice of users, but the environment chooses whom that power serves": (
            not scenario.is_uplink and scenario.control in ("power", "levels")
        ),
        f"it lets at most {most_layers} devices send": scenario.most_senders > most_layers,
    }
    return "; ".join(filter(limits.get, limits))


@inlined
def _seen(slot: Slot, observation: Floats, index: int) -> float:
    """A whole number of the queues' state."""
    shown = slot.shown[slot.num_batteries + index]
    share = observation[shown.column]
    if shown.is_unbounded:
        share /= max(1.0 - share, 2.0**-25)
    return math.floor(shown.low + share * shown.span + 0.5)


@inlined
def age_of(slot: Slot, observation: Floats, user: int) -> float:
    return _seen(slot, observation, slot.num_users + user)


@inlined
def wait_of(slot: Slot, observation: Floats, setting: Setting, user: int, place: int) -> float:
    """Of the packet at this place of the queue, oldest first."""
    return _seen(slot, observation, 2 * slot.num_users + user * setting.room + place)


@inlined
def read_queues(slot: Slot, observation: Floats, constants: Floats) -> Setting:
    """Put the queues, and the most power that each battery can give, into the slot. All start silent."""
    setting: Setting = constants[:SETTING_SIZE].view(SETTING)[0]
    slot.harvest_share = setting.harvest_share
    for user in range(slot.num_users):
        slot.queued[user] = _seen(slot, observation, user)
        slot.sendable[user], slot.entries[user] = min(slot.queued[user], 1.0), 0.0
    for index in range(slot.num_batteries):
        cell = slot.batteries[index]
        if cell.harvest_time != ALWAYS:
            cell.chargeable_j *= setting.counts_on_arrival
        cell.available_w = power_limit(cell, slot.harvest_share) * _ROUNDING
    return setting
