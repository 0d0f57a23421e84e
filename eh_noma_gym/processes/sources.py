"""From a validated model to the source that draws it. Files are read here."""

import math
import warnings
from functools import partial

import numpy as np

from eh_noma_gym.processes.catalogue import Channel, Harvest
from eh_noma_gym.processes.custom import CustomModel, CustomSampler
from eh_noma_gym.processes.drops import start_fading
from eh_noma_gym.processes.fading import FadingChannel
from eh_noma_gym.processes.gain_range import clipped_share
from eh_noma_gym.processes.harvested import RadioHarvest
from eh_noma_gym.processes.mains import Mains
from eh_noma_gym.processes.packets import MarkovHarvest, PacketSampler, PoissonHarvest
from eh_noma_gym.processes.recording import Recording
from eh_noma_gym.processes.replay import ArrayReplay, Replay
from eh_noma_gym.processes.sampler import Several, Source
from eh_noma_gym.processes.textbook import BernoulliHarvest, ContinuousHarvest, TextbookSampler
from eh_noma_gym.support.errors import ScenarioWarning

# The paper's own cap clips 4%.
_MUCH_CLIPPING = 0.1
_FEW_SLOTS, _LITTLE_VARIANCE = 10, 1 / 3


def channel_source(
    model: Channel,
    slot_s: float,
    num_users: int,
    max_gain: float,
    bandwidth_hz: float | None = None,
    per_user: tuple[int, ...] = (),
) -> Source:
    """`per_user` is the shape of one user's gains. They are drawn flat, user after user."""
    if isinstance(model, FadingChannel):
        # With a link budget the user has not seen the SNRs, so a cap of their own may be far too low.
        share = 0.0 if model.distance_m is None else clipped_share(model, bandwidth_hz, max_gain)
        if share > _MUCH_CLIPPING:
            message = f"gain_max_db clips {share:.0%} of a user's gains: raise it, or set it to None"
            warnings.warn(message, ScenarioWarning, stacklevel=2)
        return partial(start_fading, model, slot_s, num_users, bandwidth_hz, per_user=math.prod(per_user))
    if isinstance(model, CustomModel):
        return partial(CustomSampler, model.model, (num_users, *per_user))
    if isinstance(model, ArrayReplay):
        recordings = [Recording(model.values.reshape(len(model.values), -1), slot_s)]
    else:
        recordings = model.recordings(slot_s, num_users, bandwidth_hz)
    _warn_if_flattened("channel", recordings, slot_s)
    too_strong = sum(int((recording.values > max_gain * (1 + 1e-9)).sum()) for recording in recordings)
    if too_strong:
        share = too_strong / sum(recording.values.size for recording in recordings)
        found = f"{share:.2%} of the replayed gains exceed gain_max_db and are clipped"
        warnings.warn(f"{found}: raise it to keep them", ScenarioWarning, stacklevel=2)
    return Replay(recordings, slot_s, model.start)


def harvests_source(model: Harvest, slot_s: float, count: int, leads: bool) -> Source:
    """`count` harvests side by side, or one column if all share it. `Several` explains `leads`."""
    has_columns = isinstance(model, ArrayReplay) and model.values.ndim == 2
    is_one = has_columns or getattr(model, "shared", False)
    return partial(Several, harvest_source(model, slot_s), 1 if is_one else count, leads)


def harvest_source(model: Harvest, slot_s: float) -> Source:
    if isinstance(model, PoissonHarvest | MarkovHarvest):
        return partial(PacketSampler, model)
    if isinstance(model, BernoulliHarvest | ContinuousHarvest | Mains):
        return partial(TextbookSampler, model)
    assert not isinstance(model, RadioHarvest), "it follows from the gains, and is not drawn"
    if isinstance(model, CustomModel):
        return partial(CustomSampler, model.model, ())
    if isinstance(model, ArrayReplay):
        return Replay([Recording(model.values.reshape(len(model.values), -1), slot_s)], slot_s, model.start)
    recordings = [model.recording(slot_s)]
    _warn_if_flattened("harvest", recordings, slot_s)
    return Replay(recordings, slot_s, model.start, scale=slot_s)


def _warn_if_flattened(role: str, recordings: list[Recording], slot_s: float) -> None:
    """A slot gets the mean of its samples. That keeps a harvest's energy, but not a channel's fading."""
    for recording in recordings:
        values, step_s = recording.values, recording.step_s
        if slot_s <= 1.001 * step_s:
            continue
        found, per_slot = "", round(slot_s / step_s)
        if (length_s := len(values) * step_s) < _FEW_SLOTS * slot_s:
            found = f"lasts only {length_s:g} s, so it hardly changes between slots of {slot_s:g} s"
        elif role == "channel":
            slots = values[: len(values) // per_slot * per_slot].reshape(-1, per_slot, values.shape[1])
            is_flattened = slots.mean(axis=1).var(axis=0) < _LITTLE_VARIANCE * values.var(axis=0)
            if np.any(np.ptp(values, axis=0) * is_flattened):
                found = f"loses most of its fading, since each slot is the mean of {per_slot:,} samples"
        if found:
            fix = f"to replay each sample, set slot_s={step_s:g}"
            if role == "channel":
                fix += ". A random harvest is given for each slot, so scale it to keep its mean power"
            warnings.warn(f"the {role}'s file {found}: {fix}", ScenarioWarning, stacklevel=3)
            return
