"""What `traffic=` takes: how packets arrive at the users, and what their queues do with them."""

import math
import os
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, field_serializer, field_validator, model_validator

from eh_noma_gym.kernels.numerics import Floats, Keys
from eh_noma_gym.processes.recording import Recording
from eh_noma_gym.processes.replay import Replay
from eh_noma_gym.processes.sampler import Source
from eh_noma_gym.processes.streams import uniforms
from eh_noma_gym.support.errors import UserError
from eh_noma_gym.support.parameters import Parameters, validated

MOST_PACKETS, MOST_DEADLINE_SLOTS = 256, 1024
_Chance = Annotated[float, Field(ge=0, le=1)]
_Rate = Annotated[float, Field(ge=0, le=100)]
# The fields that only one kind has, the first of which names it.
_OWN_FIELDS = {"bernoulli": ("probability",), "poisson": ("rate",), "array": ("values", "start")}
_OF_QUEUES = ("buffer", "drop", "deadline_slots")


class Traffic(Parameters):
    """The data packets of each user. docs/traffic.md explains the model.

    Attributes:
        kind: How packets arrive. `probability`, `rate` and `values` each imply their kind. With `"always"`, a
            fresh packet replaces the old one in every slot.
        probability: For `"bernoulli"`: the probability that a user gets a packet in a slot.
        rate: For `"poisson"`: the mean number of packets that a user gets in a slot.
        values: For `"array"`: the numbers of packets, with the shape (slots, K), or a `.npy` file of them.
            After the last row, the first row follows.
        start: For `"array"`: the row at which every episode starts. With `"random"`, the seed chooses it.
        rate_per_packet: The rate in bit/s/Hz that carries one packet in one slot.
        packet_bits: The size of a packet, in place of `rate_per_packet`. That rate is then `packet_bits` /
            (`bandwidth_hz` × `slot_s`).
        max_per_slot: The most packets that a user can deliver in a slot. `None` means no limit.
        buffer: The most packets that a user's queue can hold.
        drop: Which packet is lost when one arrives at a full queue.
        deadline_slots: The number of slots in which a packet may be sent. After them it is lost. `None` means
            no deadline.
        loss_penalty: The amount that is subtracted from the reward for each lost packet.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)

    kind: Literal["bernoulli", "poisson", "always", "array"] = "bernoulli"
    probability: _Chance | tuple[_Chance, ...] = 0.4
    rate: _Rate | tuple[_Rate, ...] = 0.4
    values: np.ndarray | None = None
    start: Literal["random"] | Annotated[int, Field(ge=0)] = 0
    rate_per_packet: float = Field(default=1.0, ge=1e-6, le=30)
    packet_bits: float | None = Field(default=None, gt=0)
    max_per_slot: int | None = Field(default=1, ge=1)
    buffer: int = Field(default=16, ge=1, le=MOST_PACKETS)
    drop: Literal["newest", "oldest"] = "newest"
    deadline_slots: int | None = Field(default=None, ge=1, le=MOST_DEADLINE_SLOTS)
    loss_penalty: float = Field(default=0.0, ge=0, le=1e6)

    @field_validator("probability", "rate", mode="before")
    @classmethod
    def _array_as_list(cls, given: Any) -> Any:
        return given.tolist() if isinstance(given, np.ndarray) else given

    @field_validator("values", mode="before")
    @classmethod
    def _own_checked_copy(cls, given: Any) -> Floats | None:
        if given is None:
            return None
        try:
            is_file = isinstance(given, str | os.PathLike)
            counts = np.array(np.load(given) if is_file else given, dtype=np.float64, order="C")
        except OSError as error:
            raise UserError(f"traffic.values: cannot read {given}: {error.strerror}") from None
        except (TypeError, ValueError, EOFError):
            counts = np.empty(0)
        if counts.ndim != 2 or counts.size == 0:
            raise UserError(
                "traffic.values must be an array of packet counts with shape (slots, num_users), or a .npy "
                "file that holds one"
            )
        for row, user in np.argwhere(~((counts >= 0.0) & (counts <= 1e9) & (counts == np.floor(counts))))[:1]:
            raise UserError(
                f"traffic.values holds {counts[row, user]:g} in row {row}, but a count of packets must be a "
                "whole number from 0"
            )
        counts.flags.writeable = False
        return counts

    @field_serializer("values")
    def _as_lists(self, values: Floats | None) -> list[Any] | None:
        return None if values is None else values.astype(np.int64).tolist()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in _foreign_fields(self.kind):
            if not np.array_equal(getattr(self, name), Traffic.model_fields[name].default):
                raise UserError(f"traffic.{name} has no effect with traffic.kind={self.kind!r}: leave it out")
        if self.kind == "array" and self.values is None:
            raise UserError("traffic.kind='array' needs traffic.values, of shape (slots, num_users)")
        if self.packet_bits is not None and self.rate_per_packet != 1.0:
            raise UserError(
                "traffic.packet_bits and traffic.rate_per_packet both set a packet's size: give one"
            )
        return self

    @property
    def independent(self) -> bool:
        return self.values is None or bool((self.values == self.values[0]).all())

    @property
    def mean_packets(self) -> Floats:
        """That arrive in a slot: one number, or one for each user."""
        if self.values is not None:
            return np.asarray(self.values.mean(axis=0))
        return np.asarray({"bernoulli": self.probability, "poisson": self.rate}.get(self.kind, 1.0))

    @property
    def room(self) -> int:
        """The most packets that a queue can ever hold."""
        if self.kind == "always":
            return 1
        each_slot = (
            math.inf if self.kind == "poisson" else 1 if self.values is None else max(self.values.max(), 1)
        )
        return int(min(self.buffer, each_slot * (self.deadline_slots or math.inf)))

    def source(self, slot_s: float, users: int) -> Source:
        if self.values is not None:
            return Replay([Recording(self.values, slot_s)], slot_s, self.start)
        return partial(_Counts, self.exceeding_chances(users))

    def exceeding_chances(self, users: int) -> Floats:
        """Shape (counts, users): the chance that a slot brings more than 0, 1, 2, … packets."""
        means = np.full(users, self.mean_packets)
        if self.kind != "poisson":
            return means[None]
        counts = np.arange(1.0, means.max() + 9.0 * math.sqrt(means.max()) + 12.0)
        chances = np.exp(-means) * np.cumprod(means / counts[:, None], axis=0)
        return np.cumsum(chances[::-1], axis=0)[::-1].copy()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Traffic) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[object, ...]:
        return tuple(
            (each.shape, each.tobytes()) if isinstance(each, np.ndarray) else each for _, each in self
        )


def _foreign_fields(kind: str) -> list[str]:
    others = [name for owner, names in _OWN_FIELDS.items() if owner != kind for name in names]
    return others + list(_OF_QUEUES if kind == "always" else ())


def traffic_from(given: Any, earlier: Traffic | None = None) -> Traffic:
    """A dict, or the name of a kind, changes only what it names of `earlier`."""
    if isinstance(given, Traffic):
        return given
    fields = {"kind": given} if isinstance(given, str) else given
    if not isinstance(fields, Mapping):
        raise UserError("traffic must be a dict, as in {'probability': 0.3} or {'values': counts}")
    implied = (kind for kind, names in _OWN_FIELDS.items() if fields.get(names[0]) is not None)
    kind = fields.get("kind") or next(implied, earlier.kind if earlier else "bernoulli")
    dropped = _foreign_fields(str(kind))
    if fields.keys() & {"packet_bits", "rate_per_packet"}:  # either gives way to the other
        dropped += ["packet_bits", "rate_per_packet"]
    inherited = {name: value for name, value in earlier or () if name not in dropped}
    return validated(Traffic, {**inherited, **fields, "kind": kind}, "traffic.")


class _Counts:
    def __init__(self, exceeding_chances: Floats, keys: Keys) -> None:
        self._chances, self._keys = exceeding_chances, keys

    def draw(self, first_slot: int, slots: int) -> Floats:
        drawn = uniforms(self._keys, first_slot, slots, self._chances.shape[1])
        counts = (drawn < self._chances[0]).astype(np.float64)
        for chances in self._chances[1:]:
            if not (has_more := drawn < chances).any():
                break
            counts += has_more
        return counts

    def fork(self, next_slot: int, keys: Keys) -> None:
        self._keys = keys
