"""Trained policies: the shipped ones, and users' own."""

import functools
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from eh_noma_agents.core.base import scenario_of
from eh_noma_agents.core.compiled import CompiledAgent
from eh_noma_agents.learned import network, shared_network
from eh_noma_agents.learned.archive import is_model
from eh_noma_agents.learned.policy_file import POLICY_FILE, Header, Policy, choices_in
from eh_noma_agents.learned.preprocessing import Normaliser, check_spaces, prepare
from eh_noma_agents.learned.provenance import Provenance, describe
from eh_noma_agents.learned.saved_model import SavedModel
from eh_noma_agents.learned.translation import Translation
from eh_noma_agents.learned.user_rows import UserRows, has_user_rows
from eh_noma_gym import ENV_IDS, EHEnv, NotCoveredError, Scenario, ScenarioWarning, UserError
from eh_noma_gym.kernels.numerics import Flags, Floats
from eh_noma_gym.simulation.observation import action_space, observation_space

SHIPPED = Path(__file__).with_name("trained")
# Each row of a batch has room for a layer's values, so a large batch goes in parts.
_ROWS_AT_ONCE = 1024

_Shapes = tuple[tuple[int, ...] | None, tuple[int, ...] | None]


def shipped_file(name: str, env_id: str) -> Path:
    """Of the built-in agent `ppo` or `ppo-price`."""
    return SHIPPED / f"{env_id}{name.removeprefix('ppo')}.npz"


class PolicyAgent(CompiledAgent):
    """Plays a `Policy` that is known to fit."""

    decision = staticmethod(network.run_network)

    def __init__(self, env: Any, policy: Policy) -> None:
        super().__init__(env)
        self._adopt(policy, Translation(self.scenario, self.scenario))

    def _adopt(self, policy: Policy, translation: Translation) -> None:
        if policy.header.sharing is None:
            self._network, self._memory_size = network.packed(policy), network.memory_size(policy)
        else:
            self.decision = shared_network.run_shared_network
            self._network = shared_network.packed(policy, UserRows(translation.own))
            self._memory_size = shared_network.memory_size(policy, self.scenario.num_users)
        self.translation, self.chooses_power = translation, translation.is_needed

    def constants(self) -> Floats:
        return np.concatenate([self.translation.constants(), self._network])

    def new_memories(self, rows: int) -> Floats:
        return np.zeros((rows, self._memory_size))

    def act(self, observations: Floats) -> Any:
        starts = range(0, max(len(observations), 1), _ROWS_AT_ONCE)
        parts = [observations[first : first + _ROWS_AT_ONCE] for first in starts]
        return np.concatenate([CompiledAgent.act(self, part) for part in parts])


class LearnedAgent(PolicyAgent):
    """A trained neural network as an agent. It acts without exploration noise.

    A policy that chooses only the power, a power level or the price works under every `control`. With
    traffic, only a policy that chooses the ranks does. A shared network works for any number of users.

    Args:
        env: An environment, an environment id or a `Scenario`.
        source: A run folder or a policy file, neither of which needs torch. Or a stable-baselines3 model
            (.zip), which needs the train extra and is unpickled. The default is the included PPO policy
            whose scenario is closest to this one.
        normaliser: For a stable-baselines3 model that was trained under `VecNormalize`: the file that its
            `save` wrote. It is unpickled too. False says that the model needs none.

    Examples:
        >>> import gymnasium as gym
        >>> from eh_noma_agents import LearnedAgent
        >>> env = gym.make("eh_noma_gym:EHNoma-v0")
        >>> observation, _ = env.reset(seed=0)
        >>> action, _ = LearnedAgent(env).predict(observation)
        >>> action in env.action_space
        True
    """

    _shipped_as = "ppo"

    def __init__(self, env: Any, source: str | Path | None = None, normaliser: Normaliser = None) -> None:
        self.supported_parts = ("batteries", "traffic") if source is None else None
        CompiledAgent.__init__(self, env)
        self.source, name = source, str(source or self._shipped_as)
        self._model: SavedModel | None = None
        self._state: Any = None
        self._starts: Flags | None = None
        path = None if source is None else policy_path(Path(source))
        if path is not None and is_model(path):
            self._model = model = SavedModel(path)
            header, shapes = model.header, (model.observation_space.shape, model.action_space.shape)
            self.translation = self._translating(name, header, shapes)
            own = self.translation.own
            check_spaces(model, name, self.observation_space, action_space(own))
            _, self._normalise, self.note = prepare(model, EHEnv(own), normaliser)
        elif normaliser is not None:
            raise UserError("normaliser is for a stable-baselines3 .zip: a policy file holds its own")
        else:
            policy = self._closest_shipped() if path is None else Policy.load(path)
            header = policy.header
            self._adopt(policy, self._translating(name, header, _shapes(policy)))
        own = self.translation.own
        if source is None:  # a table says once that built-in agents do not know a `reward=`
            own = own.replace(reward=None)
        if header is not None:
            origin = Provenance.of(header)
            self.note = "; ".join(note for note in (origin.note(own), self.translation.note) if note)
            if origin.changes(own):
                warnings.warn(f"{name} was {self.note}", ScenarioWarning, stacklevel=2)

    @property
    def plays_blocks(self) -> bool:
        return self._model is None and super().plays_blocks

    def act(self, observations: Floats) -> Any:
        if self._model is None:
            return super().act(observations)
        # A recurrent model's state has one column for each row of the batch.
        if self._state is not None and self._state[0].shape[1] != len(observations):
            self._state = None
        seen = observations.astype(np.float32)
        seen = seen if self._normalise is None else self._normalise(seen)
        actions, self._state = self._model.predict(seen, self._state, self._starts)
        self._starts = None
        return self.translation(observations, actions)

    def reset(self, seed: int | None = None) -> None:
        self._state, self._starts = None, None

    def forget(self, rows: Flags) -> None:
        self._starts = rows

    def _translating(self, name: str, header: Header | None, shapes: _Shapes | None) -> Translation:
        if header is None:
            return Translation(self.scenario, self.scenario)
        origin = Provenance.of(header)
        own = origin.as_trained(self.scenario)
        if misfit := _misfit(own, shapes, header, origin):
            raise UserError(f"{name} {misfit}: use the scenario that it was trained on, or train anew")
        return Translation(self.scenario, own, header.price_range)

    def _closest_shipped(self) -> Policy:
        files = [shipped_file(self._shipped_as, env_id) for env_id in ENV_IDS]
        shipped = [_load_shipped(file) for file in files if file.is_file()]
        if not shipped:
            raise NotCoveredError(f"{files[0]} is missing: reinstall eh-noma-gym")
        wanted, misfits = shipped[0][1].as_trained(self.scenario), []
        for policy, origin in sorted(shipped, key=lambda each: each[1].distance(wanted)):
            own = origin.as_trained(self.scenario)
            misfits.append(_misfit(own, _shapes(policy), policy.header, origin))
            if not misfits[-1]:
                return policy
        raise NotCoveredError(
            f"no shipped policy fits: the closest {misfits[0]}; train one with eh-noma train"
        )


