"""What the single and the vector environment have in common."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from eh_noma_gym.kernels.numerics import Floats32
from eh_noma_gym.scenario import Scenario, make_scenario
from eh_noma_gym.scenario.caveats import warn_of_caveats
from eh_noma_gym.simulation.reward import RewardCaller
from eh_noma_gym.simulation.simulator import Simulator
from eh_noma_gym.support.errors import UnexpectedKeywordError, UnknownParameterError, UserError


class BaseEnv:
    """Holds a simulator, and with it the scenario in force."""

    _simulator: Simulator
    _reward: RewardCaller | None

    @property
    def scenario(self) -> Scenario:
        """The current parameters. `reset(options={"parameters": {...}})` changes them."""
        return self._simulator.scenario

    @scenario.setter
    def scenario(self, _scenario: Scenario) -> None:
        raise UserError(
            "scenario cannot be assigned: pass reset(options={'parameters': {...}}), or make a new one"
        )

    def _start_simulator(
        self,
        base: str | Scenario | Mapping[str, Any],
        parameters: Mapping[str, Any],
        batch_shape: tuple[int, ...],
    ) -> None:
        try:
            scenario = make_scenario(base, **parameters)
        except UnknownParameterError as error:
            if error.name not in parameters:
                raise
            raise UnexpectedKeywordError(f"unexpected keyword argument {error.name!r}; {error}") from None
        warn_of_caveats(scenario)
        self._simulator = Simulator(scenario, math.prod(batch_shape), batch_shape)
        self._adopt_scenario()

    def _adopt_scenario(self) -> None:
        """Called whenever the scenario is new."""

    def _start_episode(
        self, generators: Sequence[np.random.Generator], options: Mapping[str, Any] | None
    ) -> Floats32:
        earlier = self._simulator
        self._simulator, observations = earlier.restarted(generators, options)
        if self._simulator is not earlier:
            warn_of_caveats(self.scenario)
            self._adopt_scenario()
        return observations

    def _forked(self, generators: Sequence[np.random.Generator], replaced: dict[int, object]) -> Self:
        """A deep copy with another future. `replaced` stands in for the objects with these ids."""
        shared = {id(each): each for each in (self.scenario, self._reward)}
        forked = copy.deepcopy(self, shared | replaced)
        forked._simulator.fork(generators)
        return forked
