"""stable-baselines3's .zip: as a run's checkpoint, and as an agent."""

import json
import pickle
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from eh_noma_agents.learned.policy_file import Header, newer_format
from eh_noma_agents.learned.provenance import Provenance
from eh_noma_agents.training.models import Model
from eh_noma_agents.training.run_folder import RUN_FORMAT
from eh_noma_gym import UserError
from eh_noma_gym.files import atomic_path
from eh_noma_gym.numerics import Floats
from eh_noma_gym.parameters import validated

# One more member of the archive, which stable-baselines3 ignores: one rename then stores a whole checkpoint.
_STATE = "eh_noma.json"
_STATISTICS = ("obs_rms", "ret_rms")
_MOMENTS = ("mean", "var", "count")


def save_checkpoint(
    path: Path, model: Model, normaliser: VecNormalize, header: Header, curve: list[Any]
) -> None:
    state = {"format": RUN_FORMAT, "header": header.model_dump(mode="json"), "curve": curve}
    state["epsilon"] = normaliser.epsilon
    for name in _STATISTICS:
        state[name] = {key: np.asarray(getattr(getattr(normaliser, name), key)).tolist() for key in _MOMENTS}
    with atomic_path(path) as scratch:
        model.save(scratch)
        with zipfile.ZipFile(scratch, "a") as archive:
            archive.writestr(_STATE, json.dumps(state))


def restore_checkpoint(path: Path, model: Model, normaliser: VecNormalize) -> list[Any]:
    """Load into a model of the same recipe, without unpickling. Returns the learning curve so far."""
    with _reading(path, "a checkpoint of this run"):
        state = _state(path)
        _, parameters, variables = load_from_zip_file(path, load_data=False, device="cpu")
        model.set_parameters(parameters)
        for name, value in (variables or {}).items():
            getattr(model, name).data = value.data
        for name in _STATISTICS:
            for key in _MOMENTS:
                setattr(getattr(normaliser, name), key, np.array(state[name][key]))
        model.num_timesteps = state["header"]["steps"]
        return list(state["curve"])


class SavedModel:
    """Maps a batch of observations to the actions of a PPO, A2C, SAC, TD3 or DDPG model."""

    def __init__(self, path: Path, normaliser: str | Path | None) -> None:
        self.provenance: Provenance | None = None
        self._normalise: Any = np.asarray
        with _reading(path, "a stable-baselines3 model of PPO, A2C, SAC, TD3 or DDPG"):
            state = _state(path)
            with zipfile.ZipFile(path) as archive:
                keys = json.loads(archive.read("data")).keys()
            # A2C has PPO's kind of policy, and DDPG is a TD3.
            algorithm = SAC if "target_entropy" in keys else TD3 if "policy_delay" in keys else PPO
            self._model = algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1})
            if state:
                header = validated(Header, state["header"])
                mean, variance = (np.array(state["obs_rms"][key]) for key in ("mean", "var"))
                std, limit = np.sqrt(variance + state["epsilon"]), header.observation_clip
                self._normalise = lambda observations: np.clip((observations - mean) / std, -limit, limit)
                self.provenance = Provenance.of(header)
        self.shapes = self._model.observation_space.shape, self._model.action_space.shape
        if normaliser is not None:
            self._normalise = self._read_normaliser(Path(normaliser)).normalize_obs
        elif not state and self._saw_normalised_observations():
            raise UserError(
                f"{path} was trained on normalised observations: name the file of VecNormalize.save too, "
                f"as in {path}[normaliser=vecnormalize.pkl]"
            )

    def __call__(self, observations: Floats) -> Any:
        return self._model.predict(self._normalise(observations).astype(np.float32), deterministic=True)[0]

    def _read_normaliser(self, path: Path) -> VecNormalize:
        with path.open("rb") as file, _reading(path, "a file of VecNormalize.save"):
            normaliser: VecNormalize = pickle.load(file)
            shape = normaliser.observation_space.shape
        if shape != self.shapes[0]:
            raise UserError(
                f"{path} is for shape {shape}, but the model takes {self.shapes[0]}: name its own"
            )
        return normaliser

    def _saw_normalised_observations(self) -> bool:
        """The archive has no flag for it, but keeps the last observation, and ours lie within [0, 1]."""
        last = self._model._last_obs
        return isinstance(last, np.ndarray) and bool(last.min() < 0.0 or last.max() > 1.0)


def _state(path: Path) -> dict[str, Any]:
    """What `save_checkpoint` added; nothing for a plain model."""
    with zipfile.ZipFile(path) as archive:
        state: dict[str, Any] = json.loads(archive.read(_STATE)) if _STATE in archive.namelist() else {}
    if state and state["format"] > RUN_FORMAT:
        raise newer_format(path, state["format"], RUN_FORMAT)
    return state


@contextmanager
def _reading(path: Path, expected: str) -> Iterator[None]:
    try:
        yield
    except UserError:
        raise
    except Exception as error:  # zipfile, pickle and torch each have errors of their own
        cause = " ".join(str(error).split())[:120]
        raise UserError(
            f"{path} is damaged or is not {expected} ({cause}): restore it, or name another"
        ) from error
