"""What an access scheme is. Everything else in the project sees a scheme only through this module.

Let f(P) be the best objective, in nats, that the served users can reach at a total radiated power P.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from eh_noma_gym.numerics import NATS_PER_BIT, Floats
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import Served, Slot
from eh_noma_gym.sockets import socket


@socket
def rates(slot: Slot, served: Served) -> None:
    """Fill in `served.rates` from its powers and bands."""


@socket
def least_power(slot: Slot, served: Served, limit_w: float) -> float:
    """P_th, the least power that meets the floors; or, if that is above `limit_w`, any number above it."""
    raise NotImplementedError


@socket
def pick_cheapest(slot: Slot, count: int, limit_w: float) -> None:
    """Mark in `slot.chosen` the `count` users with floors who need the least power together.

    It may mark none if they need over `limit_w`.
    """


@socket
def best_split(slot: Slot, served: Served, power_w: float) -> None:
    """Fill in the powers and bands that reach f at `power_w` ≥ P_th."""


@socket
def power_at_price(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """The P that maximises f(P) − price × P for a price above 0, and f(P) if it is at hand, else NaN.

    The caller clips P between P_th and `high_w`, so it may lie outside on the side where the maximum is.
    """
    raise NotImplementedError


@socket
def describe(slot: Slot, served: Served) -> None:
    """Write the entries after the first of the full action that asks for this split."""


class Projection(NamedTuple):
    """The kernels that play any action.

    Attributes:
        project: Makes the full action in `slot.entries` feasible: fills in `slot.served`, its rates too,
            and returns the total power.
        least_power: Needed with floors.
        pick_cheapest: Needed if the strongest users are not always the cheapest to serve.
    """

    rates: Callable[[Slot, Served], None]
    project: Callable[[Slot], float]
    least_power: Callable[[Slot, Served, float], float] | None = None
    pick_cheapest: Callable[[Slot, int, float], None] | None = None


class BestUse(NamedTuple):
    """The kernels that find the best use of a slot. By default a split is described by its shares.

    Attributes:
        concave: Whether f is concave while the same users are served.
    """

    best_split: Callable[[Slot, Served, float], None]
    power_at_price: Callable[[Slot, Served, float, float], tuple[float, float]]
    describe: Callable[[Slot, Served], None] | None = None
    concave: bool = True


class Scheme(ABC):
    """Chooses the kernels for a scenario. Only those that it returns are ever compiled."""

    name: str

    @abstractmethod
    def projection(self, rules: Rules) -> Projection: ...

    @abstractmethod
    def best_use(self, rules: Rules) -> BestUse:
        """Raises `NotCoveredError` where it is not known."""

    def check(self, rules: Rules) -> None:  # noqa: B027 (most schemes take every scenario)
        """Raise a `UserError` for parameters that have no meaning under this scheme."""

    def splits_band(self, rules: Rules) -> bool:
        return False

    def num_entries(self, rules: Rules) -> int:
        """Of the full action."""
        return 1 + rules.num_users * (1 + self.splits_band(rules))

    def demands(self, min_rates: Floats) -> Floats:
        """Floors in bit/s/Hz, in the form that the kernels compute with. No floor must stay 0."""
        return min_rates * NATS_PER_BIT
