"""Trained policies: the shipped ones, and users' own."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from eh_noma_agents.core.base import Agent
from eh_noma_agents.learned.archive import is_model
from eh_noma_agents.learned.policy_file import POLICY_FILE, Policy
from eh_noma_agents.learned.preprocessing import Normaliser, check_spaces, prepare
from eh_noma_agents.learned.provenance import Provenance
from eh_noma_agents.learned.saved_model import SavedModel
from eh_noma_gym import ENV_IDS, EHEnv, NotCoveredError, ScenarioWarning, UserError
from eh_noma_gym.numerics import Flags, Floats

SHIPPED = Path(__file__).with_name("trained")


class LearnedAgent(Agent):
    """A trained network, played without exploration noise.

    Args:
        source: A run folder or a policy file, which need numpy alone, or a stable-baselines3 model (.zip),
            which needs the train extra and is unpickled. By default the shipped PPO policy whose scenario
            is closest to this one.
        normaliser: For a stable-baselines3 model that was trained under `VecNormalize`: the file that its
            `save` wrote. It is unpickled too. False says that the model needs none.
    """

    def __init__(self, env: Any, source: str | Path | None = None, normaliser: Normaliser = None) -> None:
        super().__init__(env)
        self.source = source
        self._shapes = self.observation_space.shape, self.action_space.shape
        self._policy: Callable[[Floats], Any]
        self._memory: Any = None
        self._starts: Flags | None = None
        path = None if source is None else _policy_path(Path(source))
        if path is not None and is_model(path):
            self._model = model = SavedModel(path)
            if (origin := model.provenance) is not None:
                self._check_fit(
                    str(source), (model.observation_space.shape, model.action_space.shape), origin
                )
            check_spaces(model, str(source), self.observation_space, self.action_space)
            _, self._normalise, self.note = prepare(model, EHEnv(self.scenario), normaliser)
            self._policy = self._ask_model
        elif normaliser is not None:
            raise UserError("normaliser is for a stable-baselines3 .zip: a policy file holds its own")
        else:
            self._policy = policy = self._closest_shipped() if path is None else Policy.load(path)
            origin = Provenance.of(policy.header)
            self._check_fit(str(source), policy.shapes, origin)
        if origin is not None:
            self.note = origin.note(self.scenario)
            if origin.changes(self.scenario):
                warnings.warn(f"{source or 'ppo'} was {self.note}", ScenarioWarning, stacklevel=2)

    def act(self, observations: Floats) -> Any:
        return self._policy(observations)

    def reset(self, seed: int | None = None) -> None:
        self._memory, self._starts = None, None

    def forget(self, rows: Flags) -> None:
        self._starts = rows

    def _ask_model(self, observations: Floats) -> Any:
        """A recurrent model's memory has one column for each row of the batch."""
        if self._memory is not None and self._memory[0].shape[1] != len(observations):
            self._memory = None
        seen = observations.astype(np.float32)
        seen = seen if self._normalise is None else self._normalise(seen)
        actions, self._memory = self._model.predict(seen, self._memory, self._starts)
        self._starts = None
        return actions

    def _closest_shipped(self) -> Policy:
        files = [SHIPPED / f"{env_id}.npz" for env_id in ENV_IDS]
        policies = [Policy.load(file) for file in files if file.is_file()]
        origins = {policy: Provenance.of(policy.header) for policy in policies}
        policies.sort(key=lambda policy: origins[policy].distance(self.scenario))
        for policy in policies:
            if not self._misfit(policy.shapes, origins[policy]):
                return policy
        misfit = self._misfit(policies[0].shapes, origins[policies[0]])
        raise NotCoveredError(f"no shipped policy fits: the closest {misfit}; train one with eh-noma train")

    def _check_fit(self, name: str, shapes: Any, origin: Provenance | None) -> None:
        if misfit := self._misfit(shapes, origin):
            raise UserError(f"{name} {misfit}: use the scenario that it was trained on, or train anew")

    def _misfit(self, shapes: Any, origin: Provenance | None) -> str:
        """Equal shapes are not enough: two users with unequal floors fill as many columns as four without."""
        other_columns = "" if origin is None else origin.other_columns(self.scenario)
        if shapes == self._shapes and not other_columns:
            return ""
        return (
            f"takes observations of shape {shapes[0]} and gives actions of shape {shapes[1]}, "
            f"{'and' if shapes == self._shapes else 'but'} this scenario has {self._shapes[0]} and "
            f"{self._shapes[1]}" + (f" (it was trained with {other_columns})" if other_columns else "")
        )


def _policy_path(source: Path) -> Path:
    if source.is_dir() and not (source / POLICY_FILE).is_file():
        raise UserError(f"{source} holds no {POLICY_FILE}: name the folder of one run of eh-noma train")
    if not source.exists():
        raise UserError(f"{source} does not exist: name a run folder, a policy file or a model's .zip")
    return source / POLICY_FILE if source.is_dir() else source
