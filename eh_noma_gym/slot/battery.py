"""The battery: what it can give in a slot, and its level afterwards."""

from typing import Any

from eh_noma_gym.jit import inlined


@inlined
def available_power(rules: Any, battery_j: float) -> float:
    """Constraints (6a) and (6b)."""
    return min(rules.max_power_w, (battery_j - rules.battery_min_j) / rules.slot_s)


@inlined
def chargeable(rules: Any, arrival_j: float) -> float:
    """The part of an arrival that the battery would take if it had room."""
    return min(arrival_j * rules.charge_efficiency, rules.charge_limit_j)


@inlined
def advance(rules: Any, battery_j: float, power_w: float, chargeable_j: float) -> tuple[float, float, float]:
    """Transmit, leak, then charge: equations (1) and (2). Returns the level, the harvest and the leak."""
    usable_j = max(battery_j - rules.battery_min_j - power_w * rules.slot_s, 0.0)
    leaked_j = usable_j * rules.leakage_per_slot
    left_j = rules.battery_min_j + (usable_j - leaked_j)
    harvested_j = max(min(chargeable_j, rules.battery_max_j - left_j), 0.0)
    return min(left_j + harvested_j, rules.battery_max_j), harvested_j, leaked_j


@inlined
def share_of_range(rules: Any, battery_j: float) -> float:
    return (battery_j - rules.battery_min_j) / (rules.battery_max_j - rules.battery_min_j)
