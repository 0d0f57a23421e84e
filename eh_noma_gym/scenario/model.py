"""Every parameter of the model: validated, frozen and serialisable."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from eh_noma_gym.processes.catalogue import changed_model, model_from
from eh_noma_gym.processes.drops import unshadowed_snrs_db
from eh_noma_gym.processes.fading import Decibels, FadingChannel
from eh_noma_gym.processes.gain_range import automatic_cap_db, weak_mean_gain
from eh_noma_gym.processes.replay import ArrayReplay
from eh_noma_gym.processes.traffic import traffic_from
from eh_noma_gym.scenario.devices import check_harvest, check_traffic
from eh_noma_gym.scenario.ids import PRESETS
from eh_noma_gym.scenario.relay import check_relay, default_relay, relay_from
from eh_noma_gym.scenario.repeats import warn_of_overruled
from eh_noma_gym.slot.access import check_scheme, scheme_named, scheme_of
from eh_noma_gym.slot.controls import control_of
from eh_noma_gym.slot.interface import InfoKey, gain_shape, num_batteries
from eh_noma_gym.slot.parts import check_parts, parts_of
from eh_noma_gym.slot.parts.declaration import Part, RandomInput, declared
from eh_noma_gym.slot.reward import Reward
from eh_noma_gym.slot.rules import Positive, Rules, battery_parameters, refuse_on_mains
from eh_noma_gym.support.errors import UnknownParameterError, UserError, errors_within, unknown_name
from eh_noma_gym.support.parameters import ADDED, Parameters, validated
from eh_noma_gym.traces.options import ReadOptions

SCENARIO_FORMAT = 1

_ROLES = ("channel", "harvest")
_DEFAULT_CAP_DB = 20.0
# Leaves room for shadowing and fading within the limits of a gain.
_MOST_LINK_DB = 200.0


class Scenario(Rules):
    """The values of all parameters of an environment. They are checked once, and cannot be changed.

    Make one with `make_scenario`, or read `env.unwrapped.scenario`. Every parameter is an attribute.
    docs/parameters.md lists them all, also those that this class inherits.

    Attributes:
        gain_max_db: The cap on the gains: a higher gain is lowered to it. With `None`, the environment
            chooses a cap that clips almost nothing. That is the default when you give distances.
        bandwidth_hz: The width of the whole band. Distances need it. With it, tables also show bit/s and
            bit/J.
        channel: Where the gains come from: a dict, an array, a file or your own object. The default is
            Rayleigh fading.
        harvest: Where the energy comes from: a dict, an array, a file, your own object, or `"mains"` for no
            battery. The default is Poisson arrivals.
        observe_arrival: Whether the agent sees the energy that arrives in the present slot. If `False`, it
            sees the arrival of the previous slot, and 0 in the first slot.
        observe_time_of_day: Whether the agent sees the time of day. The clock is that of the weather or the
            harvest file. Without such a clock, an episode starts at midnight.
        recent_harvest_slots: For each entry, the agent sees a running mean of the arrivals. The entry is the
            time constant of that mean, in slots.

    Examples:
        >>> from eh_noma_gym import make_scenario
        >>> scenario = make_scenario("EHNomaQoS-v0")
        >>> scenario.min_rate, scenario.harvest.floor_j
        (1.0, 1.5)
    """

    gain_max_db: Decibels | None = _DEFAULT_CAP_DB
    bandwidth_hz: Annotated[Positive | None, ADDED] = None

    # One of the models in processes/catalogue.py, which also validates them.
    channel: SerializeAsAny[Any] = Field(default={}, validate_default=True)
    harvest: SerializeAsAny[Any] = Field(default={}, validate_default=True)

    observe_arrival: Annotated[bool, ADDED] = True
    observe_time_of_day: bool = False
    recent_harvest_slots: tuple[Annotated[int, Field(ge=1)], ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _default_cap(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or "gain_max_db" in values:
            return values
        channel = model_from("channel", values.get("channel", {}))
        cap_db = None if _has_distances(channel) else _DEFAULT_CAP_DB
        return {**values, "channel": channel, "gain_max_db": cap_db}

    @model_validator(mode="before")
    @classmethod
    def _relay(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        given = values.get("relay")
        if given is None and not _takes_relays(values.get("access", "noma")):
            return values
        return {**values, "relay": relay_from({} if given is None else given)}

    @model_validator(mode="before")
    @classmethod
    def _traffic(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or values.get("traffic") is None:
            return values
        return {"objective": "throughput", **values, "traffic": traffic_from(values["traffic"])}

    @field_validator(*_ROLES, mode="before")
    @classmethod
    def _as_model(cls, given: Any, info: ValidationInfo) -> Any:
        return model_from(str(info.field_name), given)

    @model_validator(mode="after")
    def _scheme_and_control_fit(self) -> Self:
        check_scheme(self)
        if self.traffic is not None:
            check_traffic(self, self.traffic)
        control_of(self).check(self, scheme_of(self))
        check_parts(self)
        return self

    @model_validator(mode="after")
    def _users_fit(self) -> Self:
        users, channel = self.num_users, self.channel
        for name in ("snr_db", "distance_m"):
            self.check_one_for_each_user(f"channel.{name}", getattr(channel, name, None))
        per_user = scheme_of(self).gains_per_user(self)
        wanted = ", ".join(["slots", f"num_users={users}", *map(str, per_user)])
        if isinstance(channel, ArrayReplay) and channel.values.shape[1:] != (users, *per_user):
            raise UserError(f"channel has shape {channel.values.shape}, but must be ({wanted})")
        if channel.kind == "file" and per_user:
            raise UserError(
                f"channel files give one gain for each user, but here each has {math.prod(per_user)}: "
                f"pass an array of shape ({wanted})"
            )
        check_harvest(self, self.harvest, channel)
        if self.relay is not None:
            check_relay(self, self.relay, self.num_relays)
        return self

    @model_validator(mode="after")
    def _gains_fit(self) -> Self:
        self._check_gains(self.channel)
        if self.relay is not None:
            with errors_within("relay"):
                self._check_gains(self.relay.channel)
        return self

    def _check_gains(self, channel: Any) -> None:
        cap_db = self.gain_max_db
        if not isinstance(channel, FadingChannel):
            if cap_db is None:
                raise UserError(
                    f"gain_max_db cannot be chosen automatically for channel.kind={channel.kind!r}: give it "
                    "in dB"
                )
            return
        if channel.min_db is not None and cap_db is not None and channel.min_db > cap_db:
            raise UserError(f"channel.min_db={channel.min_db:g} must not exceed gain_max_db={cap_db:g}")
        if channel.distance_m is None:
            return
        if self.bandwidth_hz is None:
            raise UserError("channel.distance_m needs bandwidth_hz, which sets the noise power: give both")
        extreme_db = max(unshadowed_snrs_db(channel, self.bandwidth_hz).flat, key=abs)
        if abs(extreme_db) > _MOST_LINK_DB:
            raise UserError(
                f"the link budget gives a mean SNR of {extreme_db:.0f} dB at 1 W, beyond ±{_MOST_LINK_DB:g}: "
                "check channel.distance_m, channel.path_loss, channel.noise_dbm_hz and bandwidth_hz"
            )

    @property
    def processes(self) -> dict[str, Any]:
        """Every channel and harvest, by the name that `replace` takes."""
        own = {role: getattr(self, role) for role in _ROLES}
        return own | {f"relay.{role}": getattr(self.relay, role) for role in _ROLES if self.relay is not None}

    @property
    def on_mains(self) -> bool:
        return bool(self.harvest.kind == "mains")

    @property
    def _derived(self) -> tuple[str, ...]:
        """The fields that follow from the others, and so are neither stored nor shown."""
        return battery_parameters(self.relay is not None) if self.on_mains else ()

    @property
    def num_relays(self) -> int:
        """How many users forward from a battery of their own."""
        return 0 if self.relay is None else self.num_batteries - 1

    @property
    def num_batteries(self) -> int:
        return num_batteries(scheme_of(self), self)

    @property
    def parts(self) -> dict[str, Part]:
        """The parts of a copy's state, by name."""
        return parts_of(self)

    @property
    def input_models(self) -> list[Any]:
        """The validated model of each random input that the parts declare."""
        models, own = [], self.processes
        for each, _ in declared(self.parts.values(), RandomInput):
            with errors_within(each.name):
                is_named = isinstance(each.process, str) and each.process in own
                if is_named or each.process is self.traffic:
                    models.append(own[str(each.process)] if is_named else self.traffic)
                else:
                    models.append(model_from("harvest", each.process))
        return models

    @property
    def cap_db(self) -> float:
        """The cap on the gains: `gain_max_db`, or if that is None, one that clips under 0.1% of them."""
        if self.gain_max_db is None:
            channels = (model for model in self.processes.values() if isinstance(model, FadingChannel))
            return max(automatic_cap_db(channel, self.bandwidth_hz) for channel in channels)
        return self.gain_max_db

    @property
    def max_gain(self) -> float:
        """The paper's γ_max: the cap on the gains, as a ratio."""
        return float(10.0 ** (self.cap_db / 10.0))

    @property
    def weak_gain(self) -> float:
        """A gain that is low here: 30 dB under the cap, or a weak user's mean gain if that is lower."""
        under_cap = 1e-3 * self.max_gain
        if isinstance(self.channel, FadingChannel):
            return min(under_cap, weak_mean_gain(self.channel, self.bandwidth_hz))
        return under_cap

    @property
    def splits_band(self) -> bool:
        return scheme_of(self).splits_band(self)

    @property
    def forms_groups(self) -> bool:
        return scheme_of(self).forms_groups

    @property
    def gain_shape(self) -> tuple[int, ...]:
        """The shape of one slot's gains. It is (K,), except with subchannels or relays."""
        return gain_shape(scheme_of(self), self)

    @property
    def num_gains(self) -> int:
        return math.prod(self.gain_shape)

    @property
    def keeps_user_order(self) -> bool:
        """Whether observations and actions have the users in their own order, and not weakest first."""
        return scheme_of(self).keeps_user_order(self)

    @property
    def info_keys(self) -> tuple[InfoKey, ...]:
        """The keys that the access scheme adds to `info`."""
        return scheme_of(self).info_keys(self)

    @property
    def independent(self) -> bool:
        """Whether an episode's slots are independent and identically distributed, given its drop."""
        links = scheme_of(self).links(self)
        models = (*self.processes.values(), *([links.channel] if links else []))
        models += tuple(self.input_models if self.added_parts else ())
        return all(getattr(model, "independent", False) for model in models)

    @property
    def varies_by_episode(self) -> bool:
        """Whether each episode has other mean SNRs, from random distances or from shadowing."""
        models = self.processes.values()
        return any(isinstance(each, FadingChannel) and each.varies_by_episode for each in models)

    def replace(self, **overrides: Any) -> "Scenario":
        """Make a copy with other parameters.

        Args:
            **overrides: The new values. A dotted name such as "harvest.rate" changes one member of a group.

        Returns:
            The changed copy.

        Examples:
            >>> Scenario().replace(num_users=2, **{"harvest.rate": 1.5}).harvest.rate
            1.5
        """
        values = dict(self)
        nested: dict[str, dict[str, Any]] = {role: {} for role in (*_ROLES, "relay", "traffic")}
        for name, value in overrides.items():
            role, _, field = ("harvest.site" if name == "site" else name).partition(".")
            if role in nested and field:
                nested[role][field] = value
            elif name not in values:
                dotted = [f"{role}.{key}" for role in _ROLES for key in type(values[role]).model_fields]
                if name in ReadOptions.model_fields:  # of a file that is given in this call
                    dotted += [f"{role}.{name}" for role in _ROLES if role in overrides]
                error = UnknownParameterError(unknown_name("parameter", name, [*values, "site", *dotted]))
                error.name = name
                raise error
            elif name not in nested:
                values[name] = value
        for role in _ROLES:
            values[role] = changed_model(role, values[role], overrides, nested[role])
        if overrides.get("relay", ...) is None or (self.relay and self.relay == default_relay()):
            values["relay"] = None  # the default gives way to a scheme without relays
        whole, dotted_relay = overrides.get("relay"), nested["relay"]
        if isinstance(whole, Mapping) and whole.keys().isdisjoint(dotted_relay):
            whole, dotted_relay = {**whole, **dotted_relay}, {}  # so that a clash between them is seen
        for change in (whole, dotted_relay or None):
            if change is not None:
                values["relay"] = relay_from(change, values["relay"])
        values["traffic"] = _changed_traffic(self.traffic, overrides, nested["traffic"])
        switches_traffic = (values["traffic"] is None) != (self.traffic is None)
        if switches_traffic and "objective" not in overrides and self.objective != "min_rate":
            del values["objective"]  # its default follows the traffic
        had_default_cap = self.gain_max_db == _DEFAULT_CAP_DB and not _has_distances(self.channel)
        if had_default_cap and "gain_max_db" not in overrides:
            del values["gain_max_db"]  # it gives way to a link budget's
        unused: tuple[str, ...] = ()
        if values["harvest"].kind == "mains":  # an earlier battery gives way to it
            unused = battery_parameters(_takes_relays(values["access"]))
            refuse_on_mains(name for name in unused if overrides.get(name) is not None)
        for name in {*unused, *self._derived} - overrides.keys():
            del values[name]
        changed = validated(Scenario, values)
        warn_of_overruled(overrides)
        return changed

    def settings(self) -> dict[str, Any]:
        """List every parameter, for display.

        Returns:
            The values by their dotted names. An array or a user's model is only described in words.

        Examples:
            >>> Scenario().settings()["channel.snr_db"]
            15.0
        """
        values = {
            name: value for name, value in self if name not in (*_ROLES, "relay", "traffic", *self._derived)
        }
        values["reward"] = self.reward and self.reward.name
        values |= {f"relay.{name}": value for name, value in self.relay or () if name not in _ROLES}
        for role, model in {**self.processes, "traffic": self.traffic or ()}.items():
            for name, value in model:
                if isinstance(value, np.ndarray):
                    value = f"array of shape {value.shape}"
                elif isinstance(value, Parameters) and name != "model":
                    value = dict(value)
                values[f"{role}.{name}"] = type(value).__name__ if name == "model" else value
        return values

    def to_dict(self) -> dict[str, Any]:
        """Convert the scenario for storage.

        Returns:
            Plain values for JSON, with the number of the format. A user's model or reward is only named.

        Examples:
            >>> Scenario.from_dict(Scenario(num_users=2).to_dict()).num_users
            2
        """
        stored = {name: value for name, value in self.stored().items() if name not in self._derived}
        return {"format": SCENARIO_FORMAT, **stored}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Scenario":
        """Rebuild a stored scenario.

        Args:
            stored: What `to_dict` returned.

        Returns:
            The scenario.
        """
        values = dict(stored)
        version = values.pop("format", None)
        if version != SCENARIO_FORMAT:
            raise UserError(
                f"the stored scenario has format {version!r}, but this release reads format "
                f"{SCENARIO_FORMAT}: upgrade eh-noma-gym, or store it with Scenario.to_dict"
            )
        if isinstance(values.get("reward"), str):
            values["reward"] = Reward.stored_as(values["reward"])
        return validated(Scenario, values)


