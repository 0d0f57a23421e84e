"""Sample paths: the gains and arrivals that a seed brings, whatever the agent does."""

import math
import zlib
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from gymnasium.utils import seeding

from eh_noma_gym.kernels.numerics import Floats, Keys
from eh_noma_gym.processes.catalogue import Channel
from eh_noma_gym.processes.drops import at_snrs, drop_snrs_db, noise_power_w
from eh_noma_gym.processes.fading import FadingChannel
from eh_noma_gym.processes.recording import DAY_S
from eh_noma_gym.processes.sampler import SideBySide, Source, clock_of, second_keys
from eh_noma_gym.processes.sources import channel_source, harvest_source, harvests_source
from eh_noma_gym.scenario.model import Scenario, make_scenario
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.parts.declaration import RandomInput, declared
from eh_noma_gym.support.errors import UserError, check_whole_number, errors_within


class SamplePath(NamedTuple):
    """The gains and the energy arrivals of one episode, as `sample_path` returns them.

    Attributes:
        gains: The gains as ratios, with the shape (slots, *`Scenario.gain_shape`). The users are not sorted.
        arrivals_j: The energy that arrives in each slot. On the uplink it has one column for each device, and
            is what a device gets if it harvests for the whole slot.

    Examples:
        >>> from eh_noma_gym import sample_path
        >>> gains, arrivals_j = sample_path("EHNoma-v0", seed=0, slots=10)
        >>> gains.shape, arrivals_j.shape
        ((10, 4), (10,))
    """

    gains: Floats
    arrivals_j: Floats


class PathWithInputs(SamplePath):
    """It still unpacks into two. Each further random input is an attribute, with one row for each slot."""


RelayPath = PathWithInputs  # the name in earlier pickles


def radio_energy_j(scenario: Scenario) -> float:
    """What a whole slot of a radio harvest brings for each unit of a device's gain."""
    noise_w = noise_power_w(scenario.channel, scenario.bandwidth_hz or math.nan)
    return float(scenario.harvest.efficiency * scenario.harvest.source_w * noise_w * scenario.slot_s)


class Paths:
    """Draws the paths of several copies, block after block."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._max_gain = scenario, scenario.max_gain
        scheme, slot_s, band_hz = scheme_of(scenario), scenario.slot_s, scenario.bandwidth_hz
        source = partial(channel_source, slot_s=slot_s, max_gain=self._max_gain, bandwidth_hz=band_hz)
        per_user = scheme.gains_per_user(scenario)
        self._channel_source = source(scenario.channel, num_users=scenario.num_users, per_user=per_user)
        if links := scheme.links(scenario):
            with errors_within(links.owner):
                own_source = source(cast(Channel, links.channel), num_users=links.size)
            self._channel_source = partial(SideBySide, self._channel_source, own_source)
        self._input_sources: list[tuple[Source, np.uint64]] = []
        self._widths, self._radio_j = [], 0.0
        inputs = declared(scenario.parts.values(), RandomInput)
        for (each, places), model in zip(inputs, scenario.input_models, strict=True):
            role = each.process if isinstance(each.process, str) else ""
            role, width = role if role in scenario.processes else "", places.stop - places.start
            if model.kind == "radio":
                if role != "harvest":
                    raise UserError(f"{each.name} cannot come by radio: only the devices' harvest can")
                self._radio_j = radio_energy_j(scenario)
                continue
            with errors_within(role.rpartition(".")[0] if role else each.name):
                if model is scenario.traffic:
                    draw = model.source(slot_s, width)
                elif each.shape:
                    draw = harvests_source(model, slot_s, width, leads=role == "harvest")
                else:
                    draw = harvest_source(model, slot_s)
            stream = np.uint64(0 if role else zlib.crc32(each.name.encode()) << 32 | 1)
            self._input_sources.append((draw, stream))
            self._widths.append(width)

    def restart(self, generators: Sequence[np.random.Generator]) -> None:
        """Start an episode. It takes two numbers from each generator, however long it lasts."""
        self._keys = _episode_keys(generators)
        self.rewind()

    def rewind(self) -> None:
        """Start the same episode again."""
        channel_keys, harvest_keys = self._keys
        self._channel = self._channel_source(channel_keys)
        self._inputs = [source(harvest_keys ^ stream) for source, stream in self._input_sources]
        self.next_slot = 0

    def draw(self, slots: int) -> tuple[Floats, Floats, Floats | None]:
        """The gains and the parts' inputs, each (slots, copies, values), and any observed time of day."""
        first_slot = self.next_slot
        gains = self._channel.draw(first_slot, slots)
        np.minimum(gains, self._max_gain, out=gains)
        inputs = [gains * self._radio_j] if self._radio_j else []
        for sampler, width in zip(self._inputs, self._widths, strict=True):
            drawn = sampler.draw(first_slot, slots).reshape(slots, gains.shape[1], -1)
            inputs.append(drawn if drawn.shape[2] == width else drawn.repeat(width, axis=2))
        self.next_slot += slots
        clock_s = self._clock_s(first_slot, slots) if self._scenario.observe_time_of_day else None
        return gains, inputs[0] if len(inputs) == 1 else np.dstack(inputs), clock_s

    def fork(self, next_slot: int, generators: Sequence[np.random.Generator]) -> None:
        """Go on at `next_slot` with other randomness. What has a memory must be drawn up to there."""
        channel_keys, harvest_keys = _episode_keys(generators)
        self._channel.fork(next_slot, channel_keys)
        for sampler, (_, stream) in zip(self._inputs, self._input_sources, strict=True):
            sampler.fork(next_slot, harvest_keys ^ stream)
        self.next_slot = next_slot

    def _clock_s(self, first_slot: int, slots: int) -> Floats:
        own = None if self._radio_j else clock_of(self._inputs[0], first_slot, slots)
        if own is not None:
            return own
        # Where the harvest has no clock, an episode starts at midnight.
        numbers = np.arange(first_slot, first_slot + slots, dtype=np.float64)
        return numbers[:, None] * self._scenario.slot_s % DAY_S


