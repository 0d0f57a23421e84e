"""What an access scheme is. Everything else in the project sees a scheme only through this module.

Let f(P) be the best objective, in nats, that the served users can reach at a total radiated power P.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.methods import kernel_method
from eh_noma_gym.kernels.numerics import NATS_PER_BIT, Floats, Integers
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot.joint_use import JointUse
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import Served, Slot
from eh_noma_gym.support.errors import UserError


@kernel_method
def rates(slot: Slot, served: Served) -> None:
    """Fill in `served.rates` from its powers and bands."""


@kernel_method
def least_power(slot: Slot, served: Served, limit_w: float) -> float:
    """P_th, the least power that meets the floors; or, if that is above `limit_w`, any number above it."""
    raise NotImplementedError


@kernel_method
def pick_cheapest(slot: Slot, count: int, limit_w: float) -> None:
    """Mark in `slot.chosen` the `count` users with floors who need the least power together.

    It may mark none if they need over `limit_w`.
    """


@kernel_method
def best_split(slot: Slot, served: Served, power_w: float) -> None:
    """Fill in the powers and bands that reach f at `power_w` ≥ P_th."""


@kernel_method
def power_at_price(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """The P that maximises f(P) − price × P for a price above 0, and f(P) if it is at hand, else NaN.

    The caller clips P between P_th and `high_w`, so it may lie outside on the side where the maximum is.
    """
    raise NotImplementedError


@kernel_method
def describe(slot: Slot, served: Served) -> None:
    """Write the entries after the first of the full action that asks for this split."""


@kernel_method
def report(slot: Slot) -> None:
    """Once a slot is played, fill in a row of `slot.info` for each of the scheme's `info_keys`."""


@inlined
def report_whole(slot: Slot, key: int, place: int, number: int) -> None:
    """For a key of whole numbers. They travel as the bits of a float, so that no step converts an array."""
    slot.info[key, place] = np.int64(number).view(np.float64)


class InfoKey(NamedTuple):
    """An array that a scheme adds to `info`.

    Attributes:
        size: At most K. With K values they are put back into the users' own order; fewer need a scheme
            that keeps that order.
    """

    name: str
    size: int
    is_whole: bool = False


class Links(NamedTuple):
    """Gains of a scheme's own, which follow the users' and have a random stream to themselves.

    Attributes:
        channel: A validated model, as `Scenario.channel` is, for `size` links.
        owner: The parameter that holds that model as its `channel`, if one does.
    """

    channel: object
    size: int
    owner: str = ""


class UserBatteries(NamedTuple):
    """Batteries besides the transmitter's. Each array has one value for each; their losses are the same.

    Attributes:
        owner: The parameter that describes them and holds their `harvest`. It starts their keys of `info`.
        local_gains: For each, the places of the gains that it sees as an agent of its own.
    """

    owner: str
    battery_min_j: Floats
    battery_max_j: Floats
    battery_init_j: Floats
    charge_limit_j: Floats
    max_power_w: Floats
    local_gains: Integers


class Projection(NamedTuple):
    """The kernels that play any action.

    Attributes:
        project: Makes the full action in `slot.entries` feasible: fills in `slot.served`, its rates too,
            and returns the total power.
        least_power: Needed with floors.
        pick_cheapest: Needed if the strongest users are not always the cheapest to serve.
        report: Needed with `Scheme.info_keys`.
        serve_ranks: Needed with traffic.
        best_split: Needed if one of these kernels calls it.
    """

    rates: Callable[[Slot, Served], None]
    project: Callable[[Slot], float]
    least_power: Callable[[Slot, Served, float], float] | None = None
    pick_cheapest: Callable[[Slot, int, float], None] | None = None
    report: Callable[[Slot], None] | None = None
    serve_ranks: Callable[[Slot], float] | None = None
    best_split: Callable[[Slot, Served, float], None] | None = None


class BestUse(NamedTuple):
    """The kernels that find the best use of a slot. By default a split is described by its shares.

    Attributes:
        concave: Whether f is concave while the same users are served.
        shortfall: Why the kernels may fall short of f, if they may. Experts say so, and yardsticks refuse.
        loophole: How an action may earn more by serving fewer users than f, if it may. Yardsticks say so.
    """

    best_split: Callable[[Slot, Served, float], None]
    power_at_price: Callable[[Slot, Served, float, float], tuple[float, float]]
    describe: Callable[[Slot, Served], None] | None = None
    concave: bool = True
    shortfall: str = ""
    loophole: str = ""