class LearnedPriceAgent(LearnedAgent):
    """The agent `ppo-price`: a trained network chooses the price of power.

    The power then maximises rate − price × power, as in the paper's policy. The agent takes the included
    policy whose scenario is closest to this one.

    Args:
        env: An environment, an environment id or a `Scenario`, without traffic.

    Examples:
        >>> from eh_noma_agents import LearnedPriceAgent
        >>> LearnedPriceAgent("EHNoma-v0").note.startswith("chooses only the price")
        True
    """

    _shipped_as = "ppo-price"

    def __init__(self, env: Any) -> None:
        if scenario_of(env).traffic is not None:
            raise NotCoveredError("ppo-price sets prices, which are not allowed with traffic: take ppo")
        super().__init__(env)


@functools.cache
def _load_shipped(file: Path) -> tuple[Policy, Provenance]:
    policy = Policy.load(file)
    return policy, Provenance.of(policy.header)


def _shapes(policy: Policy) -> _Shapes | None:
    """None if it plays any number of users."""
    return None if policy.header.sharing else policy.shapes


def _misfit(scenario: Scenario, shapes: _Shapes | None, header: Header, origin: Provenance) -> str:
    if shapes is None:
        return _other_rows(scenario, header, origin)
    return _other_shapes(scenario, shapes, origin) or _other_choices(scenario, header)


def _other_rows(scenario: Scenario, header: Header, origin: Provenance) -> str:
    assert header.sharing is not None
    if other_columns := origin.other_columns(scenario, is_shared=True):
        return f"was trained with {other_columns}, so its entries mean something else here"
    if not has_user_rows(scenario):
        return "needs a row for each user, which only the uplink and scenarios with traffic have"
    own, needed = header.sharing, UserRows(scenario).sharing(header.sharing.sees_others)
    if own == needed:
        return ""
    sees_the_same = (own.own_columns, own.common_columns) == (needed.own_columns, needed.common_columns)
    what = "gives other actions" if sees_the_same else "takes other observations"
    return f"{what} than this scenario has (it was trained with {describe(origin.changes(scenario))})"


def _other_shapes(scenario: Scenario, shapes: _Shapes, origin: Provenance) -> str:
    """Equal shapes are not enough: two users with unequal minimum rates fill as many columns as four."""
    needed = observation_space(scenario).shape, action_space(scenario).shape
    other_columns = origin.other_columns(scenario)
    if shapes == needed:
        return other_columns and f"was trained with {other_columns}, so its entries mean something else here"
    takes = f"takes observations of shape {shapes[0]} and gives actions of shape {shapes[1]}"
    cause = f" (it was trained with {other_columns})" if other_columns else ""
    return f"{takes}, but this scenario has {needed[0]} and {needed[1]}{cause}"


def _other_choices(scenario: Scenario, header: Header) -> str:
    if header.choices == (needed := choices_in(action_space(scenario))):
        return ""
    return f"has {list(header.choices)} choices in its entries, but this scenario has {list(needed)}"


def policy_path(source: Path) -> Path:
    if source.is_dir() and not (source / POLICY_FILE).is_file():
        raise UserError(f"{source} holds no {POLICY_FILE}: name the folder of one run of eh-noma train")
    if not source.exists():
        raise UserError(f"{source} does not exist: name a run folder, a policy file or a model's .zip")
    return source / POLICY_FILE if source.is_dir() else source
