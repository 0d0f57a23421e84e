"""One device of a trained policy with network="local", as a member of a `Team`."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.learned.agent import LearnedAgent
from eh_noma_agents.learned.policy_file import Policy
from eh_noma_gym import Scenario, UserError
from eh_noma_gym.kernels.numerics import Floats32
from eh_noma_gym.multiagent.roles import Roles


class Device(NamedTuple):
    """From a device's own observation to its own action. All other devices' columns are left at 0."""

    agent: LearnedAgent
    roles: Roles
    name: str

    def __call__(self, observation: Floats32) -> Any:
        joint = np.zeros(self.agent.observation_space.shape, np.float32)
        joint[self.roles.columns[self.name]] = observation
        action = self.agent.predict(joint)[0][self.roles.entries[self.name]]
        return action.reshape(self.roles.action_spaces[self.name].shape or ())


class LocalPolicy:
    """A policy file whose network sees no other device."""

    def __init__(self, file: Path) -> None:
        sharing = Policy.load(file).header.sharing
        if sharing is None or sharing.sees_others:
            raise UserError(
                f"{file} needs the whole observation, so it is no member of a Team: score it as one agent, "
                "or train with recipe.network='local'"
            )
        self._file = file
        self._agent: LearnedAgent | None = None

    def device(self, scenario: Scenario, name: str) -> Device:
        if self._agent is None or self._agent.scenario is not scenario:
            self._agent = LearnedAgent(scenario, self._file)
        if self._agent.translation.is_needed:
            raise UserError(
                f"{self._file} decides alone only under the control and the scale of its training"
            )
        return Device(self._agent, Roles(scenario), name)
