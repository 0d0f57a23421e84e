"""Replaying arrays and recordings: from an offset, resampled to the slot length, wrapping around."""

import warnings
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Field, field_serializer, field_validator

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Integers, Keys
from eh_noma_gym.processes.harvested import Shareable
from eh_noma_gym.processes.recording import DAY_S, Recording
from eh_noma_gym.processes.streams import uniforms
from eh_noma_gym.support.errors import ScenarioWarning

Start = Literal["random"] | int


class ArrayReplay(Shareable):
    """Linear gains of shape (slots, K) or (slots, K, N), or joules of shape (slots,).

    Attributes:
        values: The array, with one row for each slot.
        start: The row at which every episode starts. With `"random"`, the seed chooses it.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)

    kind: Literal["array"] = "array"
    values: np.ndarray
    start: Literal["random"] | Annotated[int, Field(ge=0)] = 0

    @field_validator("values", mode="before")
    @classmethod
    def _own_checked_copy(cls, values: Any) -> Floats:
        try:
            array = None if np.iscomplexobj(values) else np.array(values, dtype=np.float64, order="C")
        except (TypeError, ValueError):
            array = None
        if array is None or array.ndim == 0 or array.size == 0:
            raise ValueError("it must be a rectangular array of real numbers with at least one row")
        bad = np.argwhere(~((array >= 0.0) & (array < 1e100)))
        if len(bad):
            raise ValueError(
                f"row {bad[0][0]} holds {str(array[tuple(bad[0])]).replace('nan', 'NaN')}, "
                "but values must be finite and at least 0 (gains are linear, not dB)"
            )
        array.flags.writeable = False
        return array

    @field_serializer("values")
    def _as_lists(self, values: Floats) -> list[Any]:
        return values.tolist()

    @property
    def independent(self) -> bool:
        return bool((self.values == self.values[0]).all())

    def __eq__(self, other: object) -> bool:
        same_start = isinstance(other, ArrayReplay) and (self.start, self.shared) == (
            other.start,
            other.shared,
        )
        return same_start and np.array_equal(self.values, other.values)  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash((self.values.tobytes(), self.start))


class Replay:
    """A source over recordings whose columns stand side by side. Each has an offset of its own."""

    def __init__(
        self, recordings: Sequence[Recording], slot_s: float, start: Start, scale: float = 1.0
    ) -> None:
        self.slot_s, self.start, self.scale = slot_s, start, scale
        distinct = {id(recording): recording for recording in recordings}
        tracks = {key: _Track(recording, slot_s) for key, recording in distinct.items()}
        self.tracks = [tracks[id(recording)] for recording in recordings]

    def __call__(self, keys: Keys) -> "ReplaySampler":
        return ReplaySampler(self, keys)

    def __deepcopy__(self, _memo: object) -> "Replay":
        return self  # it never changes, and may be large


class _Track:
    def __init__(self, recording: Recording, slot_s: float) -> None:
        self.recording = recording
        self.values = np.require(recording.values, np.float64, ["C", "W"])
        self.sums = np.vstack([np.zeros_like(self.values[:1]), np.cumsum(self.values, axis=0)])
        self.samples_per_slot = slot_s / recording.step_s
        self.whole_slots = max(int(len(self.values) / self.samples_per_slot), 1)
        # A jump of whole strides keeps the time of day, if the recording has one and spans days.
        day_slots = DAY_S / slot_s
        has_days = recording.time_of_day_s is not None and 1.0 < day_slots <= 0.5 * self.whole_slots
        self.stride_slots = day_slots if has_days else 1.0


class ReplaySampler:
    def __init__(self, replay: Replay, keys: Keys) -> None:
        self._replay = replay
        if replay.start == "random":
            lengths = np.array([track.whole_slots for track in replay.tracks])
            offsets = uniforms(keys, -1, 1, len(lengths))[0] * lengths
        else:
            offsets = np.full((keys.size, len(replay.tracks)), replay.start)
        self._offsets = np.ascontiguousarray(offsets.T, dtype=np.int64)

    def draw(self, first_slot: int, slots: int) -> Floats:
        tracks = self._replay.tracks
        out = np.empty((slots, self._offsets.shape[1], sum(track.values.shape[1] for track in tracks)))
        column = 0
        for track, offsets in zip(tracks, self._offsets, strict=True):
            first_slots = offsets + first_slot
            if track.samples_per_slot == 1.0:
                _copy_rows(track.values, first_slots, column, out)
            else:
                _resample(track.values, track.sums, track.samples_per_slot, first_slots, column, out)
            column += track.values.shape[1]
        out *= self._replay.scale
        return out

    def fork(self, next_slot: int, keys: Keys) -> None:
        """A recording has no law to draw from, so the replay jumps to another place in it."""
        tracks = self._replay.tracks
        if self._replay.start == "random":
            draws = uniforms(keys, -1, 1, len(tracks))[0].T
            for track, offsets, own in zip(tracks, self._offsets, draws, strict=True):
                strides = 1.0 + np.floor(own * max(track.whole_slots // track.stride_slots - 1.0, 0.0))
                offsets += np.rint(strides * track.stride_slots).astype(np.int64)
        elif any(np.ptp(track.values, axis=0).any() for track in tracks):
            message = "a fork knows the true future of a replay with a fixed start: set its start to 'random'"
            warnings.warn(message, ScenarioWarning, stacklevel=2)

    def align_days(self, count: int) -> None:
        """In each run of `count` copies, move all to the first one's time of day, on days of their own."""
        track, offsets = self._replay.tracks[0], self._offsets[0].reshape(-1, count)
        if track.recording.time_of_day_s is not None:
            stride = track.stride_slots if track.stride_slots > 1.0 else np.inf  # too short for other days
            days = np.round((offsets - offsets[:, :1]) / stride)
            offsets[:] = offsets[:, :1] + np.rint(days * track.stride_slots).astype(np.int64)
            offsets += track.whole_slots * (offsets < 0)

    def clock_s(self, first_slot: int, slots: int) -> Floats | None:
        """The recording's own time of day at the start of each slot, if it has one: (slots, copies)."""
        track = self._replay.tracks[0]
        if track.recording.time_of_day_s is None:
            return None
        out = np.empty((slots, self._offsets.shape[1]))
        times_s = np.require(track.recording.time_of_day_s, np.float64, ["C", "W"])
        first_slots = self._offsets[0] + first_slot
        if track.samples_per_slot == 1.0:
            _copy_rows(times_s.reshape(-1, 1), first_slots, 0, out.reshape(slots, -1, 1))
        else:
            _read_clock(times_s, track.recording.step_s, track.samples_per_slot, first_slots, out)
        return out


