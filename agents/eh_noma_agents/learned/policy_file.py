"""A trained policy as plain arrays: its file, and its actions computed with numpy alone."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from eh_noma_gym import UserError
from eh_noma_gym.files import atomic_path
from eh_noma_gym.numerics import Floats, Floats32
from eh_noma_gym.parameters import Parameters, validated

POLICY_FORMAT = 1
POLICY_FILE = "policy.npz"
MOST_CURVATURE = 20.0

Activation = Literal["relu", "silu", "tanh"]
_ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "relu": lambda values: np.maximum(values, 0.0),
    "silu": lambda values: 0.5 * values * (1.0 + np.tanh(0.5 * values)),
    "tanh": np.tanh,
}


class Header(Parameters):
    """All that a policy file holds besides arrays. docs/training.md describes each field."""

    activation: Activation
    output: Literal["clip", "tanh"]
    power_curvature: float = Field(ge=0, le=MOST_CURVATURE)
    observation_clip: float = Field(gt=0)
    scenario: dict[str, Any] = Field(min_length=1)
    recipe: dict[str, Any]
    seed: int
    steps: int
    warm_start: str | None = None
    trained_on: str = ""


def bend_power(actions: Any, curvature: float) -> Floats32:
    """Put the power entry on an exponential scale: a share u becomes (e^(cu) − 1)/(e^c − 1).

    Noise before this step is nearly a factor on the power after it, so small powers can be hit precisely.
    """
    bent = np.clip(actions, -1.0, 1.0).astype(np.float64)
    if curvature:
        bent[..., 0] = 2.0 * np.expm1(0.5 * curvature * (bent[..., 0] + 1.0)) / np.expm1(curvature) - 1.0
    return bent.astype(np.float32)


def unbend_power(actions: Any, curvature: float) -> Floats32:
    """The inverse of `bend_power`."""
    straight = np.clip(actions, -1.0, 1.0).astype(np.float64)
    if curvature:
        straight[..., 0] = (
            2.0 * np.log1p(0.5 * (straight[..., 0] + 1.0) * np.expm1(curvature)) / curvature - 1.0
        )
    return straight.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Policy:
    """A normaliser and a feed-forward network. Each layer is weights (outputs, inputs) and biases."""

    header: Header
    observation_mean: Floats
    observation_std: Floats
    layers: list[tuple[Floats32, Floats32]]

    @property
    def shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Of one observation and of one action."""
        return self.observation_mean.shape, self.layers[-1][1].shape

    def __call__(self, observations: Floats) -> Floats32:
        # In float64, so that an action does not depend on the size of the batch that it is part of.
        header = self.header
        values = (observations - self.observation_mean) / self.observation_std
        values = np.clip(values, -header.observation_clip, header.observation_clip)
        for index, (weights, biases) in enumerate(self.layers):
            values = (_ACTIVATIONS[header.activation](values) if index else values) @ weights.T + biases
        return bend_power(np.tanh(values) if header.output == "tanh" else values, header.power_curvature)

    def save(self, path: str | Path) -> None:
        header = json.dumps({"format": POLICY_FORMAT, **self.header.model_dump(mode="json")})
        arrays: dict[str, Any] = {
            "header": np.frombuffer(header.encode(), np.uint8),
            "observation_mean": self.observation_mean,
            "observation_std": self.observation_std,
        }
        for index, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{index}": weights, f"biases_{index}": biases}
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, **arrays)

    @classmethod
    def load(cls, path: str | Path) -> "Policy":
        """Read a policy file. Nothing in it is unpickled."""
        with Path(path).open("rb") as file:
            try:
                with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                    fields = json.loads(archive["header"].tobytes())
                    version = fields.pop("format")
                    if version <= POLICY_FORMAT:
                        return cls._from_arrays(validated(Header, fields), dict(archive))
            # Damaged bytes surface as many kinds of error from zipfile, zlib, numpy and json.
            except Exception as error:
                cause = " ".join(str(error).split())[:120]
                raise UserError(
                    f"{path} is damaged or is no policy file ({cause}): copy it again, or name a run folder"
                ) from error
        raise newer_format(path, version, POLICY_FORMAT)

    @classmethod
    def _from_arrays(cls, header: Header, arrays: dict[str, Any]) -> "Policy":
        del arrays["header"]
        if not all(array.dtype.kind == "f" and np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds values that are not finite numbers")
        mean, std = arrays.pop("observation_mean"), arrays.pop("observation_std")
        layers = [
            (arrays[f"weights_{i}"], arrays[f"biases_{i}"]) for i in range(max((len(arrays) + 1) // 2, 1))
        ]
        if mean.ndim != 1 or std.shape != mean.shape or not (std > 0.0).all():
            raise ValueError("its normaliser is not valid")
        inputs = mean.size
        for weights, biases in layers:
            if biases.ndim != 1 or weights.shape != (biases.size, inputs):
                raise ValueError("its layers do not fit together")
            inputs = biases.size
        return cls(header, mean, std, layers)


def newer_format(path: str | Path, version: Any, newest: int) -> UserError:
    return UserError(
        f"{path} has format {version}, but this release reads up to {newest}: upgrade eh-noma-gym"
    )
