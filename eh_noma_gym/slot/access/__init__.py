"""The access schemes, by the name that `access=` takes."""

from eh_noma_gym.errors import unknown_name
from eh_noma_gym.slot.access.noma import Noma
from eh_noma_gym.slot.access.oma import Oma
from eh_noma_gym.slot.interface import Scheme
from eh_noma_gym.slot.rules import Rules

SCHEMES: dict[str, Scheme] = {}


def register_scheme(scheme: Scheme) -> None:
    SCHEMES[scheme.name] = scheme


def scheme_of(rules: Rules) -> Scheme:
    if rules.access not in SCHEMES:
        raise unknown_name("access", rules.access, SCHEMES)
    return SCHEMES[rules.access]


register_scheme(Noma())
register_scheme(Oma())