def _changed_traffic(earlier: Any, overrides: Mapping[str, Any], dotted: Mapping[str, Any]) -> Any:
    if "traffic" not in overrides:
        return traffic_from(dotted, earlier) if dotted else earlier
    whole = overrides["traffic"]
    if whole is None and dotted:
        raise UserError(f"traffic=None removes the queues, so traffic.{min(dotted)} has no effect: keep one")
    if isinstance(whole, Mapping):
        return traffic_from({**whole, **dotted}, earlier)
    return None if whole is None else traffic_from(dotted, traffic_from(whole, earlier))


def _takes_relays(access: object) -> bool:
    scheme = scheme_named(str(access))
    return scheme is not None and "relay" in scheme.parameters


def _has_distances(channel: object) -> bool:
    return isinstance(channel, FadingChannel) and channel.distance_m is not None


def make_scenario(base: str | Scenario | Mapping[str, Any] = "EHNoma-v0", /, **overrides: Any) -> Scenario:
    """Make a scenario: a checked set of all parameters.

    Args:
        base: What to start from: an id, a `Scenario`, or the dict of `Scenario.to_dict`.
        **overrides: The parameters to change, as for `gym.make`. docs/parameters.md lists them.

    Returns:
        The scenario. Environments, agents and `benchmark` accept it.

    Raises:
        UserError: If a name is unknown, or a value is not allowed.

    Examples:
        >>> make_scenario("EHOma-v0", num_users=2, channel={"snr_db": [5, 15]}).channel.snr_db
        (5.0, 15.0)
    """
    if isinstance(base, Mapping):
        base = Scenario.from_dict(base)
    elif not isinstance(base, Scenario):
        env_id = str(base).removeprefix("eh_noma_gym:")
        if env_id not in PRESETS:
            raise unknown_name("environment id", base, PRESETS)
        base = validated(Scenario, PRESETS[env_id])
    return base.replace(**overrides) if overrides else base
