"""Every parameter of the model: validated, frozen and serialisable."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from eh_noma_gym.errors import UserError, unknown_name
from eh_noma_gym.numerics import Floats
from eh_noma_gym.parameters import Parameters, validated
from eh_noma_gym.processes.catalogue import model_from
from eh_noma_gym.processes.fading import FadingChannel
from eh_noma_gym.processes.replay import ArrayReplay
from eh_noma_gym.scenario.ids import PRESETS
from eh_noma_gym.slot.access import schemes

MAX_USERS = 512
SCENARIO_FORMAT = 1

_ROLES = ("channel", "harvest")
_Floor = Annotated[float, Field(ge=0, le=30)]
_Positive = Annotated[float, Field(gt=0, le=1e15)]


class Scenario(Parameters):
    """A complete setting. Build one with `make_scenario`; docs/environment.md describes each field."""

    access: Literal["noma", "oma"] = "noma"
    control: Literal["full", "power"] = "full"
    num_users: int = Field(default=4, ge=1, le=MAX_USERS)
    slot_s: _Positive = 1.0
    max_power_w: _Positive = 1.0
    gain_max_db: float = Field(default=20.0, ge=-100, le=100)

    battery_min_j: float = Field(default=0.0, ge=0)
    battery_max_j: _Positive = 10.0
    battery_init_j: float | None = None
    charge_limit_j: _Positive = 0.5
    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    leakage_per_slot: float = Field(default=0.0, ge=0, lt=1)

    min_rate: _Floor | tuple[_Floor, ...] = 0.0
    floors_raise_power: bool = True
    outage_penalty: float = Field(default=0.0, ge=0, le=1e6)

    # One of the models in processes/catalogue.py, which also validates them.
    channel: SerializeAsAny[Any] = Field(default={}, validate_default=True)
    harvest: SerializeAsAny[Any] = Field(default={}, validate_default=True)

    observe_time_of_day: bool = False
    recent_harvest_slots: tuple[Annotated[int, Field(ge=1)], ...] = ()

    @field_validator(*_ROLES, mode="before")
    @classmethod
    def _as_model(cls, given: Any, info: ValidationInfo) -> Any:
        return model_from(str(info.field_name), given)

    @field_validator("min_rate", mode="before")
    @classmethod
    def _array_as_list(cls, given: Any) -> Any:
        return given.tolist() if isinstance(given, np.ndarray) else given

    @model_validator(mode="after")
    def _battery_fits(self) -> Self:
        if self.battery_max_j <= self.battery_min_j:
            raise UserError(
                f"battery_max_j={self.battery_max_j:g} must be above battery_min_j={self.battery_min_j:g}"
            )
        self.check_battery_level("battery_init_j", self.start_battery_j)
        return self

    @model_validator(mode="after")
    def _users_fit(self) -> Self:
        users, channel = self.num_users, self.channel
        per_user = {"min_rate": self.min_rate, "channel.snr_db": getattr(channel, "snr_db", None)}
        for name, value in per_user.items():
            if isinstance(value, tuple) and len(value) != users:
                raise UserError(f"{name} has {len(value)} entries: give one number, or num_users={users}")
        if isinstance(channel, ArrayReplay) and channel.values.shape[1:] != (users,):
            raise UserError(
                f"channel has shape {channel.values.shape}, but must be (slots, num_users={users})"
            )
        if isinstance(self.harvest, ArrayReplay) and self.harvest.values.ndim != 1:
            raise UserError(f"harvest has shape {self.harvest.values.shape}, but must be (slots,)")
        if (
            isinstance(channel, FadingChannel)
            and channel.min_db is not None
            and channel.min_db > self.gain_max_db
        ):
            raise UserError(
                f"channel.min_db={channel.min_db:g} must not exceed gain_max_db={self.gain_max_db:g}"
            )
        return self

    def check_battery_level(self, name: str, level_j: Any) -> None:
        if not np.all((level_j >= self.battery_min_j) & (level_j <= self.battery_max_j)):
            raise UserError(
                f"{name}={level_j} is not allowed: it must lie between battery_min_j={self.battery_min_j:g} "
                f"and battery_max_j={self.battery_max_j:g}"
            )

    @property
    def start_battery_j(self) -> float:
        """`battery_init_j`, or the middle of the battery's range."""
        middle_j = 0.5 * (self.battery_min_j + self.battery_max_j)
        return middle_j if self.battery_init_j is None else self.battery_init_j

    @property
    def capacity_j(self) -> float:
        """The battery's usable range."""
        return self.battery_max_j - self.battery_min_j

    @property
    def max_gain(self) -> float:
        """The paper's γ_max, as a ratio."""
        return float(10.0 ** (self.gain_max_db / 10.0))

    @property
    def min_rates(self) -> Floats:
        """Each user's floor in bit/s/Hz."""
        return np.full(self.num_users, self.min_rate, dtype=np.float64)

    @property
    def has_floors(self) -> bool:
        return bool(self.min_rates.any())

    @property
    def has_unequal_floors(self) -> bool:
        return bool(np.ptp(self.min_rates) > 0.0)

    @property
    def splits_band(self) -> bool:
        return schemes.splits_band(schemes.CODES[self.access])

    @property
    def independent(self) -> bool:
        """Whether gains and arrivals are independent and identically distributed from slot to slot."""
        return all(getattr(model, "independent", False) for model in (self.channel, self.harvest))

    def replace(self, **overrides: Any) -> "Scenario":
        """A copy with other parameters. Dotted names such as "harvest.rate" reach into the models."""
        values = dict(self)
        nested: dict[str, dict[str, Any]] = {role: {} for role in _ROLES}
        for name, value in overrides.items():
            role, _, field = ("harvest.site" if name == "site" else name).partition(".")
            if role in _ROLES and field:
                nested[role][field] = value
            elif role in _ROLES:
                values[role] = model_from(role, value, values[role])
            elif name in values:
                values[name] = value
            else:
                dotted = [f"{role}.{key}" for role in _ROLES for key in type(values[role]).model_fields]
                raise unknown_name("parameter", name, [*values, "site", *dotted])
        for role, fields in nested.items():
            if fields:
                values[role] = model_from(role, fields, values[role])
        return validated(Scenario, values)

    def settings(self) -> dict[str, Any]:
        """Every parameter by its dotted name, for display: an array or a user's model is only described."""
        values = {name: value for name, value in self if name not in _ROLES}
        for role in _ROLES:
            for name, value in getattr(self, role):
                if isinstance(value, np.ndarray):
                    value = f"array of shape {value.shape}"
                values[f"{role}.{name}"] = type(value).__name__ if name == "model" else value
        return values

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with the format's version."""
        return {"format": SCENARIO_FORMAT, **self.stored()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Scenario":
        """The inverse of `to_dict`."""
        values = dict(stored)
        version = values.pop("format", None)
        if version != SCENARIO_FORMAT:
            raise UserError(
                f"the stored scenario has format {version!r}, but this release reads format "
                f"{SCENARIO_FORMAT}: upgrade eh-noma-gym, or store it with Scenario.to_dict"
            )
        return validated(Scenario, values)


def make_scenario(base: str | Scenario | Mapping[str, Any] = "EHNoma-v0", /, **overrides: Any) -> Scenario:
    """The scenario of an id, of `Scenario.to_dict`, or a given one, with some parameters replaced."""
    if isinstance(base, Mapping):
        base = Scenario.from_dict(base)
    elif not isinstance(base, Scenario):
        env_id = str(base).removeprefix("eh_noma_gym:")
        if env_id not in PRESETS:
            raise unknown_name("environment id", base, PRESETS)
        base = validated(Scenario, PRESETS[env_id])
    return base.replace(**overrides) if overrides else base
