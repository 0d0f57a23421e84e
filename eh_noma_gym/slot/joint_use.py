"""The best use of a slot that is paid from several batteries. It stands in for `curve`, which has one.

Kernels pass the first battery's power and price as numbers, and those of the others in their records. Let
f(P, q) be the slot's best reward, in nats, when the first battery may radiate P and the others q.
"""

from collections.abc import Callable
from typing import NamedTuple

from eh_noma_gym.kernels.methods import kernel_method
from eh_noma_gym.slot.state import Slot

ANY_NUMBER = -1


@kernel_method
def spend(slot: Slot, asked_w: float) -> float:
    """Serve whom this request and the other batteries' `power_w` serve, with the best split.

    Fills in `slot.served`, leaves in `power_w` what the others radiate, and returns the first one's power.
    """
    raise NotImplementedError


@kernel_method
def answer_prices(slot: Slot, price: float, margin: float) -> tuple[float, float]:
    """The powers, each within its `available_w`, that maximise the reward less the prices of what is drawn.

    Returns the first battery's power and the reward, and leaves the other powers in `power_w`. All keep a
    relative `margin` from the powers at which a user would be lost.
    """
    raise NotImplementedError


class JointUse(NamedTuple):
    """As `BestUse`, for several batteries. With traffic there are no prices to answer.

    Attributes:
        bounds_shortfall: Whether `slot.answer.shortfall` covers all that `shortfall` speaks of. An upper
            bound that adds it is then still valid.
    """

    spend: Callable[[Slot, float], float]
    answer_prices: Callable[[Slot, float, float], tuple[float, float]] | None
    concave: bool = False
    shortfall: str = ""
    loophole: str = ""
    bounds_shortfall: bool = False
