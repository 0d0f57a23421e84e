"""The textbook's arrivals: Bernoulli, exponential and uniform, independent from slot to slot."""

from typing import Literal

import numpy as np
from pydantic import Field

from eh_noma_gym.kernels.numerics import Floats, Keys
from eh_noma_gym.processes.harvested import Shareable
from eh_noma_gym.processes.mains import Mains
from eh_noma_gym.processes.packets import Joules
from eh_noma_gym.processes.streams import uniforms


class _Memoryless(Shareable):
    floor_j: Joules = 0.0

    @property
    def independent(self) -> bool:
        return True

    @property
    def lowest_j(self) -> float:
        return self.floor_j


class BernoulliHarvest(_Memoryless):
    """Arrival = `floor_j`, and sometimes a packet of exactly `packet_j` in addition.

    Attributes:
        probability: For `"bernoulli"`: the probability that the packet arrives in a slot.
    """

    kind: Literal["bernoulli"] = "bernoulli"
    probability: float = Field(default=0.5, ge=0, le=1)
    packet_j: Joules = 0.2

    @property
    def lowest_j(self) -> float:
        return self.floor_j + (self.packet_j if self.probability == 1.0 else 0.0)

    def exceeded_j(self, chances: Floats) -> Floats:
        """The inverse of the survival function: the arrivals that are exceeded with these chances."""
        return self.floor_j + self.packet_j * (chances < self.probability)


class ContinuousHarvest(_Memoryless):
    """Arrival = `floor_j` + `mean_j` × X, where X is Exp(1) or uniform on [0, 2].

    Attributes:
        mean_j: For `"exponential"` and `"uniform"`: the mean of the random part.
    """

    kind: Literal["exponential", "uniform"] = "exponential"
    mean_j: Joules = 0.1

    def exceeded_j(self, chances: Floats) -> Floats:
        """The inverse of the survival function: the arrivals that are exceeded with these chances."""
        shares = -np.log(chances) if self.kind == "exponential" else 2.0 * (1.0 - chances)
        return self.floor_j + self.mean_j * shares


class TextbookSampler:
    def __init__(self, model: BernoulliHarvest | ContinuousHarvest | Mains, keys: Keys) -> None:
        self._model, self._keys = model, keys

    def draw(self, first_slot: int, slots: int) -> Floats:
        return self._model.exceeded_j(uniforms(self._keys, first_slot, slots, 1))

    def fork(self, next_slot: int, keys: Keys) -> None:
        self._keys = keys
