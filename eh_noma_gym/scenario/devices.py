"""The checks of the harvest and the traffic that need the rest of the scenario."""

from typing import Any

from eh_noma_gym.processes.replay import ArrayReplay
from eh_noma_gym.processes.traffic import Traffic
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import MAX_PART_VALUES
from eh_noma_gym.support.errors import UserError


def check_harvest(rules: Rules, harvest: Any, channel: Any) -> None:
    is_shared, users = getattr(harvest, "shared", False), rules.num_users
    if not rules.is_uplink and (is_shared or harvest.kind == "radio"):
        name = "harvest.shared" if is_shared else "harvest.kind='radio'"
        raise UserError(f"{name} has no meaning on a downlink: leave it out, or set direction='uplink'")
    if harvest.kind == "radio" and getattr(channel, "distance_m", None) is None:
        raise UserError(
            "harvest.kind='radio' needs the path gains of a link budget: give channel.distance_m and "
            "bandwidth_hz"
        )
    if isinstance(harvest, ArrayReplay) and harvest.values.ndim != 1:
        takes_columns = rules.is_uplink and not is_shared
        if not takes_columns or harvest.values.shape[1:] != (users,):
            other = f" or (slots, num_users={users})" if takes_columns else " with harvest.shared" * is_shared
            raise UserError(f"harvest has shape {harvest.values.shape}, but must be (slots,){other}")


def check_traffic(rules: Rules, traffic: Traffic) -> None:
    users = rules.num_users
    for name in ("probability", "rate"):
        rules.check_one_for_each_user(f"traffic.{name}", getattr(traffic, name))
    if traffic.values is not None and traffic.values.shape[1] != users:
        raise UserError(
            f"traffic.values has shape {traffic.values.shape}, but must be (slots, num_users={users})"
        )
    if traffic.packet_bits is not None and rules.bandwidth_hz is None:
        raise UserError("traffic.packet_bits needs bandwidth_hz, which turns bits into a rate: give both")
    if not 1e-6 <= rules.packet_rate <= 30.0:
        raise UserError(
            f"traffic.packet_bits={traffic.packet_bits:g} needs {rules.packet_rate:.3g} bit/s/Hz in one "
            "slot, but that must lie between 1e-6 and 30: check bandwidth_hz and slot_s"
        )
    # Besides its packets, each user has three observed values.
    if users * (traffic.room + 3) > MAX_PART_VALUES:
        raise UserError(
            f"traffic.buffer={traffic.buffer} is not allowed with {users} users: it may be at most "
            f"{MAX_PART_VALUES // users - 3}"
        )
