"""The access schemes, by the name that `access=` takes."""

import functools
import math

import numpy as np

from eh_noma_gym.slot.access.noma import Noma
from eh_noma_gym.slot.access.oma import Oma
from eh_noma_gym.slot.controls import CONTROLS
from eh_noma_gym.slot.interface import Scheme, gain_shape
from eh_noma_gym.slot.rules import SCHEME_PARAMETERS, Rules
from eh_noma_gym.slot.state import MAX_GAINS, MAX_INFO_KEYS
from eh_noma_gym.slot.user_levels import UserLevelsControl
from eh_noma_gym.support.errors import UserError, unknown_name

SCHEMES: dict[str, Scheme] = {}


def register_scheme(scheme: Scheme) -> None:
    SCHEMES[scheme.name] = scheme


@functools.cache
def _register_large_schemes() -> None:
    """Only once something is not found, since importing them is a twentieth of a plain id's start-up."""
    from eh_noma_gym.slot.access.cooperative import Cooperative
    from eh_noma_gym.slot.access.hybrid import Hybrid
    from eh_noma_gym.slot.access.hybrid.control import GroupsControl

    register_scheme(Hybrid())
    CONTROLS["groups"] = GroupsControl()
    register_scheme(Cooperative())


def scheme_named(name: str) -> Scheme | None:
    if name not in SCHEMES:
        _register_large_schemes()
    return SCHEMES.get(name)


def scheme_of(rules: Rules) -> Scheme:
    if rules.control not in CONTROLS:
        _register_large_schemes()
    if (scheme := scheme_named(rules.access)) is None:
        raise unknown_name("access", rules.access, SCHEMES)
    if not rules.is_uplink and rules.traffic is None:
        return scheme
    if scheme.name not in ("noma", "oma"):
        asked = "direction='uplink'" if rules.is_uplink else "traffic"
        raise UserError(f"{asked} is not allowed with access={scheme.name!r}: set access='noma' or 'oma'")
    return _variant(scheme, rules.is_uplink)


@functools.cache
def _variant(downlink: Scheme, is_uplink: bool) -> Scheme:
    from eh_noma_gym.slot.access.queued import QueuedDownlink
    from eh_noma_gym.slot.access.uplink import Uplink

    return Uplink(downlink) if is_uplink else QueuedDownlink(downlink)


def _check_direction(rules: Rules) -> None:
    """Each of these parameters has a meaning in one setting only."""
    has_senders = rules.is_uplink or rules.control in ("schedule", "layers")
    for_rates = not rules.is_uplink and rules.traffic is None
    setting = "direction='uplink'" if rules.is_uplink else "traffic"
    if not (has_senders or rules.traffic is None or rules.max_senders is None):
        raise UserError("on a downlink, max_senders needs control='schedule': set that, or max_senders=None")
    if not rules.is_uplink:
        for name in ("harvest_time", "decoding", *(() if has_senders else ("max_senders",))):
            if getattr(rules, name) != Rules.model_fields[name].default:
                raise UserError(
                    f"{name} has no meaning on this downlink: leave it out, or set direction='uplink'"
                )
    for name in () if for_rates else ("min_rate", "floors_raise_power", "outage_penalty", "ordered_shares"):
        if np.any(np.asarray(getattr(rules, name)) != Rules.model_fields[name].default):
            raise UserError(f"{name} is not allowed with {setting}: leave it out")
    if rules.most_senders > rules.num_users:
        raise UserError(
            f"max_senders={rules.max_senders} must not exceed num_users={rules.num_users}: an id may have "
            f"set it, so also give max_senders={rules.num_users} or less"
        )


def check_scheme(rules: Rules) -> None:
    """Raise a `UserError` for parameters that have no meaning under the scenario's scheme."""
    scheme = scheme_of(rules)
    _check_direction(rules)
    for name in SCHEME_PARAMETERS:
        default = Rules.model_fields[name].default
        if name not in scheme.parameters and getattr(rules, name) != default:
            _register_large_schemes()
            takers = [repr(each.name) for each in SCHEMES.values() if name in each.parameters]
            raise UserError(
                f"{name} has no effect with access={scheme.name!r}: leave it at {default}"
                + (f", or set access={' or '.join(takers)}" if takers else "")
            )
    scheme.check(rules)
    if math.prod(shape := gain_shape(scheme, rules)) > MAX_GAINS:
        raise UserError(
            f"a slot would have gains of shape {shape}, but at most {MAX_GAINS:,} fit: lower num_users"
        )
    sizes = {key.name: key.size for key in scheme.info_keys(rules)}
    if len(scheme.info_keys(rules)) > MAX_INFO_KEYS or max(sizes.values(), default=0) > rules.num_users:
        raise UserError(
            f"access={scheme.name!r} adds info keys of the sizes {sizes}, but a slot holds at most "
            f"MAX_INFO_KEYS={MAX_INFO_KEYS} keys of at most num_users={rules.num_users} values each"
        )


register_scheme(Noma())
register_scheme(Oma())
CONTROLS["user_levels"] = UserLevelsControl()