@inlined
def _locate(position: float, samples: int) -> tuple[float, int, float]:
    """A position, counted in samples, as full laps, a sample, and a fraction of that sample."""
    whole = np.floor(position)
    laps = np.floor(whole / samples)
    return laps, int(whole - laps * samples), position - whole


@kernel
def _copy_rows(values: Floats, first_slots: Integers, column: int, out: Floats) -> None:
    """One sample for each slot. Going copy by copy reads a long recording in runs, not at random."""
    samples, columns = values.shape
    for copy in range(first_slots.size):
        row = first_slots[copy] % samples
        for slot in range(out.shape[0]):
            for k in range(columns):
                out[slot, copy, column + k] = values[row, k]
            row = row + 1 if row + 1 < samples else 0


@kernel
def _resample(
    values: Floats, sums: Floats, samples_per_slot: float, first_slots: Integers, column: int, out: Floats
) -> None:
    """Each slot gets the mean over the time that it covers, which conserves energy."""
    samples, columns = values.shape
    for slot in range(out.shape[0]):
        for copy in range(first_slots.size):
            _laps, first, skipped = _locate((first_slots[copy] + slot) * samples_per_slot, samples)
            if skipped + samples_per_slot <= 1.0:
                for k in range(columns):
                    out[slot, copy, column + k] = values[first, k]
                continue
            laps, last, taken = _locate(first + skipped + samples_per_slot, samples)
            for k in range(columns):
                whole = laps * sums[samples, k] + (sums[last, k] - sums[first, k])
                total = whole + taken * values[last, k] - skipped * values[first, k]
                out[slot, copy, column + k] = max(total, 0.0) / samples_per_slot


@kernel
def _read_clock(
    times_s: Floats, step_s: float, samples_per_slot: float, first_slots: Integers, out: Floats
) -> None:
    for slot in range(out.shape[0]):
        for copy in range(first_slots.size):
            _laps, sample, fraction = _locate((first_slots[copy] + slot) * samples_per_slot, times_s.size)
            out[slot, copy] = times_s[sample] + fraction * step_s
