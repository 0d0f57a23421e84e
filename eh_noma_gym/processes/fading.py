"""Block fading: gain = mean SNR × X, where X has mean 1."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from eh_noma_gym.errors import UserError
from eh_noma_gym.jit import kernel
from eh_noma_gym.numerics import Floats, Keys
from eh_noma_gym.parameters import Parameters
from eh_noma_gym.processes.streams import uniforms

Decibels = Annotated[float, Field(ge=-100, le=100)]
Complex = NDArray[np.complex128]

_JAKES_RAYS = 64


class FadingChannel(Parameters):
    """Random gains, independent between users.

    Attributes:
        kind: The law of X: "rayleigh" (Exp(1); also called "exponential"), "uniform" on [0, 2] or "rician".
        snr_db: The mean SNR at 1 W before clipping: one number, or one for each user.
        min_db: Lower gains are raised to this (the paper's γ_min, assumption A1).
        k_factor: For "rician": the power of the line of sight over that of the scattering, as a ratio.
        doppler_hz: The largest Doppler shift. Without it, slots are independent.
        correlation: With `doppler_hz`: "jakes" follows J₀(2π f τ) at every lag τ; "gauss-markov" is the
            first-order autoregression that matches it at one slot.
    """

    kind: Literal["rayleigh", "uniform", "rician"] = "rayleigh"
    snr_db: Decibels | tuple[Decibels, ...] = 15.0
    min_db: Decibels | None = None
    k_factor: float | None = Field(default=None, ge=0, le=1e6)
    doppler_hz: float | None = Field(default=None, ge=0, le=1e6)
    correlation: Literal["jakes", "gauss-markov"] = "jakes"

    @field_validator("kind", mode="before")
    @classmethod
    def _paper_name(cls, kind: Any) -> Any:
        return "rayleigh" if kind == "exponential" else kind

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.kind == "rician") != (self.k_factor is not None):
            raise UserError("channel.k_factor and channel.kind='rician' go together: give both or neither")
        if self.kind == "uniform" and self.doppler_hz is not None:
            raise UserError("channel.doppler_hz needs channel.kind 'rayleigh' or 'rician', not 'uniform'")
        return self

    @property
    def independent(self) -> bool:
        return self.doppler_hz is None


class FadingSampler:
    def __init__(self, model: FadingChannel, slot_s: float, num_users: int, keys: Keys) -> None:
        self._model, self._users, self._keys = model, num_users, keys
        self._mean_gain = 10.0 ** (np.asarray(model.snr_db) / 10.0)
        self._scatter: _GaussMarkov | _Jakes | None = None
        if model.doppler_hz is not None:
            radians_per_slot = 2.0 * math.pi * model.doppler_hz * slot_s
            if model.correlation == "jakes":
                self._scatter = _Jakes(radians_per_slot, num_users, keys)
            else:
                from scipy.special import j0

                self._scatter = _GaussMarkov(float(j0(radians_per_slot)), num_users, keys)
        elif model.kind == "rician":
            self._scatter = _GaussMarkov(0.0, num_users, keys)

    def draw(self, first_slot: int, slots: int) -> Floats:
        if self._scatter is not None:
            k_factor = self._model.k_factor or 0.0
            field = self._scatter.draw(first_slot, slots) + math.sqrt(k_factor)
            gains, scale = field.real**2 + field.imag**2, 1.0 / (k_factor + 1.0)
        else:
            gains, scale = uniforms(self._keys, first_slot, slots, self._users), 2.0
            if self._model.kind == "rayleigh":
                gains, scale = np.log(gains, out=gains), -1.0
        gains *= scale * self._mean_gain
        if self._model.min_db is not None:
            np.maximum(gains, 10.0 ** (self._model.min_db / 10.0), out=gains)
        return gains


class _GaussMarkov:
    """h ← ρh + √(1 − ρ²) w, started in its stationary law."""

    def __init__(self, correlation: float, num_users: int, keys: Keys) -> None:
        self._correlation, self._users, self._keys = correlation, num_users, keys
        self._field = self._white(-1, 1)[0]

    def _white(self, first_slot: int, slots: int) -> Complex:
        draws = uniforms(self._keys, first_slot, slots, 2 * self._users)
        return np.sqrt(-np.log(draws[..., : self._users])) * np.exp(2j * np.pi * draws[..., self._users :])

    def draw(self, first_slot: int, slots: int) -> Complex:
        fields = self._white(first_slot, slots)
        _autoregress(self._correlation, self._field.reshape(-1), fields.reshape(slots, -1))
        return fields


@kernel
def _autoregress(correlation: float, state: Complex, noise: Complex) -> None:
    renewal = math.sqrt(1.0 - correlation * correlation)
    for slot in range(noise.shape[0]):
        for link in range(state.size):
            state[link] = correlation * state[link] + renewal * noise[slot, link]
            noise[slot, link] = state[link]


class _Jakes:
    """Clarke's model: rays of random phase, one from each sector of a half circle."""

    def __init__(self, radians_per_slot: float, num_users: int, keys: Keys) -> None:
        self._shape = (keys.size, num_users)
        angles, phases = uniforms(keys, -2, 2, num_users * _JAKES_RAYS).reshape(2, -1, _JAKES_RAYS)
        shifts = radians_per_slot * np.cos(np.pi * (np.arange(_JAKES_RAYS) + angles) / _JAKES_RAYS)
        self._turns = np.exp(1j * shifts)
        self._rays = np.exp(2j * np.pi * phases) / math.sqrt(_JAKES_RAYS)

    def draw(self, first_slot: int, slots: int) -> Complex:
        fields = np.empty((slots, len(self._rays)), np.complex128)
        _sum_rays(self._rays, self._turns, fields)
        return fields.reshape(slots, *self._shape)


@kernel
def _sum_rays(rays: Complex, turns: Complex, out: Complex) -> None:
    for link in range(rays.shape[0]):
        for slot in range(out.shape[0]):
            field = 0j
            for ray in range(rays.shape[1]):
                field += rays[link, ray]
                rays[link, ray] *= turns[link, ray]
            out[slot, link] = field
