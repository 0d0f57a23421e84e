"""The parts of a copy's state: its batteries, its queues, and those that `extra_parts=` names."""

from collections.abc import Callable

import numpy as np

from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.parts import batteries, queues
from eh_noma_gym.slot.parts.declaration import Output, Part, RandomInput, State, declared, row_size
from eh_noma_gym.slot.results import PER_USER, TOTALS
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import MAX_PART_VALUES, MAX_USERS
from eh_noma_gym.support.errors import UserError

_BUILT_IN = {"batteries": batteries.declare, "traffic": queues.declare}
PARTS: dict[str, Callable[[Rules], Part]] = {}


def register_part(name: str, declare: Callable[[Rules], Part]) -> None:
    """Let `extra_parts=[name]` add the part that `declare` gives for a scenario."""
    PARTS[name] = declare


def parts_of(rules: Rules) -> dict[str, Part]:
    """By name. The batteries come first, here and in every row of state, inputs and results."""
    return {name: (PARTS | _BUILT_IN)[name](rules) for name in ("batteries", *rules.added_parts)}


def check_parts(rules: Rules) -> None:
    """Kernels check no index, so whatever a part declares must be known to fit."""
    for name in set(rules.extra_parts) - (PARTS.keys() - _BUILT_IN.keys()):
        raise UserError(
            f"extra_parts names {name!r}, but no such part is registered: import the module that calls "
            f"register_part({name!r}, ...) first"
        )
    if not rules.extra_parts:
        return
    parts = [(PARTS | _BUILT_IN)[name](rules) for name in ("batteries", *rules.added_parts)]
    for each in (each for part in parts for each in (*part.variables, *part.outputs)):
        if isinstance(each.shape, int):
            raise UserError(f"the shape of {each.name!r} must be a tuple: write ({each.shape},)")
    scheme_keys = [key.name for key in scheme_of(rules).info_keys(rules)]
    of_parts = [key.name for key, _ in declared(parts, Output)]
    keys = [*TOTALS, *PER_USER, "gains", "outage", *scheme_keys, *of_parts]
    variables = [each for part in parts for each in part.variables]
    seen = ["gains", *(each.observed_as for each in variables if each.observed_as)]
    for names in (keys, seen, [each.name for each in variables]):
        if repeated := {name for name in names if names.count(name) > 1}:
            raise UserError(
                f"extra_parts declares {', '.join(sorted(repeated))} a second time: use each name once"
            )
    if any(each.is_per_user for each in variables) and not scheme_of(rules).keeps_user_order(rules):
        raise UserError(
            "extra_parts has a variable for each user, but this scenario sorts its users by gain in every "
            "slot, so they would be mixed up: use the uplink, traffic, subchannels or cooperative access"
        )
    faults = {
        "no kernel to advance it": any(part.advance is None for part in parts[1:]),
        f"more than {MAX_USERS} constants": any(len(part.constants) > MAX_USERS for part in parts),
        f"more than {MAX_PART_VALUES:,} outputs": row_size(parts, Output) > MAX_PART_VALUES,
        f"more than {MAX_PART_VALUES:,} observed values": sum(
            np.size(each.start) for each, _ in declared(parts, State) if each.is_observed
        )
        > MAX_PART_VALUES,
        "a shape with more than one axis": any(
            len(each.shape) > 1
            for part in parts[-len(rules.extra_parts) :]
            for each in (*part.variables, *part.outputs)
        ),
        "a variable for each user whose first axis is not num_users": any(
            each.is_per_user and each.shape[:1] != (rules.num_users,) for each in variables
        ),
        "a high that is not above its low": any(
            np.any(each.high <= (0.0 if isinstance(each, RandomInput) else each.low)) for each in variables
        ),
    }
    for fault in filter(faults.get, faults):
        raise UserError(
            f"a part of extra_parts={list(rules.extra_parts)} has {fault}: change its declaration"
        )
