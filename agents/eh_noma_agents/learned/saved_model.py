"""The policy inside a .zip of any algorithm of stable-baselines3 or sb3-contrib. It is unpickled."""

import base64
import inspect
import json
import platform
import re
import zipfile
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from eh_noma_agents.learned.archive import A_MODEL, checkpoint_state, reading
from eh_noma_agents.learned.numpy_1 import entries_of_numpy_2
from eh_noma_agents.learned.policy_file import Header
from eh_noma_agents.learned.provenance import Provenance
from eh_noma_gym import UserError
from eh_noma_gym.support.errors import require
from eh_noma_gym.support.parameters import validated

# The rest is for learning. Its schedules are bytecode, which crashes any other version of Python.
_NEEDED = ("policy_class", "policy_kwargs", "observation_space", "action_space", "use_sde")
LAST_OBSERVATIONS = ("_last_obs", "_last_original_obs")


class SavedModel:
    """Has the `predict`, the spaces and the last observations of the model that was saved.

    Attributes:
        header, provenance: Known for the checkpoint of a run, which also brings its own normaliser.
    """

    def __init__(self, path: Path) -> None:
        require("stable_baselines3", "train")
        from stable_baselines3.common.save_util import load_from_zip_file

        self.name, state = str(path), checkpoint_state(path)
        self.header: Header | None = None
        self.provenance: Provenance | None = None
        with reading(path, A_MODEL):
            used, unused = _split_entries(path)
            given = dict.fromkeys(unused) | entries_of_numpy_2(used)
            data, weights, _ = load_from_zip_file(path, custom_objects=given, device="cpu")
            assert data is not None
            self.observation_space: gym.Space[Any] = data["observation_space"]
            self.action_space: gym.Space[Any] = data["action_space"]
            vars(self).update({name: data[name] for name in LAST_OBSERVATIONS if name in data})
            if "buffer_size" in data:
                self.buffer_size = 0
            self.policy = _new_policy(data)
            self.policy.load_state_dict(weights["policy"])
            self._takes_masks = "action_masks" in inspect.signature(self.policy.predict).parameters
            if state:
                self.header = header = validated(Header, state["header"])
                self._mean, variance = (np.array(state["obs_rms"][key]) for key in ("mean", "var"))
                self._std, self._limit = np.sqrt(variance + state["epsilon"]), header.observation_clip
                self.provenance = Provenance.of(header)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        takes_masks = action_masks is not None and self._takes_masks
        masks = {"action_masks": action_masks} if takes_masks else {}
        action, state = self.policy.predict(observation, state, episode_start, deterministic, **masks)
        return action, state

    def normalise(self, observations: Any) -> Any:
        """With the statistics inside a run's checkpoint."""
        return np.clip((observations - self._mean) / self._std, -self._limit, self._limit).astype(np.float32)


def _split_entries(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The stored entries that playing uses, and the names of the others."""
    with zipfile.ZipFile(path) as archive:
        entries = json.loads(archive.read("data"))
        system = archive.read("system_info.txt").decode() if "system_info.txt" in archive.namelist() else ""
    saved_by = re.search(r"Python: (\d+\.\d+)", system)
    if saved_by and saved_by[1] != ".".join(platform.python_version_tuple()[:2]):
        for name in _NEEDED:
            entry = entries.get(name)
            if isinstance(entry, dict) and b"CodeType" in base64.b64decode(entry.get(":serialized:", "")):
                raise UserError(
                    f"the {name} of {path} holds code of Python {saved_by[1]}, which this Python cannot run: "
                    f"use Python {saved_by[1]}, or move those classes into a module and save the model again"
                )
    used = {name: entry for name, entry in entries.items() if name in (*_NEEDED, *LAST_OBSERVATIONS)}
    return used, [name for name in entries if name not in used]


def _new_policy(data: dict[str, Any]) -> Any:
    """As each algorithm builds its own."""
    from stable_baselines3.common.policies import ActorCriticPolicy

    cls, keywords = data["policy_class"], dict(data.get("policy_kwargs") or {})
    if issubclass(cls, ActorCriticPolicy):
        keywords["use_sde"] = data.get("use_sde", False)
    inits = [vars(base)["__init__"] for base in cls.__mro__[:-1] if "__init__" in vars(base)]
    takes_schedule = any("lr_schedule" in inspect.signature(init).parameters for init in inits)
    schedule = [lambda _progress: 0.0] * takes_schedule
    return cls(data["observation_space"], data["action_space"], *schedule, **keywords)