def _episode_keys(generators: Sequence[np.random.Generator]) -> tuple[Keys, Keys]:
    """For each copy, the key of its channel and that of its harvest."""
    keys = np.array([generator.bit_generator.random_raw(2) for generator in generators])
    return keys[:, 0].copy(), keys[:, 1].copy()


def _generator(seed: int) -> np.random.Generator:
    check_whole_number("seed", seed, 0)
    return seeding.np_random(int(seed))[0]


def draw_episode(scenario: Scenario, seed: int, slots: int) -> tuple[Floats, Floats]:
    """The gains and the parts' inputs after `reset(seed=seed)`, each with one row for each slot."""
    paths = Paths(scenario)
    paths.restart([_generator(seed)])
    gains, inputs, _ = paths.draw(slots)
    return gains[:, 0], inputs[:, 0]


def sample_path(scenario: Scenario | str, seed: int, slots: int) -> SamplePath:
    """Draw the gains and the arrivals that the episode after `reset(seed=seed)` will have.

    Args:
        scenario: A `Scenario` or an id.
        seed: The seed of the episode.
        slots: The number of slots to draw.

    Returns:
        A `SamplePath`. With relays it also has the attribute `relay_arrivals_j`, and with traffic `packets`.

    Examples:
        >>> sample_path("EHNoma-v0", seed=0, slots=100).gains.shape
        (100, 4)
    """
    check_whole_number("slots", slots, 1)
    scenario = make_scenario(scenario)
    gains, inputs = draw_episode(scenario, seed, slots)
    named = {
        each.name: np.ascontiguousarray(inputs[:, columns]).reshape(slots, *each.shape)
        for each, columns in declared(scenario.parts.values(), RandomInput)
    }
    fields = gains.reshape(slots, *scenario.gain_shape), named.pop("arrivals_j")
    if not named:
        return SamplePath(*fields)
    path = PathWithInputs(*fields)
    vars(path).update(named)
    return path


def episode_scenario(scenario: Scenario | str, seed: int) -> Scenario:
    """Keep the users' distances and shadowing of one episode for all episodes.

    Args:
        scenario: A `Scenario` or an id.
        seed: The seed of that episode.

    Returns:
        A scenario with one `channel.snr_db` for each user, and the same cap on the gains. The seed has the
        same sample path in both scenarios. Charging by radio needs distances, so there each user gets one
        distance instead. A scenario without distances and shadowing is returned unchanged.

    Examples:
        >>> from eh_noma_gym import make_scenario
        >>> cell = make_scenario(bandwidth_hz=1e6, channel={"distance_m": {"min": 35, "max": 500}})
        >>> len(episode_scenario(cell, seed=0).channel.snr_db)
        4
    """
    scenario, (channel_keys, _) = make_scenario(scenario), _episode_keys([_generator(seed)])
    drops = {"channel": (scenario.num_users, channel_keys)}
    if links := scheme_of(scenario).links(scenario):
        drops[f"{links.owner}.channel"] = (links.size, second_keys(channel_keys))
    kept, band_hz, by_radio = {}, scenario.bandwidth_hz, scenario.harvest.kind == "radio"
    for role, channel in scenario.processes.items():
        if isinstance(channel, FadingChannel) and (channel.distance_m is not None or channel.shadowing_db):
            snrs_db = drop_snrs_db(channel, band_hz, *drops[role])[0]
            kept[role] = at_snrs(channel, band_hz, snrs_db) if by_radio else channel.around(snrs_db.tolist())
    return scenario.replace(**kept, gain_max_db=scenario.cap_db) if kept else scenario
