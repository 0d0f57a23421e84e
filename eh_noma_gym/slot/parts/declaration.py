"""What a part of the state declares. Everything else loops over these declarations."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from eh_noma_gym.kernels.methods import kernel_method
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.state import PartRecord, Slot


@kernel_method
def prepare(part: PartRecord, slot: Slot, state: Floats) -> None:
    """Before the action is played: limit the slot, for example by lowering a battery's `available_w`."""


@kernel_method
def advance(part: PartRecord, slot: Slot, state: Floats, inputs: Floats, info: Floats) -> float:
    """Once the action is played: update `state`, fill in `info`, and return what the reward gains.

    The three rows start with this part's values, in the order in which it declares them. `slot.served` has
    the rates in nats, and each of `slot.batteries` the `power_w` that it paid for. `served.places` are the
    users' own numbers if `slot.keeps_user_order`. Otherwise they are ranks by gain, the weakest first.
    """
    raise NotImplementedError


class State(NamedTuple):
    """A number, or a row of them, that a copy keeps from slot to slot. `reset` takes it as an option.

    Attributes:
        low, high: The values that the observation shows as 0 and 1. Those beyond are shown clipped.
        limits: Those two in words, for an error.
        is_unbounded: Whether it has no upper limit. The observation then shows `high` as ½, and nears 1.
        is_per_user: Whether its first axis is the user. On the uplink it is then part of each user's row.
        is_option: False if `reset` cannot set it.
        is_whole: Whether it is a whole number, to which the decoder then rounds.
    """

    name: str
    start: float | Floats
    low: float | Floats
    high: float | Floats
    is_observed: bool = True
    limits: str = ""
    is_unbounded: bool = False
    is_per_user: bool = False
    is_option: bool = True
    is_whole: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.start)

    @property
    def observed_as(self) -> str:
        return self.name if self.is_observed else ""


class RandomInput(NamedTuple):
    """A number, or a row of them, that each slot draws whatever the agent does.

    Attributes:
        process: The name of one of `Scenario.processes`. Or else whatever `harvest=` takes, which is then
            drawn from a random stream of its own. The packets of `traffic=` have one too.
        observed_as: If given, the observation shows `scale` × the input under this name, from 0 to `high`.
            With `observe_arrival=False` it shows the input of the slot before.
    """

    name: str
    process: object
    shape: tuple[int, ...] = ()
    observed_as: str = ""
    high: float | Floats = 1.0
    scale: float = 1.0
    is_per_user: bool = False


class Output(NamedTuple):
    """A key of `info`: one number, or with a `shape` such as (3,) a row of them."""

    name: str
    shape: tuple[int, ...] = ()


class Axis(NamedTuple):
    """One axis of the grid on which the general solver models a part's state.

    Attributes:
        places: The numbers that it reads, counted from the start of the part's state.
        points: For one place, at least two rising values, between which the solver interpolates. For several
            places, every row of whole numbers that they can hold together.
        is_open: Whether the value can pass the last point. The solver then checks that it seldom gets there.
    """

    name: str
    places: Sequence[int]
    points: Floats
    is_open: bool = False


class Part(NamedTuple):
    """One part of the state.

    Attributes:
        variables: Those that are observed get their columns in this order.
        advance, prepare: Its kernels. The transition calls those of the batteries directly, which is faster.
        constants: What its kernels find in `part.constants`.
        axes: Gives the axes that cover all of the state on which the rewards depend. Its argument is the keys
            of `info` that `reward=` reads. Without it, the general solver refuses the part.
    """

    variables: Sequence[State | RandomInput]
    outputs: Sequence[Output]
    advance: Callable[[PartRecord, Slot, Floats, Floats, Floats], float] | None
    prepare: Callable[[PartRecord, Slot, Floats], None] | None = None
    constants: Sequence[float] = ()
    axes: Callable[[Collection[str]], Sequence[Axis]] | None = None


D = TypeVar("D", bound=State | RandomInput | Output)


def declared(parts: Iterable[Part], kind: type[D]) -> Iterator[tuple[D, slice]]:
    """The declarations of one kind, each with its place in the row that holds all of that kind."""
    first = 0
    for each in (each for part in parts for each in (*part.variables, *part.outputs)):
        if isinstance(each, kind):
            yield each, slice(first, first := first + math.prod(each.shape))


def row_size(parts: Iterable[Part], kind: type[D]) -> int:
    return sum(math.prod(each.shape) for each, _ in declared(parts, kind))
