"""From whatever a user passes as `relay=` to validated parameters, and the checks that need the scenario."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eh_noma_gym.processes.catalogue import changed_model
from eh_noma_gym.processes.fading import FadingChannel
from eh_noma_gym.processes.packets import PoissonHarvest
from eh_noma_gym.processes.replay import ArrayReplay
from eh_noma_gym.slot.relay_rules import PER_RELAY, RelayRules, check_one_for_each_pair
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.support.errors import UserError, errors_within, unknown_name
from eh_noma_gym.support.parameters import validated

_ROLES = ("channel", "harvest")
_LINK_DB = 18.0


def default_relay() -> RelayRules:
    """That of EHCoop-v0."""
    return RelayRules(harvest=PoissonHarvest(packet_j=0.02), channel=FadingChannel(snr_db=_LINK_DB))


def relay_from(given: Any, earlier: RelayRules | None = None) -> RelayRules:
    """A dict, whose names may be dotted, changes only what it names of `earlier` or of the default."""
    if isinstance(given, RelayRules):
        given = dict(given)
    if not isinstance(given, Mapping):
        raise UserError(f"relay={given!r} is not allowed: pass a dict, as in {{'battery_max_j': 1.0}}")
    values = dict(earlier or default_relay())
    nested: dict[str, dict[str, Any]] = {role: {} for role in _ROLES}
    for name, value in given.items():
        role, _, field = str(name).partition(".")
        if role in _ROLES and field:
            nested[role][field] = value
        elif name not in values:
            raise unknown_name("parameter", f"relay.{name}", [f"relay.{each}" for each in values])
        elif name not in _ROLES:
            values[name] = value
    whole = given.get("channel")
    names = {
        str(name).partition(".")[0]
        for name in (*nested["channel"], *(whole if isinstance(whole, Mapping) else ()))
    }
    if (
        "distance_m" in names and getattr(values["channel"], "snr_db", None) == _LINK_DB
    ):  # it gives way to them
        values["channel"] = values["channel"].model_copy(update={"snr_db": None})
    for role in _ROLES:
        with errors_within("relay"):
            values[role] = changed_model(role, values[role], given, nested[role])
    return validated(RelayRules, values, "relay.")


def check_relay(rules: Rules, relay: RelayRules, pairs: int) -> None:
    each = {name: relay.each(name, pairs) for name in PER_RELAY}
    if np.any(each["battery_init_j"] > each["battery_max_j"]):
        raise UserError(
            f"relay.battery_init_j={relay.battery_init_j} must not exceed "
            f"relay.battery_max_j={relay.battery_max_j}"
        )
    if rules.circuit_power_w * rules.slot_s >= each["battery_max_j"].min():
        raise UserError(
            f"circuit_power_w={rules.circuit_power_w:g}, which a relay draws too, takes more in one slot "
            f"than relay.battery_max_j={relay.battery_max_j}: lower it or slot_s, or enlarge that battery"
        )
    channel, harvest = relay.channel, relay.harvest
    if harvest.kind == "mains":
        raise UserError(
            "relay.harvest='mains' is not allowed, since a relay always has a battery: for one that never "
            "runs low, give a large relay.harvest.floor_j and relay.charge_limit_j"
        )
    if harvest.kind == "radio" or getattr(harvest, "shared", False):
        raise UserError("relay.harvest cannot be shared or come by radio, which need direction='uplink'")
    for name in ("snr_db", "distance_m"):
        check_one_for_each_pair(f"relay.channel.{name}", getattr(channel, name, None), pairs)
    if isinstance(channel, ArrayReplay) and channel.values.shape[1:] != (pairs,):
        raise UserError(f"relay.channel has shape {channel.values.shape}, but must be (slots, pairs={pairs})")
    if isinstance(harvest, ArrayReplay) and harvest.values.shape[1:] not in ((), (pairs,)):
        raise UserError(
            f"relay.harvest has shape {harvest.values.shape}, but must be (slots,) or (slots, pairs={pairs})"
        )
