"""The access schemes, by the name that `access=` takes."""

import math

from eh_noma_gym.errors import UserError, unknown_name
from eh_noma_gym.slot.access.cooperative import Cooperative
from eh_noma_gym.slot.access.hybrid import Hybrid
from eh_noma_gym.slot.access.hybrid.control import GroupsControl
from eh_noma_gym.slot.access.noma import Noma
from eh_noma_gym.slot.access.oma import Oma
from eh_noma_gym.slot.controls import CONTROLS
from eh_noma_gym.slot.interface import Scheme, gain_shape
from eh_noma_gym.slot.rules import SCHEME_PARAMETERS, Rules
from eh_noma_gym.slot.state import MAX_GAINS

SCHEMES: dict[str, Scheme] = {}


def register_scheme(scheme: Scheme) -> None:
    SCHEMES[scheme.name] = scheme


def scheme_of(rules: Rules) -> Scheme:
    if rules.access not in SCHEMES:
        raise unknown_name("access", rules.access, SCHEMES)
    return SCHEMES[rules.access]


def check_best_use(rules: Rules) -> None:
    """Raise `NotCoveredError` if the best split is not known, for one battery or for several."""
    scheme = scheme_of(rules)
    (scheme.relay_use if scheme.num_relays(rules) else scheme.best_use)(rules)


def check_scheme(rules: Rules) -> None:
    """Raise a `UserError` for parameters that have no meaning under the scenario's scheme."""
    scheme = scheme_of(rules)
    for name in SCHEME_PARAMETERS:
        default = Rules.model_fields[name].default
        if name not in scheme.parameters and getattr(rules, name) != default:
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


register_scheme(Noma())
register_scheme(Oma())
register_scheme(Hybrid())
CONTROLS["groups"] = GroupsControl()
register_scheme(Cooperative())
