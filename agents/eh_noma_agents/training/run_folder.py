"""The files of a training run."""

import json
import platform
import shutil
from contextlib import AbstractContextManager
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any

from pydantic import Field

from eh_noma_agents.learned.archive import RUN_FORMAT
from eh_noma_agents.learned.policy_file import POLICY_FILE, newer_format
from eh_noma_agents.training.recipes import Recipe
from eh_noma_gym import UserError
from eh_noma_gym.support.files import sole_writer, write_text
from eh_noma_gym.support.parameters import Parameters, validated

_LIBRARIES = ("eh-noma-gym", "gymnasium", "numba", "numpy", "stable-baselines3", "torch")


class RunSettings(Parameters):
    """What run.json holds."""

    env: str
    scenario: dict[str, Any]
    recipe: Recipe
    seed: int = Field(ge=0, lt=2**32)
    warm_start: str | None = None
    versions: dict[str, str] = Field(default_factory=lambda: _versions())


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.settings = self.path / "run.json"
        self.model = self.path / "model.zip"
        self.normaliser = self.path / "vecnormalize.pkl"
        self.policy = self.path / POLICY_FILE
        self.checkpoints = self.path / "checkpoints"
        self.curve_data = self.path / "curve.csv"
        self.curve_figure = self.path / "curve.png"
        self.tensorboard = self.path / "tensorboard"
        self._lock = self.path / ".lock"

    def read_settings(self) -> RunSettings:
        if not self.settings.is_file():
            raise UserError(f"{self.path} holds no {self.settings.name}: name the folder of a training run")
        try:
            values = json.loads(self.settings.read_bytes())
            version = values.pop("format")
            if version <= RUN_FORMAT:
                return validated(RunSettings, values)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise UserError(
                f"{self.settings} is damaged ({error}): restore it, or start a new run"
            ) from error
        raise newer_format(self.settings, version, RUN_FORMAT)

    def write_settings(self, settings: RunSettings, version: int) -> None:
        values = {"format": version, **settings.stored()}
        write_text(self.settings, json.dumps(values, indent=2) + "\n")

    def has_content(self) -> bool:
        return any(entry != self._lock for entry in self.path.iterdir())

    def check_resumable(self) -> None:
        """Without the checkpoint a run starts from zero, which is right only if it had saved nothing yet."""
        if not self.model.exists() and (self.policy.exists() or any(self.checkpoints.glob("policy-*.npz"))):
            raise UserError(
                f"{self.path} holds a trained policy but no {self.model.name} to resume from: restore that "
                "file, or start a new run in another folder (the policy itself still works)"
            )

    def clear(self) -> None:
        """Remove an earlier run's files, and none of the user's own."""
        for file in (self.model, self.normaliser, self.policy, self.curve_data, self.curve_figure):
            file.unlink(missing_ok=True)
        for folder in (self.checkpoints, self.tensorboard):
            if self.settings.is_file() and folder.is_dir():
                shutil.rmtree(folder)

    def locked(self) -> AbstractContextManager[None]:
        if self.path.is_file():
            raise UserError(f"{self.path} is a file: name a folder for the run")
        return sole_writer(self._lock, "training", [self.checkpoints])


def fresh_folder(parent: Path, name: str) -> Path:
    """Create the first of name-1, name-2, … that does not exist."""
    parent.mkdir(parents=True, exist_ok=True)
    numbers = count(1)
    while True:
        path = parent / f"{name}-{next(numbers)}"
        try:
            path.mkdir()
        except FileExistsError:
            continue
        return path


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions
