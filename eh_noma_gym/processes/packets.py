"""Energy that arrives in packets: the paper's compound Poisson process, and one whose rate switches."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Integers, Keys
from eh_noma_gym.processes.harvested import Shareable
from eh_noma_gym.processes.streams import subkey, uniform, uniforms
from eh_noma_gym.support.errors import UserError

# Above about 700, exp(−rate) underflows.
_MOST_PACKETS_PER_SLOT = 500
Rate = Annotated[float, Field(ge=0, le=_MOST_PACKETS_PER_SLOT)]
Joules = Annotated[float, Field(ge=0, le=1e15)]


class _Packets(Shareable):
    packet_j: Joules = 0.2
    floor_j: Joules = 0.0

    @property
    def lowest_j(self) -> float:
        return self.floor_j


class PoissonHarvest(_Packets):
    """Energy arrives in a Poisson number of packets. Each packet is uniform between 0 and 2 × `packet_j`.

    Pass this object, or a dict of its attributes, as `harvest=`.

    Attributes:
        rate: For `"poisson"`: the mean number of packets in a slot. This is the paper's λ.
        packet_j: The mean energy of a packet. This is the paper's α.
        floor_j: A constant energy that arrives in every slot, in addition to the random part.

    Examples:
        >>> from eh_noma_gym import make_scenario
        >>> make_scenario(harvest=PoissonHarvest(rate=1.5, packet_j=0.1)).harvest.rate
        1.5
    """

    kind: Literal["poisson"] = "poisson"
    rate: Rate = 0.5

    @property
    def independent(self) -> bool:
        return True


class MarkovHarvest(_Packets):
    """A `PoissonHarvest` whose rate follows a hidden Markov chain, so that energy arrives in bursts.

    The chain starts in its stationary distribution. `packet_j` and `floor_j` are as in `PoissonHarvest`.

    Attributes:
        rates: For `"markov"`: the mean number of packets in a slot, for each state of the chain.
        transition: For `"markov"`: row i holds the probabilities of the next slot's state, if the present
            state is i.

    Examples:
        >>> MarkovHarvest(rates=[0, 2], transition=[[0.9, 0.1], [0.3, 0.7]]).stationary_law().round(2)
        array([0.75, 0.25])
    """

    kind: Literal["markov"] = "markov"
    rates: tuple[Rate, ...] = Field(default=(0.1, 0.9), min_length=1)
    transition: tuple[tuple[Annotated[float, Field(ge=0, le=1)], ...], ...] = ((0.99, 0.01), (0.01, 0.99))

    @model_validator(mode="after")
    def _stochastic(self) -> Self:
        states = len(self.rates)
        if len(self.transition) != states or any(len(row) != states for row in self.transition):
            raise UserError(f"harvest.transition must be {states} by {states}, to match harvest.rates")
        if any(abs(sum(row) - 1.0) > 1e-6 for row in self.transition):
            raise UserError("each row of harvest.transition must add up to 1")
        return self

    @property
    def independent(self) -> bool:
        return len(set(self.transition)) == 1 or len(set(self.rates)) == 1

    def stationary_law(self) -> Floats:
        """The share of the slots that the chain spends in each state, in the long run."""
        states = len(self.rates)
        balance = np.vstack([np.array(self.transition).T - np.eye(states), np.ones(states)])
        return np.linalg.lstsq(balance, np.eye(states + 1)[-1], rcond=None)[0].clip(0.0)


class PacketSampler:
    """Draws both models: a Poisson harvest is a chain with one state."""

    def __init__(self, model: PoissonHarvest | MarkovHarvest, keys: Keys) -> None:
        self._model, self._keys = model, keys
        if isinstance(model, PoissonHarvest):
            self._rates, self._thresholds = np.array([model.rate]), np.ones((1, 1))
            self._states = np.zeros(keys.size, np.int64)
        else:
            self._rates, self._thresholds = np.array(model.rates), np.cumsum(model.transition, axis=1)
            first_draws = uniforms(keys, -1, 1, 1).ravel()
            self._states = np.searchsorted(np.cumsum(model.stationary_law())[:-1], first_draws)
        self._none_chances, self._last_states = np.exp(-self._rates), self._states.copy()

    def draw(self, first_slot: int, slots: int) -> Floats:
        out = np.empty((slots, self._keys.size, 1))
        if self._rates.size == 1:
            _fill_at_one_rate(self._keys, first_slot, self._rates[0], self._none_chances[0], out[..., 0])
        else:
            chain = (self._thresholds, self._states, self._last_states)
            _fill(self._keys, first_slot, self._rates, self._none_chances, *chain, out)
        out *= 2.0 * self._model.packet_j
        out += self._model.floor_j
        return out

    def fork(self, next_slot: int, keys: Keys) -> None:
        # The next state was drawn with the last slot, so that slot's move is made again.
        self._keys, self._states = keys, self._last_states.copy()
        self.draw(next_slot - 1, 1)


@inlined
def _first_packets(key: np.uint64, rate: float, none_chance: float) -> tuple[float, float, float]:
    """The first two packets of `_packet_sum` without a branch, and the state of its inversion after them."""
    left, one_chance = uniform(key, 0) - none_chance, none_chance * rate
    has_one, has_two = left > 0.0, (left - one_chance > 0.0) & (one_chance > 0.0)
    two_chance = one_chance * (rate / 2)
    return uniform(key, 1) * has_one + uniform(key, 2) * has_two, left - one_chance - two_chance, two_chance


@inlined
def _packet_sum(key: np.uint64, rate: float, none_chance: float) -> float:
    """The sum of a Poisson number of uniforms on (0, 1); the count comes from inverting its law."""
    total, left, chance = _first_packets(key, rate, none_chance)
    count = 2
    while left > 0.0 and chance > 0.0:
        count += 1
        total += uniform(key, count)
        chance *= rate / count
        left -= chance
    return total


@kernel
def _fill_at_one_rate(keys: Keys, first_slot: int, rate: float, none_chance: float, out: Floats) -> None:
    """Most slots bring at most two packets, and those are drawn for several copies in one instruction."""
    for slot in range(len(out)):
        sums = out[slot]
        for copy in range(keys.size):
            total, left, _chance = _first_packets(subkey(keys[copy], first_slot + slot), rate, none_chance)
            sums[copy] = -1.0 if left > 0.0 else total
        for copy in range(keys.size):
            if sums[copy] < 0.0:
                sums[copy] = _packet_sum(subkey(keys[copy], first_slot + slot), rate, none_chance)


@kernel
def _fill(
    keys: Keys,
    first_slot: int,
    rates: Floats,
    none_chances: Floats,
    thresholds: Floats,
    states: Integers,
    last_states: Integers,
    out: Floats,
) -> None:
    for slot in range(out.shape[0]):
        for copy in range(keys.size):
            key, state = subkey(keys[copy], first_slot + slot), states[copy]
            out[slot, copy, 0] = _packet_sum(key, rates[state], none_chances[state])
            draw, following = uniform(key, -2), 0
            while following < rates.size - 1 and draw > thresholds[state, following]:
                following += 1
            states[copy], last_states[copy] = following, state
