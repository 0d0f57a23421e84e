"""The parameters that govern a slot. A `Scenario` adds the processes that feed it."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, SerializeAsAny, field_serializer, field_validator, model_validator

from eh_noma_gym.kernels.jit import python_function
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.battery import drawn_power, radiated_power
from eh_noma_gym.slot.relay_rules import RelayRules
from eh_noma_gym.slot.reward import FAIRNESS_OFFSET, Reward
from eh_noma_gym.slot.state import MAX_EXTRA_PARTS, MAX_USERS
from eh_noma_gym.support.errors import UserError
from eh_noma_gym.support.parameters import ADDED, Parameters

_Floor = Annotated[float, Field(ge=0, le=30)]
_Weight = Annotated[float, Field(ge=0, le=1e6)]
Positive = Annotated[float, Field(gt=0, le=1e15)]
if TYPE_CHECKING:  # code for one battery reads these as numbers, which they are on every downlink
    _PositiveForEach = Any
    _LevelForEach = Any
else:
    _PositiveForEach, _LevelForEach = Positive | tuple[Positive, ...], float | tuple[float, ...] | None
PER_DEVICE = ("battery_max_j", "battery_init_j", "charge_limit_j", "max_power_w")
HARVEST_TIMES = ("always", "before", "after")
TRAFFIC_OBJECTIVES = ("throughput", "delay", "age")
# A scheme refuses all but the default of those that it does not list in its `parameters`.
SCHEME_PARAMETERS = ("max_group_size", "sic_residual", "subchannels", "relay")
_BATTERY_SIZES = ("battery_min_j", "battery_max_j", "battery_init_j", "charge_limit_j")
_BATTERY_LOSSES = ("charge_efficiency", "leakage_per_slot")


def battery_parameters(has_relays: bool) -> tuple[str, ...]:
    """Those that mean nothing on mains power. The losses are those of the relays' batteries too."""
    return _BATTERY_SIZES + _BATTERY_LOSSES * (not has_relays)


def _as_numbers(value: Any) -> Any:
    return np.array(value) if isinstance(value, tuple) else value


def refuse_on_mains(names: Iterable[str]) -> None:
    if given := " and ".join(names):
        raise UserError(f"harvest='mains' has no battery, so it cannot take {given}: leave one of them out")


