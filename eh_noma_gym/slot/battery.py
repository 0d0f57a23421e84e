"""The battery and the radio that it feeds: what they can give in a slot, and the level afterwards."""

from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.records import Record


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
    # In the slot of an agent that does without this battery.
    is_unused: bool

    level_j: float
    available_w: float
    # In an agent's slot: the arrival as it was observed.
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
    battery.level_j = level_j
    battery.available_w = 0.0 if battery.is_unused else available_power(battery, level_j)


@inlined
def chargeable(battery: Battery, arrival_j: float) -> float:
    """The part of an arrival that the battery would take if it had room."""
    return min(arrival_j * battery.charge_efficiency, battery.charge_limit_j)


@inlined
def advance(
    battery: Battery, level_j: float, power_w: float, chargeable_j: float
) -> tuple[float, float, float]:
    """Transmit, leak, then charge: equations (1) and (2). Returns the level, the harvest and the leak."""
    usable_j = max(level_j - battery.battery_min_j - drawn_power(battery, power_w) * battery.slot_s, 0.0)
    leaked_j = usable_j * battery.leakage_per_slot
    left_j = battery.battery_min_j + (usable_j - leaked_j)
    harvested_j = max(min(chargeable_j, battery.battery_max_j - left_j), 0.0)
    return min(left_j + harvested_j, battery.battery_max_j), harvested_j, leaked_j


@inlined
def capacity_j(battery: Battery) -> float:
    return battery.battery_max_j - battery.battery_min_j


@inlined
def share_of_range(battery: Battery, level_j: float) -> float:
    return (level_j - battery.battery_min_j) / capacity_j(battery)
