"""From a validated model to the source that draws it. Files are read here."""

import warnings
from functools import partial

from eh_noma_gym.errors import ScenarioWarning
from eh_noma_gym.processes.catalogue import Channel, Harvest
from eh_noma_gym.processes.custom import CustomModel, CustomSampler
from eh_noma_gym.processes.fading import FadingChannel, FadingSampler
from eh_noma_gym.processes.packets import MarkovHarvest, PacketSampler, PoissonHarvest
from eh_noma_gym.processes.recording import Recording
from eh_noma_gym.processes.replay import ArrayReplay, Replay
from eh_noma_gym.processes.sampler import Source


def channel_source(model: Channel, slot_s: float, num_users: int, max_gain: float) -> Source:
    if isinstance(model, FadingChannel):
        return partial(FadingSampler, model, slot_s, num_users)
    if isinstance(model, CustomModel):
        return partial(CustomSampler, model.model, (num_users,))
    if isinstance(model, ArrayReplay):
        recordings = [Recording(model.values, slot_s)]
    else:
        recordings = model.recordings(slot_s, num_users)
    too_strong = sum(int((recording.values > max_gain * (1 + 1e-9)).sum()) for recording in recordings)
    if too_strong:
        share = too_strong / sum(recording.values.size for recording in recordings)
        message = (
            f"{share:.2%} of the replayed gains exceed gain_max_db and are clipped: raise it to keep them"
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    return Replay(recordings, slot_s, model.start)


def harvest_source(model: Harvest, slot_s: float) -> Source:
    if isinstance(model, PoissonHarvest | MarkovHarvest):
        return partial(PacketSampler, model)
    if isinstance(model, CustomModel):
        return partial(CustomSampler, model.model, ())
    if isinstance(model, ArrayReplay):
        return Replay([Recording(model.values[:, None], slot_s)], slot_s, model.start)
    return Replay([model.recording(slot_s)], slot_s, model.start, scale=slot_s)