class Rules(Parameters):
    """The parameters of a slot. The manual's tables are generated from these descriptions.

    Attributes:
        access: How the users share the band: `"noma"`, `"oma"`, `"hybrid"` or `"cooperative"`.
        direction: On the downlink, one transmitter sends to the users. On the uplink, the users send.
        control: What the action is: `"full"`, `"power"`, `"levels"`, `"price"`, `"user_levels"` or
            `"groups"`. With traffic it can also be `"schedule"` or `"layers"`.
        power_levels: The number of powers, including 0 W, under the controls `"levels"`, `"user_levels"` and
            `"groups"`.
        num_users: The number of users, K.
        slot_s: The length of a time slot, Δt.
        max_power_w: The highest transmit power. It limits the radiated power, not the power that the battery
            gives.
        circuit_power_w: The power P_c that the radio's circuits use while it sends. A silent slot uses no
            energy.
        amplifier_efficiency: The efficiency η of the amplifier. To radiate a power P > 0, the battery gives
            P/η + P_c.
        battery_min_j: The lowest battery level. Energy below it cannot be spent.
        battery_max_j: The highest battery level.
        battery_init_j: The level at the start of an episode. `None` is the middle between the lowest and the
            highest level.
        charge_limit_j: The charging limit: the most energy that the battery can store in one slot.
        charge_efficiency: The share of an arrival that reaches the battery.
        leakage_per_slot: The share of the energy above `battery_min_j` that is lost in each slot, after the
            transmission. Only the uplink allows 1.
        min_rate: The rate in bit/s/Hz that a user must get in every slot. A user who misses it is in outage.
        floors_raise_power: If `True`, the environment raises the agent's power until the minimum rates
            ("floors") are met, as far as it can. If `False`, the agent's power decides how many users are
            served.
        outage_penalty: The amount that is subtracted from the reward for each user in outage.
        ordered_shares: Whether the order constraints apply: a stronger user never gets a larger share of the
            power or the band than a weaker user. They never apply with minimum rates.
        objective: What the reward measures. `"sum_rate"` is the sum of the rates. `"min_rate"` is the lowest
            rate, which is 0 if any user is in outage. The other three need traffic, where `"throughput"` is
            the default.
        rate_weights: Each user's weight in the objectives `"sum_rate"` and `"throughput"`. The other
            objectives take no weights.
        reward: A reward that replaces the objective and the penalties: your own function of `info`,
            `"energy_efficiency"` or `"proportional_fair"`.
        max_group_size: The most users who share one band.
        sic_residual: The share ε of a cancelled signal's power that remains as interference, under NOMA and
            hybrid access. 0 is perfect SIC.
        subchannels: The number N of equal subchannels, which fade independently. Hybrid access takes at most
            128. With `None`, a user has one gain on the whole band, and the groups divide the band freely.
        relay: A dict of the parameters below. It changes only those that it names.
        extra_parts: The names of parts of the state that you have added, such as a temperature.
        harvest_time: With `"always"`, a device harvests while it sends. Otherwise a share of the slot is for
            harvesting only, and it comes before or after the sending. The action chooses that share.
        decoding: The order in which NOMA decodes. `"strongest"` starts with the strongest received signal.
            `"fixed"` starts with user 0, then user 1, and so on.
        max_senders: The most devices that send in one slot. If more ask to send, those with the weakest
            received signals stay silent and spend nothing. `None` allows all. It also limits
            `control="schedule"`, on the downlink too. Under `control="layers"` it is the number of layers.
        traffic: A dict of the parameters below. `{}` takes their defaults. With `None` there are no queues,
            and every user always has data.
    """

    access: str = "noma"
    direction: Annotated[Literal["downlink", "uplink"], ADDED] = "downlink"
    control: str = "full"
    power_levels: Annotated[int, ADDED] = Field(default=21, ge=2, le=1024)
    num_users: int = Field(default=4, ge=1, le=MAX_USERS)
    slot_s: Positive = 1.0
    max_power_w: _PositiveForEach = 1.0
    gain_max_db: float | None = None
    circuit_power_w: Annotated[float, ADDED] = Field(default=0.0, ge=0, le=1e15)
    amplifier_efficiency: Annotated[float, ADDED] = Field(default=1.0, gt=0, le=1)

    battery_min_j: float = Field(default=0.0, ge=0)
    battery_max_j: _PositiveForEach = 10.0
    battery_init_j: _LevelForEach = None
    charge_limit_j: _PositiveForEach = 0.5
    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    leakage_per_slot: float = Field(default=0.0, ge=0, le=1)

    min_rate: _Floor | tuple[_Floor, ...] = 0.0
    floors_raise_power: bool = True
    outage_penalty: float = Field(default=0.0, ge=0, le=1e6)
    ordered_shares: Annotated[bool, ADDED] = True
    objective: Annotated[Literal["sum_rate", "min_rate", "throughput", "delay", "age"], ADDED] = "sum_rate"
    rate_weights: Annotated[_Weight | tuple[_Weight, ...], ADDED] = 1.0
    # A `Reward`, which takes the place of the objective and the penalty.
    reward: Annotated[Any, ADDED] = None

    max_group_size: Annotated[int, ADDED] = Field(default=2, ge=1, le=MAX_USERS)
    sic_residual: Annotated[float, ADDED] = Field(default=0.0, ge=0, le=1)
    subchannels: Annotated[int | None, ADDED] = Field(default=None, ge=1, le=MAX_USERS)
    relay: Annotated[RelayRules | None, ADDED] = None
    extra_parts: Annotated[tuple[str, ...], ADDED] = Field(default=(), max_length=MAX_EXTRA_PARTS)

    harvest_time: Annotated[Literal["always", "before", "after"], ADDED] = "always"
    decoding: Annotated[Literal["strongest", "fixed"], ADDED] = "strongest"
    max_senders: Annotated[int | None, ADDED] = Field(default=None, ge=1, le=MAX_USERS)
    # A `Traffic` of processes/traffic.py.
    traffic: Annotated[SerializeAsAny[Any], ADDED] = None

    if TYPE_CHECKING:  # `Scenario` declares these, since the order of its stored fields is fixed
        bandwidth_hz: float | None = None
        observe_time_of_day: bool = False
        recent_harvest_slots: tuple[int, ...] = ()

    @field_validator("min_rate", "rate_weights", *PER_DEVICE, mode="before")
    @classmethod
    def _array_as_list(cls, given: Any) -> Any:
        return given.tolist() if isinstance(given, np.ndarray) else given

    @field_validator("battery_max_j", mode="before")
    @classmethod
    def _is_a_battery(cls, given: Any) -> Any:
        if str(given).lower() in ("0", "0.0", "none", "inf", "infinity"):
            raise UserError(
                f"battery_max_j={given} is not allowed: give a finite size above 0. For a transmitter "
                "without a battery, which may use max_power_w in every slot, set harvest='mains' instead"
            )
        return given

    @field_validator("reward", mode="before")
    @classmethod
    def _as_reward(cls, given: Any) -> Reward | None:
        return None if given is None else Reward.of(given)

    @field_serializer("reward")
    def _name_only(self, reward: Reward | None) -> str | None:
        return None if reward is None else reward.name

    @model_validator(mode="after")
    def _battery_fits(self) -> Self:
        for name in PER_DEVICE:
            if isinstance(getattr(self, name), tuple) and not self.is_uplink:
                raise UserError(
                    f"{name} is a list, but a downlink has one transmitter: give one number, or set "
                    "direction='uplink'"
                )
            self.check_one_for_each_user(name, getattr(self, name))
        if self.leakage_per_slot == 1.0 and not self.is_uplink:
            raise UserError("leakage_per_slot=1 is not allowed on a downlink: it must be less than 1")
        if self.on_mains:
            self._size_for_mains()
        sizes_j, least_j = np.asarray(self.battery_max_j), float(np.min(self.capacity_j))
        if least_j <= 0.0:
            raise UserError(
                f"battery_max_j={sizes_j.min():g} must be above battery_min_j={self.battery_min_j:g}"
            )
        if np.any((self.start_battery_j < self.battery_min_j) | (self.start_battery_j > sizes_j)):
            size = sizes_j.tolist() if sizes_j.ndim else f"{sizes_j:g}"
            raise UserError(
                f"battery_init_j={self.battery_init_j} is not allowed: it must lie between "
                f"battery_min_j={self.battery_min_j:g} and battery_max_j={size}"
            )
        # A device that sends in a share of the slot pays its circuits for that share only.
        if self.circuit_power_w * self.slot_s >= least_j and not self.shares_slot:
            raise UserError(
                f"circuit_power_w={self.circuit_power_w:g} takes more in one slot than the battery's "
                f"{least_j:g} J, so nothing could be sent: lower it or slot_s, or raise battery_max_j"
            )
        return self

    def _size_for_mains(self) -> None:
        """In place of the battery, a store of just what a slot at `max_power_w` draws."""

        def slot_j(top_w: float) -> float:
            drawn_j = self.drawn_w(top_w) * self.slot_s
            while python_function(radiated_power)(self, drawn_j / self.slot_s) < top_w:  # by rounding
                drawn_j = math.nextafter(drawn_j, math.inf)
            return drawn_j

        top_w = self.max_power_w
        size_j = tuple(map(slot_j, top_w)) if isinstance(top_w, tuple) else slot_j(top_w)
        store = {name: Rules.model_fields[name].default for name in battery_parameters(bool(self.relay))}
        store |= dict.fromkeys(("battery_max_j", "battery_init_j", "charge_limit_j"), size_j)
        given = [name for name in store if name in self.model_fields_set]
        refuse_on_mains(name for name in given if getattr(self, name) not in (None, store[name]))
        vars(self).update(store)

    @model_validator(mode="after")
    def _objective_fits(self) -> Self:
        for name in ("min_rate", "rate_weights"):
            self.check_one_for_each_user(name, getattr(self, name))
        if not self.weights.any():
            raise UserError("rate_weights are all 0: give at least one user a weight")
        if self.objective not in ("sum_rate", "throughput") and (self.weights != 1.0).any():
            raise UserError(
                f"objective={self.objective!r} takes no rate_weights, since it is not a sum over the users: "
                "leave one of them out"
            )
        if self.objective in TRAFFIC_OBJECTIVES and self.traffic is None:
            raise UserError(f"objective={self.objective!r} counts packets: give traffic=, as in traffic={{}}")
        if self.objective not in TRAFFIC_OBJECTIVES and self.traffic is not None:
            raise UserError(
                f"objective={self.objective!r} is not allowed with traffic: choose from "
                f"{', '.join(TRAFFIC_OBJECTIVES)}, or give your own as reward="
            )
        return self

    def check_one_for_each_user(self, name: str, value: object) -> None:
        if isinstance(value, tuple) and len(value) != self.num_users:
            raise UserError(
                f"{name} has {len(value)} entries: give one number, or one for each of the "
                f"num_users={self.num_users} users"
            )

    @property
    @abstractmethod
    def max_gain(self) -> float:
        """The paper's γ_max, as a ratio."""

    @property
    @abstractmethod
    def weak_gain(self) -> float:
        """A gain that is low for this scenario."""

    @property
    @abstractmethod
    def on_mains(self) -> bool:
        """Whether the transmitter has mains power. Its battery is then a store that is always full."""

    @property
    def is_uplink(self) -> bool:
        return self.direction == "uplink"

    @property
    def shares_slot(self) -> bool:
        """Whether the action chooses a share of the slot for harvesting, in which nothing is sent."""
        return self.harvest_time != "always"

    @property
    def is_cooperative(self) -> bool:
        """Whether near users forward for far users, from batteries of their own."""
        return self.relay is not None

    @property
    def users_have_batteries(self) -> bool:
        """If not, a slot's whole decision is the power of one transmitter."""
        return self.is_uplink or self.is_cooperative

    @property
    def most_senders(self) -> int:
        """`max_senders`, or all users."""
        return self.max_senders or self.num_users

    @property
    def added_parts(self) -> tuple[str, ...]:
        """The names of the state's parts besides the batteries."""
        return ("traffic",) * (self.traffic is not None) + self.extra_parts

    @property
    def packet_rate(self) -> float:
        """The rate in bit/s/Hz that carries one packet in one slot; 0 without traffic."""
        if self.traffic is None or self.traffic.packet_bits is None:
            return 0.0 if self.traffic is None else float(self.traffic.rate_per_packet)
        return float(self.traffic.packet_bits / ((self.bandwidth_hz or math.nan) * self.slot_s))

    @property
    def start_battery_j(self) -> Any:
        """`battery_init_j`, or the middle of the battery's range. An array if the devices' differ."""
        middle_j = 0.5 * (self.battery_min_j + _as_numbers(self.battery_max_j))
        return middle_j if self.battery_init_j is None else _as_numbers(self.battery_init_j)

    @property
    def capacity_j(self) -> Any:
        """The battery's usable range. An array if the devices' differ."""
        return _as_numbers(self.battery_max_j) - self.battery_min_j

    @property
    def shares_are_ordered(self) -> bool:
        """Whether the paper's order constraints are in force where there are no minimum rates."""
        return self.ordered_shares and not (self.control == "user_levels" or self.is_uplink or self.traffic)

    @property
    def has_overheads(self) -> bool:
        """Whether the mean power that the battery gives differs from the radiated power."""
        return self.circuit_power_w > 0.0 or self.amplifier_efficiency < 1.0 or self.shares_slot

    def drawn_w(self, power_w: float) -> float:
        """What radiating `power_w` takes from the battery."""
        return float(python_function(drawn_power)(self, power_w))

    @property
    def min_rates(self) -> Floats:
        """Each user's minimum rate in bit/s/Hz."""
        return np.full(self.num_users, self.min_rate, dtype=np.float64)

    @property
    def has_floors(self) -> bool:
        return bool(self.min_rates.any())

    @property
    def has_unequal_floors(self) -> bool:
        return bool(np.ptp(self.min_rates) > 0.0)

    @property
    def weights(self) -> Floats:
        """Each user's weight in the reward."""
        return np.full(self.num_users, self.rate_weights, dtype=np.float64)

    @property
    def has_unequal_weights(self) -> bool:
        return bool(np.ptp(self.weights) > 0.0)

    @property
    def objective_is_sum_rate(self) -> bool:
        return self.objective == "sum_rate" and bool((self.weights == 1.0).all())

    @property
    def reward_is_sum_rate(self) -> bool:
        return self.objective_is_sum_rate and not (self.reward_of_silence or self.extra_parts or self.reward)

    @property
    def has_own_reward(self) -> bool:
        """Whether the reward is a user's function, of which neither the unit nor the zero is known."""
        return self.reward is not None and not self.reward.is_ready_made

    @property
    def reward_of_silence(self) -> float:
        """The reward of a slot that serves nobody; NaN if it is not constant. Percentages count from it."""
        if self.reward is not None:
            known = {
                "energy_efficiency": 0.0,
                "proportional_fair": self.num_users * math.log(FAIRNESS_OFFSET),
            }
            return known.get(self.reward.name, math.nan)
        if self.traffic is not None and (self.objective != "throughput" or self.traffic.loss_penalty):
            return math.nan
        return 0.0 - self.outage_penalty * int(np.count_nonzero(self.min_rates))

    @property
    def reward_can_be_negative(self) -> bool:
        """If so, a ratio of two rewards means nothing, and every table shows their difference instead."""
        if self.reward is not None:
            return bool(self.reward.name != "energy_efficiency")
        return not self.reward_of_silence >= 0.0 or bool(self.extra_parts)  # a part may add to the reward
