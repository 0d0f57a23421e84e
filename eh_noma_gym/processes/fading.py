"""Block fading: gain = mean SNR × X, where X has mean 1."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, field_validator, model_validator

from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats, Keys
from eh_noma_gym.processes.geometry import Metres, PathLoss, Ring
from eh_noma_gym.processes.streams import uniforms
from eh_noma_gym.support.errors import UserError
from eh_noma_gym.support.link_budget import THERMAL_NOISE_DBM_HZ
from eh_noma_gym.support.parameters import ADDED, Parameters, validated

MOST_DB = 300.0
DEFAULT_SNR_DB = 15.0
Decibels = Annotated[float, Field(ge=-MOST_DB, le=MOST_DB)]
Complex = NDArray[np.complex128]

_JAKES_RAYS = 64
_NEED_DISTANCES = ("path_loss", "noise_dbm_hz", "noise_figure_db")


class FadingChannel(Parameters):
    """Random gains: a user's mean signal-to-noise ratio (SNR) times a random number X, whose mean is 1.

    The users fade independently. Pass this object, or a dict of its attributes, as `channel=`.

    Attributes:
        kind: The distribution of X. It is exponential under `"rayleigh"`, which you may also call
            `"exponential"`. `"uniform"` is uniform between 0 and 2. `"rician"` adds a line of sight.
            `"constant"` has no fading.
        snr_db: The mean SNR at 1 W, before clipping. A list has one value for each user. It is `None` when
            you give distances.
        min_db: The minimum gain: a lower gain is raised to it. This is the paper's γ_min.
        k_factor: For `"rician"`: the power of the line of sight divided by the power of the scattered paths,
            not in dB. The line of sight has no Doppler shift.
        doppler_hz: The largest Doppler shift, for `"rayleigh"` and `"rician"`. It makes the fading correlated
            in time. With `None`, the slots are independent.
        correlation: With `doppler_hz`: the correlation after n slots is J₀(2πf nΔt) under `"jakes"`, and
            J₀(2πfΔt)ⁿ under `"gauss-markov"`.
        distance_m: The users' distances. A list has one value for each user. A dict with `min` and `max` is a
            ring: each episode places the users on it at random, uniformly over its area.
        path_loss: `"macro"` is 128.1 + 37.6 log₁₀(d / km) dB. A dict is `at_1m_db` + 10 × `exponent` ×
            log₁₀(d / m) dB.
        shadowing_db: The standard deviation of log-normal shadowing. Each episode draws it anew,
            independently for each user, and adds it to the mean SNR.
        noise_dbm_hz: The power spectral density of the noise.
        noise_figure_db: The noise figure of the receivers.

    Examples:
        >>> from eh_noma_gym import make_scenario
        >>> make_scenario(channel=FadingChannel(kind="rician", k_factor=3, snr_db=10)).channel.k_factor
        3.0
    """

    kind: Literal["rayleigh", "uniform", "rician", "constant"] = "rayleigh"
    snr_db: Decibels | tuple[Decibels, ...] | None = DEFAULT_SNR_DB
    min_db: Decibels | None = None
    k_factor: float | None = Field(default=None, ge=0, le=1e6)
    doppler_hz: float | None = Field(default=None, ge=0, le=1e6)
    correlation: Literal["jakes", "gauss-markov"] = "jakes"
    distance_m: Annotated[Metres | tuple[Metres, ...] | Ring | None, ADDED] = None
    path_loss: Annotated[Literal["macro"] | PathLoss, ADDED] = "macro"
    shadowing_db: Annotated[float, ADDED] = Field(default=0.0, ge=0, le=30)
    noise_dbm_hz: Annotated[float, ADDED] = Field(default=THERMAL_NOISE_DBM_HZ, ge=-MOST_DB, le=0)
    noise_figure_db: Annotated[float, ADDED] = Field(default=0.0, ge=0, le=100)

    @model_validator(mode="before")
    @classmethod
    def _default_snr(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or values.get("snr_db") is not None:
            return values
        return {**values, "snr_db": DEFAULT_SNR_DB if values.get("distance_m") is None else None}

    @field_validator("distance_m", "path_loss", mode="before")
    @classmethod
    def _nested(cls, given: Any, info: ValidationInfo) -> Any:
        is_distance = info.field_name == "distance_m"
        if isinstance(given, Mapping):
            return validated(Ring if is_distance else PathLoss, given, f"channel.{info.field_name}.")
        if is_distance:
            return given.tolist() if isinstance(given, np.ndarray) else given
        if isinstance(given, PathLoss) or (isinstance(given, str) and given == "macro"):
            return given
        raise ValueError("it must be 'macro' or a dict with 'exponent' and 'at_1m_db'")

    @field_validator("kind", mode="before")
    @classmethod
    def _paper_name(cls, kind: Any) -> Any:
        return "rayleigh" if kind == "exponential" else kind

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.kind == "rician") != (self.k_factor is not None):
            raise UserError("channel.k_factor and channel.kind='rician' go together: give both or neither")
        if self.kind in ("uniform", "constant") and self.doppler_hz is not None:
            raise UserError(
                f"channel.doppler_hz needs channel.kind 'rayleigh' or 'rician', not {self.kind!r}"
            )
        if self.distance_m is not None and self.snr_db is not None:
            raise UserError(
                "channel.distance_m and channel.snr_db both set the mean SNR: leave one out or set it to None"
            )
        for name in _NEED_DISTANCES:
            if self.distance_m is None and getattr(self, name) != FadingChannel.model_fields[name].default:
                raise UserError(
                    f"channel.{name} has no effect without channel.distance_m: give distances, "
                    "or leave it at its default"
                )
        return self

    @property
    def independent(self) -> bool:
        """Whether the slots are independent, given the episode's mean SNRs."""
        return self.doppler_hz is None

    @property
    def varies_by_episode(self) -> bool:
        return isinstance(self.distance_m, Ring) or self.shadowing_db > 0.0

    def around(self, snr_db: list[float]) -> "FadingChannel":
        """The same fading around fixed mean SNRs, without a link budget or shadowing."""
        dropped = ("distance_m", "shadowing_db", *_NEED_DISTANCES)
        kept = {name: value for name, value in self if name not in dropped}
        return validated(FadingChannel, {**kept, "snr_db": snr_db}, "channel.")


