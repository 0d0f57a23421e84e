"""Users' own channel and harvest models."""

import copy
import math
from typing import Any, Literal, Protocol

import numpy as np
from pydantic import field_serializer

from eh_noma_gym.kernels.numerics import Floats, Keys
from eh_noma_gym.processes.harvested import Shareable
from eh_noma_gym.support.errors import UserError

# Always asking for the same number makes a path independent of how many copies run beside it.
_SLOTS_PER_CALL = 256


class ChannelModel(Protocol):
    """What your own channel model must offer. Pass such an object as `channel=`.

    Each episode uses its own deep copy of the object, so the object may keep a state between calls. Set
    `independent = True` on it if its slots are independent and identically distributed.

    Examples:
        >>> from eh_noma_gym import make_scenario, sample_path
        >>> class Nakagami:
        ...     independent = True
        ...
        ...     def draw(self, rng, slots, num_users):
        ...         return rng.gamma(2.0, 5.0, (slots, num_users))
        >>> sample_path(make_scenario(channel=Nakagami()), seed=0, slots=3).gains.shape
        (3, 4)
    """

    def draw(self, rng: np.random.Generator, slots: int, num_users: int) -> Floats:
        """Draw the gains of the next slots.

        Args:
            rng: The source of all randomness, so that the seed fixes the gains.
            slots: The number of slots.
            num_users: The number of users.

        Returns:
            The gains as ratios, with the shape (slots, num_users). On N subchannels the shape is (slots,
            num_users, N).
        """


class HarvestModel(Protocol):
    """What your own energy source must offer. Pass such an object as `harvest=`.

    Like a `ChannelModel`, it may keep a state, and it may set `independent = True`.

    Examples:
        >>> from eh_noma_gym import make_scenario, sample_path
        >>> class Vibration:
        ...     def draw(self, rng, slots):
        ...         return rng.lognormal(-3.0, 0.5, slots)
        >>> sample_path(make_scenario(harvest=Vibration()), seed=0, slots=3).arrivals_j.shape
        (3,)
    """

    def draw(self, rng: np.random.Generator, slots: int) -> Floats:
        """Draw the energy arrivals of the next slots.

        Args:
            rng: The source of all randomness, so that the seed fixes the arrivals.
            slots: The number of slots.

        Returns:
            The arrivals in joules, with the shape (slots,).
        """


class CustomModel(Shareable):
    """Holds a user's object inside a scenario. It is stored by name only, since nothing is pickled."""

    kind: Literal["custom"] = "custom"
    model: Any

    @field_serializer("model")
    def _name_only(self, model: Any) -> str:
        return f"{type(model).__module__}.{type(model).__qualname__}"

    @property
    def independent(self) -> bool:
        return bool(getattr(self.model, "independent", False))


class CustomSampler:
    def __init__(self, model: Any, row_shape: tuple[int, ...], keys: Keys) -> None:
        self._row_shape = row_shape
        self._players = [(copy.deepcopy(model), np.random.default_rng(int(key))) for key in keys]
        self._ahead = np.empty((0, keys.size, math.prod(row_shape)))

    def draw(self, first_slot: int, slots: int) -> Floats:
        calls = -((len(self._ahead) - slots) // _SLOTS_PER_CALL)
        if calls > 0:
            fresh = [np.stack([self._call(*player) for player in self._players], 1) for _ in range(calls)]
            self._ahead = np.concatenate([self._ahead, *fresh])
        block, self._ahead = self._ahead[:slots], self._ahead[slots:]
        return block.copy()

    def fork(self, next_slot: int, keys: Keys) -> None:
        models = [model for model, _rng in self._players]
        if not getattr(models[0], "independent", False):
            raise UserError(
                f"fork cannot draw {type(models[0]).__name__} anew, since it has already been asked for "
                "later slots and may remember them: set independent = True on it if it has no memory"
            )
        generators = [np.random.default_rng(int(key)) for key in keys]
        self._players = list(zip(models, generators, strict=True))
        self._ahead = self._ahead[:0]

    def _call(self, model: Any, rng: np.random.Generator) -> Floats:
        values = np.asarray(model.draw(rng, _SLOTS_PER_CALL, *self._row_shape[:1]), dtype=np.float64)
        name, shape = type(model).__name__, (_SLOTS_PER_CALL, *self._row_shape)
        if values.shape != shape:
            raise UserError(f"{name}.draw returned shape {values.shape}, but must return {shape}")
        if not (np.isfinite(values).all() and (values >= 0.0).all()):
            raise UserError(f"{name}.draw returned a NaN, infinite or negative value: all must be at least 0")
        return values.reshape(_SLOTS_PER_CALL, -1)
