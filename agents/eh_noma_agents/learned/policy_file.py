"""A trained policy as plain arrays: its file, and the bend of its powers."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from gymnasium import spaces
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from eh_noma_gym import Scenario, UserError
from eh_noma_gym.kernels.numerics import Floats, Floats32
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.support.files import atomic_path
from eh_noma_gym.support.parameters import ADDED, Parameters, validated

POLICY_FORMAT = 3
POLICY_FILE = "policy.npz"
MOST_CURVATURE = 20.0
# Besides its row, a shared network sees this many numbers of each user: see `UserRows.traits`.
TRAITS = 3

Activation = Literal["relu", "silu", "tanh"]


class Sharing(Parameters):
    """Of a network that all users share: the widths of its inputs by name, and the sizes of its outputs."""

    own_columns: dict[str, PositiveInt]
    common_columns: dict[str, PositiveInt]
    own_outputs: NonNegativeInt
    common_outputs: NonNegativeInt
    sees_others: bool


class Header(Parameters):
    """All that a policy file holds besides arrays. docs/policy-files.md describes each field."""

    activation: Activation
    output: Literal["clip", "tanh", "argmax"]
    power_curvature: float = Field(ge=0, le=MOST_CURVATURE)
    observation_clip: float = Field(gt=0)
    scenario: dict[str, Any] = Field(min_length=1)
    recipe: dict[str, Any]
    seed: int
    steps: int
    warm_start: str | None = None
    trained_on: str = ""
    # Format 2.
    choices: Annotated[tuple[PositiveInt, ...], ADDED] = ()
    price_range: Annotated[tuple[PositiveFloat, PositiveFloat] | None, ADDED] = None
    power_entries: Annotated[tuple[NonNegativeInt, ...], ADDED] = (0,)
    # Format 3. With it, `choices` and `power_entries` are those of the users that it was trained with.
    sharing: Annotated[Sharing | None, ADDED] = None

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if bool(self.choices) != (self.output == "argmax"):
            raise ValueError("choices and the output argmax go together")
        if (self.price_range is None) == (self.scenario.get("control") == "price"):
            raise ValueError("price_range and the control price go together")
        return self

    @property
    def format(self) -> int:
        """The oldest that can hold it."""
        return 3 if self.sharing else 2 if self.stored().keys() & self.added_defaults().keys() else 1


def choices_in(actions: spaces.Space[Any]) -> tuple[int, ...]:
    """How many values each entry of a discrete action has; nothing for a continuous one."""
    if isinstance(actions, spaces.Discrete):
        return (int(actions.n),)
    return tuple(map(int, actions.nvec)) if isinstance(actions, spaces.MultiDiscrete) else ()


def power_entries(scenario: Scenario) -> tuple[int, ...]:
    """The entries of a continuous action that decide a power: one for each battery."""
    if scenario.control in ("power", "price"):
        return tuple(range(scenario.num_batteries))
    return scheme_of(scenario).power_entries(scenario)


def bend_power(actions: Any, curvature: float, entries: Sequence[int] = (0,)) -> Floats32:
    """Put the powers' entries on an exponential scale: a share u becomes (e^(cu) − 1)/(e^c − 1).

    Noise before this step is nearly a factor on the power after it, so small powers can be hit precisely.
    """
    bent, powers = np.clip(actions, -1.0, 1.0).astype(np.float64), (..., list(entries))
    if curvature:
        bent[powers] = 2.0 * np.expm1(0.5 * curvature * (bent[powers] + 1.0)) / np.expm1(curvature) - 1.0
    return bent.astype(np.float32)


def unbend_power(actions: Any, curvature: float, entries: Sequence[int] = (0,)) -> Floats32:
    """The inverse of `bend_power`."""
    plain, powers = np.clip(actions, -1.0, 1.0).astype(np.float64), (..., list(entries))
    if curvature:
        plain[powers] = 2.0 * np.log1p(0.5 * (plain[powers] + 1.0) * np.expm1(curvature)) / curvature - 1.0
    return plain.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Policy:
    """A normaliser and a feed-forward network. Each layer is weights (outputs, inputs) and biases.

    With `header.sharing`, the normaliser is that of one user's row and the common columns.
    """

    header: Header
    observation_mean: Floats
    observation_std: Floats
    layers: list[tuple[Floats32, Floats32]]

    @property
    def shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Of one observation and of one action, unless the network is shared."""
        choices = self.header.choices
        discrete = () if len(choices) == 1 else (len(choices),)
        return self.observation_mean.shape, discrete if choices else self.layers[-1][1].shape

    def save(self, path: str | Path) -> None:
        header = json.dumps({"format": self.header.format, **self.header.stored()})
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
        count = max((len(arrays) + 1) // 2, 1)
        layers = [(arrays[f"weights_{i}"], arrays[f"biases_{i}"]) for i in range(count)]
        if mean.ndim != 1 or std.shape != mean.shape or not (std > 0.0).all():
            raise ValueError("its normaliser is not valid")
        sharing = header.sharing
        inputs, views = mean.size + TRAITS * bool(sharing), 3 if sharing and sharing.sees_others else 1
        for weights, biases in layers:
            if biases.ndim != 1 or weights.shape != (biases.size, inputs):
                raise ValueError("its layers do not fit together")
            inputs, outputs = views * biases.size, biases.size
        if sharing:
            columns = sum(sharing.own_columns.values()) + sum(sharing.common_columns.values())
            if (mean.size, outputs) != (columns, sharing.own_outputs + sharing.common_outputs):
                raise ValueError("its layers do not fit its users' rows")
        elif outputs != (sum(header.choices) or outputs) or max(header.power_entries, default=0) >= outputs:
            raise ValueError("its last layer does not fit its action")
        return cls(header, mean, std, layers)


def newer_format(path: str | Path, version: Any, newest: int) -> UserError:
    return UserError(
        f"{path} has format {version}, but this release reads up to {newest}: upgrade eh-noma-gym"
    )
