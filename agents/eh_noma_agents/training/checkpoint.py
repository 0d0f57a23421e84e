"""A run's checkpoint: a stable-baselines3 .zip, with the normaliser's statistics and the curve added."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from eh_noma_agents.learned.archive import STATE_MEMBER, checkpoint_state, reading
from eh_noma_agents.learned.policy_file import Header
from eh_noma_agents.training.models import Model
from eh_noma_gym.support.files import atomic_path

_STATISTICS = ("obs_rms", "ret_rms")
_MOMENTS = ("mean", "var", "count")


def save_checkpoint(
    path: Path, model: Model, normaliser: VecNormalize, header: Header, curve: list[Any]
) -> None:
    state: dict[str, Any] = {"format": header.format, "header": header.stored(), "curve": curve}
    state["epsilon"] = normaliser.epsilon
    for name in _STATISTICS:
        state[name] = {key: np.asarray(getattr(getattr(normaliser, name), key)).tolist() for key in _MOMENTS}
    with atomic_path(path) as scratch:
        model.save(scratch)
        with zipfile.ZipFile(scratch, "a") as archive:
            archive.writestr(STATE_MEMBER, json.dumps(state))


def restore_checkpoint(path: Path, model: Model, normaliser: VecNormalize) -> list[Any]:
    """Load into a model of the same recipe, without unpickling. Returns the learning curve so far."""
    with reading(path, "a checkpoint of this run"):
        state = checkpoint_state(path)
        _, parameters, variables = load_from_zip_file(path, load_data=False, device="cpu")
        model.set_parameters(parameters)
        for name, value in (variables or {}).items():
            getattr(model, name).data = value.data
        for name in _STATISTICS:
            for key in _MOMENTS:
                setattr(getattr(normaliser, name), key, np.array(state[name][key]))
        model.num_timesteps = state["header"]["steps"]
        return list(state["curve"])