class FadingSampler:
    """Links that fade independently around `mean_gains`, which broadcasts to the shape (copies, links)."""

    def __init__(
        self, model: FadingChannel, slot_s: float, links: int, mean_gains: Floats, keys: Keys
    ) -> None:
        self._model, self._links, self._mean_gains, self._keys = model, links, mean_gains, keys
        self._scatter: _GaussMarkov | _Jakes | None = None
        if model.doppler_hz is not None:
            radians_per_slot = 2.0 * math.pi * model.doppler_hz * slot_s
            if model.correlation == "jakes":
                self._scatter = _Jakes(radians_per_slot, links, keys)
            else:
                from scipy.special import j0

                self._scatter = _GaussMarkov(float(j0(radians_per_slot)), links, keys)
        elif model.kind == "rician":
            self._scatter = _GaussMarkov(0.0, links, keys)

    def draw(self, first_slot: int, slots: int) -> Floats:
        if self._scatter is not None:
            k_factor = self._model.k_factor or 0.0
            field = self._scatter.draw(first_slot, slots) + math.sqrt(k_factor)
            gains, scale = field.real**2 + field.imag**2, 1.0 / (k_factor + 1.0)
        elif self._model.kind == "constant":
            gains, scale = np.ones((slots, self._keys.size, self._links)), 1.0
        else:
            gains, scale = uniforms(self._keys, first_slot, slots, self._links), 2.0
            if self._model.kind == "rayleigh":
                gains, scale = np.log(gains, out=gains), -1.0
        gains *= scale * self._mean_gains
        if self._model.min_db is not None:
            np.maximum(gains, 10.0 ** (self._model.min_db / 10.0), out=gains)
        return gains

    def fork(self, next_slot: int, keys: Keys) -> None:
        self._keys = keys
        if self._scatter is not None:
            self._scatter.fork(keys)


class _GaussMarkov:
    """h ← ρh + √(1 − ρ²) w, started in its stationary law."""

    def __init__(self, correlation: float, links: int, keys: Keys) -> None:
        self._correlation, self._links, self._keys = correlation, links, keys
        self._field = self._white(-1, 1)[0]

    def _white(self, first_slot: int, slots: int) -> Complex:
        draws = uniforms(self._keys, first_slot, slots, 2 * self._links)
        return np.sqrt(-np.log(draws[..., : self._links])) * np.exp(2j * np.pi * draws[..., self._links :])

    def draw(self, first_slot: int, slots: int) -> Complex:
        fields = self._white(first_slot, slots)
        _autoregress(self._correlation, self._field.reshape(-1), fields.reshape(slots, -1))
        return fields

    def fork(self, keys: Keys) -> None:
        self._keys = keys


@kernel
def _autoregress(correlation: float, state: Complex, noise: Complex) -> None:
    renewal = math.sqrt(1.0 - correlation * correlation)
    for slot in range(noise.shape[0]):
        for link in range(state.size):
            state[link] = correlation * state[link] + renewal * noise[slot, link]
            noise[slot, link] = state[link]


class _Jakes:
    """Clarke's model: rays of random phase, one from each sector of a half circle."""

    def __init__(self, radians_per_slot: float, links: int, keys: Keys) -> None:
        self._radians_per_slot, self._shape = radians_per_slot, (keys.size, links)
        self._cast_rays(keys)

    def _cast_rays(self, keys: Keys) -> None:
        angles, phases = uniforms(keys, -2, 2, self._shape[1] * _JAKES_RAYS).reshape(2, -1, _JAKES_RAYS)
        shifts = self._radians_per_slot * np.cos(np.pi * (np.arange(_JAKES_RAYS) + angles) / _JAKES_RAYS)
        self._turns = np.exp(1j * shifts)
        self._rays = np.exp(2j * np.pi * phases) / math.sqrt(_JAKES_RAYS)

    def draw(self, first_slot: int, slots: int) -> Complex:
        fields = np.empty((slots, len(self._rays)), np.complex128)
        _sum_rays(self._rays, self._turns, fields)
        return fields.reshape(slots, *self._shape)

    def fork(self, keys: Keys) -> None:
        """New rays, conditioned on the last field: the mean that follows it then decays as J₀."""
        last_field = (self._rays / self._turns).sum(axis=1, keepdims=True)
        self._cast_rays(keys)
        self._rays += (last_field - self._rays.sum(axis=1, keepdims=True)) / _JAKES_RAYS
        self._rays *= self._turns


@kernel
def _sum_rays(rays: Complex, turns: Complex, out: Complex) -> None:
    for link in range(rays.shape[0]):
        for slot in range(out.shape[0]):
            field = 0j
            for ray in range(rays.shape[1]):
                field += rays[link, ray]
                rays[link, ray] *= turns[link, ray]
            out[slot, link] = field