class ControlKernels(NamedTuple):
    """For the kernel methods of `controls`."""

    play: Callable[[Slot], float]
    asked_power: Callable[[Slot], float]
    express: Callable[[Slot, float], None]


class Scheme(ABC):
    """Chooses the kernels for a scenario. Only those that it returns are ever compiled.

    Attributes:
        parameters: Those of `rules.SCHEME_PARAMETERS` that it uses.
        forms_groups: Whether the last K entries of its full action pick each user's group.
        within_capacity: Whether no sum rate exceeds that of the slot's best gain alone, which spares work.
        cut_search: The warning once one of its kernels has set `slot.search_was_cut`.
    """

    name: str
    parameters: tuple[str, ...] = ()
    forms_groups = within_capacity = False
    cut_search = "a search stopped at its limit of steps. Its result is used, but a better one may exist"

    @abstractmethod
    def projection(self, rules: Rules) -> Projection: ...

    @abstractmethod
    def best_use(self, rules: Rules) -> BestUse | JointUse:
        """The second with `user_batteries`. Raises `NotCoveredError` where it is not known."""

    def check(self, rules: Rules) -> None:  # noqa: B027 (most schemes take every scenario)
        """Raise a `UserError` for parameters that have no meaning under this scheme."""

    def caveats(self, rules: Rules) -> Iterable[str]:
        """Lines for `scenario_caveats`."""
        return ()

    def splits_band(self, rules: Rules) -> bool:
        return False

    def gains_per_user(self, rules: Rules) -> tuple[int, ...]:
        """The shape of what `channel` gives for one user in one slot. Kernels see the gains flat."""
        return ()

    def links(self, rules: Rules) -> Links | None:
        return None

    def user_batteries(self, rules: Rules) -> UserBatteries | None:
        return None

    def control_kernels(self, rules: Rules) -> ControlKernels | None:
        """Its own kernels for `rules.control`. The control's own know one battery only."""
        return None

    def keeps_user_order(self, rules: Rules) -> bool:
        """Otherwise observations, actions and the slot have them weakest first, by their one gain."""
        return bool(self.gains_per_user(rules) or self.links(rules))

    def info_keys(self, rules: Rules) -> tuple[InfoKey, ...]:
        return ()

    def tables(self, rules: Rules) -> Table[Record] | None:
        """A new table of one record, for one thread's constants and scratch.

        Kernels reach it through a `methods.attachment` named `tables`.
        """
        return None

    def bind_best_use(self, tables: Record) -> None:
        """Bind the kernel methods of the `tables` that only the best use of a slot calls."""
        return None

    def with_grouping(self, rules: Rules, grouping: str) -> "Scheme":
        """The scheme as an expert sees it who groups the users by this rule."""
        if grouping != "best":
            raise UserError(
                f"grouping={grouping!r} has no meaning under access={self.name!r}, which forms no groups: "
                "leave it out"
            )
        return self

    def num_entries(self, rules: Rules) -> int:
        """Of the full action."""
        return 1 + rules.num_users * (1 + self.splits_band(rules))

    def power_entries(self, rules: Rules) -> tuple[int, ...]:
        """Those of the full action that ask for a power: one for each battery, the transmitter's first."""
        return (0,)

    def demands(self, min_rates: Floats) -> Floats:
        """Floors in bit/s/Hz, in the form that the kernels compute with. No floor must stay 0."""
        return min_rates * NATS_PER_BIT


def num_batteries(scheme: Scheme, rules: Rules) -> int:
    users = scheme.user_batteries(rules)
    return rules.num_users if rules.is_uplink else 1 if users is None else 1 + users.max_power_w.size


def gain_shape(scheme: Scheme, rules: Rules) -> tuple[int, ...]:
    """Of one slot's gains. With links of the scheme's own they are flat, and those come last."""
    shape, links = (rules.num_users, *scheme.gains_per_user(rules)), scheme.links(rules)
    return shape if links is None else (math.prod(shape) + links.size,)
