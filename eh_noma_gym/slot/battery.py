"""The battery and the radio that it feeds: what they can give in a slot, and the level afterwards."""

from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.records import Record

# The values of `harvest_time`.
ALWAYS, BEFORE, AFTER = range(3)


class Battery(Record):
    """The scenario's parameters of the same names, and what is known of the battery in the present slot."""

    slot_s: float
    max_power_w: float
    battery_min_j: float
    battery_max_j: float
    battery_init_j: float
    charge_limit_j: float
    charge_efficiency: float
    leakage_per_slot: float
    circuit_power_w: float
    amplifier_efficiency: float
    harvest_time: int
    # In the slot of an agent that does without this battery.
    is_unused: bool

    level_j: float
    # If the radio harvests in a share of the slot, `power_limit` adds what the energy allows.
    available_w: float
    # In an agent's slot: the arrival as it was observed. In the environment's, only if the radio harvests
    # in a share of the slot: what the whole slot would bring, after the loss of charging.
    chargeable_j: float
    # In nats for each watt drawn. At infinity the radio is silent.
    price: float
    # What its radio is asked to radiate, and once the slot is played, what it did.
    power_w: float


@inlined
def drawn_power(battery: Battery, power_w: float) -> float:
    """What radiating `power_w` takes from the battery. Silence is free."""
    return power_w / battery.amplifier_efficiency + battery.circuit_power_w if power_w > 0.0 else 0.0


@inlined
def radiated_power(battery: Battery, drawn_w: float) -> float:
    """The most that `drawn_w` pays for."""
    return max((drawn_w - battery.circuit_power_w) * battery.amplifier_efficiency, 0.0)


@inlined
def available_power(battery: Battery, level_j: float) -> float:
    """Constraints (6a) and (6b), on the radiated power."""
    return min(
        battery.max_power_w, radiated_power(battery, (level_j - battery.battery_min_j) / battery.slot_s)
    )


@inlined
def set_level(battery: Battery, level_j: float) -> None:
    battery.level_j, battery.available_w = level_j, available_power(battery, level_j)
    if battery.is_unused or battery.harvest_time != ALWAYS:
        battery.available_w = 0.0 if battery.is_unused else battery.max_power_w


@inlined
def chargeable(battery: Battery, arrival_j: float) -> float:
    """The part of an arrival that the battery would take if it had room."""
    return min(arrival_j * battery.charge_efficiency, battery.charge_limit_j)


@inlined
def _spend(battery: Battery, level_j: float, drawn_j: float) -> tuple[float, float]:
    """Transmit, then leak. Returns the level and the leak."""
    usable_j = max(level_j - battery.battery_min_j - drawn_j, 0.0)
    leaked_j = usable_j * battery.leakage_per_slot
    return battery.battery_min_j + (usable_j - leaked_j), leaked_j


@inlined
def _charge(battery: Battery, level_j: float, chargeable_j: float) -> tuple[float, float]:
    """Returns the level and the harvest."""
    harvested_j = max(min(chargeable_j, battery.battery_max_j - level_j), 0.0)
    return min(level_j + harvested_j, battery.battery_max_j), harvested_j


@inlined
def advance(
    battery: Battery, level_j: float, power_w: float, chargeable_j: float
) -> tuple[float, float, float]:
    """Transmit, leak, then charge: equations (1) and (2). Returns the level, the harvest and the leak."""
    left_j, leaked_j = _spend(battery, level_j, drawn_power(battery, power_w) * battery.slot_s)
    level_j, harvested_j = _charge(battery, left_j, chargeable_j)
    return level_j, harvested_j, leaked_j


@inlined
def power_limit(battery: Battery, harvest_share: float) -> float:
    """The most that the radio may radiate while it sends, after or before it harvests for this share."""
    if battery.harvest_time == ALWAYS:
        return battery.available_w
    level_j, sending_s = battery.level_j, (1.0 - harvest_share) * battery.slot_s
    if battery.harvest_time == BEFORE:
        offered_j = min(harvest_share * battery.chargeable_j, battery.charge_limit_j)
        level_j = _charge(battery, level_j, offered_j)[0]
    drawn_w = (level_j - battery.battery_min_j) / sending_s if sending_s > 0.0 else 0.0
    return min(battery.available_w, radiated_power(battery, drawn_w))


@inlined
def advance_in_shares(
    battery: Battery, level_j: float, power_w: float, whole_j: float, harvest_share: float
) -> tuple[float, float, float]:
    """As `advance`, for any `harvest_time`. `whole_j` is a whole slot's arrival after the charging loss."""
    share = 1.0 if battery.harvest_time == ALWAYS else harvest_share
    offered_j = min(share * whole_j, battery.charge_limit_j)
    drawn_j = drawn_power(battery, power_w) * battery.slot_s * (1.0 - harvest_share)
    if battery.harvest_time == BEFORE:
        level_j, harvested_j = _charge(battery, level_j, offered_j)
        level_j, leaked_j = _spend(battery, level_j, drawn_j)
    else:
        level_j, leaked_j = _spend(battery, level_j, drawn_j)
        level_j, harvested_j = _charge(battery, level_j, offered_j)
    return level_j, harvested_j, leaked_j


@inlined
def capacity_j(battery: Battery) -> float:
    return battery.battery_max_j - battery.battery_min_j


@inlined
def share_of_range(battery: Battery, level_j: float) -> float:
    return (level_j - battery.battery_min_j) / capacity_j(battery)
