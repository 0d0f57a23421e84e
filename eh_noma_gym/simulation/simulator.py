"""Copies of one scenario that advance in step. The environments are thin layers over this."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from eh_noma_gym.kernels.jit import unchecked
from eh_noma_gym.kernels.numerics import Floats, Floats32
from eh_noma_gym.kernels.writable import restore
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.simulation.blocks import Block, Blocks
from eh_noma_gym.simulation.outputs import ResultLayout
from eh_noma_gym.simulation.reward import RewardCaller
from eh_noma_gym.slot.engine import Engine, action_space
from eh_noma_gym.slot.parts.columns import Layout
from eh_noma_gym.slot.parts.declaration import State, declared
from eh_noma_gym.slot.results import Results
from eh_noma_gym.slot.transition import REFUSED, play_slots, show_states
from eh_noma_gym.support.errors import ScenarioWarning, UserError

# Together they keep the copies under about 2 GB.
_MOST_COPIES, _MOST_GAINS_IN_ALL = 2**20, 2**23
_TRIAL_SLOTS = 24


class Simulator:
    """`batch_shape` leads the shape of the actions: () for a single environment, else (copies,)."""

    def __init__(self, scenario: Scenario, copies: int, batch_shape: tuple[int, ...]) -> None:
        most = min(_MOST_COPIES, _MOST_GAINS_IN_ALL // scenario.num_gains)
        if copies > most:
            raise UserError(
                f"num_envs={copies} is not allowed: with {scenario.num_users} users, at most {most:,}"
            )
        self.scenario, self._copies, self._batch_shape = scenario, copies, batch_shape
        self._engine, self._blocks = Engine(scenario), Blocks(scenario, copies)
        self._action_space = action_space(scenario)
        self._action_shape = (*batch_shape, *(self._action_space.shape or ()))
        self._gain_shape = (*batch_shape, *scenario.gain_shape)
        self._actions = np.zeros(self._action_shape)
        self._flat_actions = self._actions.reshape(-1)
        self._usual_states = start_states(scenario, {}, copies)
        self._next_block: Block | None = None
        self._row, self._last_row = -1, -1

    def _play(self, *arguments: Any) -> int:
        """Later steps call the compiled code that this one finds: checking the types is a tenth of a step."""
        outcome = play_slots(*arguments)
        self._play = unchecked(play_slots)  # type: ignore[method-assign]
        return outcome

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_play"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore(self, state)
        self._flat_actions = self._actions.reshape(-1)  # a copy of a view is a view no more

    def restarted(
        self, generators: Sequence[np.random.Generator], options: Mapping[str, Any] | None
    ) -> tuple["Simulator", Floats32]:
        """Start an episode: in this simulator or, with other parameters, in a new one."""
        if not options:
            return self, self._restart(generators, {})
        states = declared(self.scenario.parts.values(), State)
        known = [*(each.name for each, _ in states if each.is_option), "parameters"]
        for name in options.keys() - set(known):
            if name == "battery_j":
                raise UserError("on the uplink each device has a battery: use the option batteries_j")
            if str(name).endswith("_batteries_j") and self.scenario.num_batteries == 1:
                raise UserError(f"the option {name} needs users with batteries: set access='cooperative'")
            message = f"reset ignores the option {name!r}: its options are {' and '.join(map(repr, known))}"
            warnings.warn(message, ScenarioWarning, stacklevel=3)
        simulator = self._with_parameters(options["parameters"]) if "parameters" in options else self
        return simulator, simulator._restart(generators, options)

    def _with_parameters(self, parameters: object) -> "Simulator":
        if not isinstance(parameters, Mapping) or not all(isinstance(name, str) for name in parameters):
            raise UserError("the option parameters must be a dict, as in {'harvest.rate': 1.5}")
        scenario = self.scenario.replace(**parameters)
        if action_space(scenario) != self._action_space or Layout(scenario) != Layout(self.scenario):
            raise UserError(
                f"a reset cannot change the spaces, as {', '.join(parameters)} would: make a new environment"
            )
        checked_reward(scenario)  # before anything changes
        return Simulator(scenario, self._copies, self._batch_shape)

    def _restart(self, generators: Sequence[np.random.Generator], options: Mapping[str, Any]) -> Floats32:
        self._states = (
            start_states(self.scenario, options, self._copies) if options else self._usual_states.copy()
        )
        self._blocks.restart(generators)
        self._enter(self._blocks.draw(self._blocks.slots))
        show_states(self._engine.handle, self._states, self._block.observations[0])
        return self._block.observations[0]

    def _enter(self, block: Block) -> None:
        self._block, self._next_block, self._row, self._last_row = block, None, 0, len(block.gains) - 1
        slots = len(block.gains)
        gain_rows = block.gains.reshape(slots, *self._gain_shape)
        for_kernel = map(np.ascontiguousarray, block[:3])
        self._rows: tuple[Any, ...] = (*for_kernel, gain_rows, block.observations.reshape(slots, -1))

    def step(self, actions: Any, results: Results, first_place: int) -> tuple[Floats32, Floats]:
        """Play one slot into `results`. Returns the observations, which are flat, and the gains.

        No array that is handed out is ever read or written again.
        """
        row = self._row
        if row < 0:
            raise UserError("call reset() before step()")
        if getattr(actions, "shape", None) != self._action_shape:
            actions = self.checked(actions)
        try:
            self._actions[...] = actions
        except (TypeError, ValueError):
            self.checked(actions)
        gains, orders, inputs, gain_rows, observation_rows = self._rows
        if row < self._last_row:
            observations = observation_rows[row + 1]
        else:
            # Kept aside until the slot is played, so that a refused action changes nothing.
            self._next_block = self._next_block or self._blocks.draw(self._blocks.slots)
            observations = self._next_block.observations[0].reshape(-1)
        totals, per_user, outage = results
        outcome = self._play(
            self._engine.handle,
            gains,
            orders,
            inputs,
            row,
            self._flat_actions,
            self._states,
            observations,
            totals,
            per_user,
            outage,
            first_place,
        )
        if outcome == REFUSED:
            raise self._refusal()
        if self._next_block is None:
            self._row = row + 1
        else:
            self._enter(self._next_block)
        if outcome:
            self._engine.warn_of_cut_search()
        return observations, gain_rows[row]

    def fork(self, generators: Sequence[np.random.Generator]) -> None:
        """Keep the present slot, and draw all later ones anew."""
        row = self._row
        if row < 0:
            raise UserError("call reset() before fork()")
        ahead = self._last_row - row + (0 if self._next_block is None else len(self._next_block.gains))
        gains, orders, inputs, observations = self._block
        self._blocks.fork(self._blocks.slots_drawn - ahead, inputs[row], generators)
        present = slice(row, row + 1)
        self._enter(Block(gains[present], orders[present], inputs[present], observations[present]))

    def checked(self, actions: Any) -> Floats:
        """The actions as an array, if they have the right shape."""
        shape = self._action_shape
        try:
            array = np.array(actions, np.float64)
        except (TypeError, ValueError):
            raise UserError(f"the action must be an array of numbers with shape {shape}") from None
        if array.shape != shape:
            raise UserError(f"the action has shape {array.shape}, but this scenario takes shape {shape}")
        return array

    def _refusal(self) -> UserError:
        if isinstance(self._action_space, spaces.Box):
            return UserError("the action contains a NaN: every entry must be a number in [-1, 1]")
        return UserError(f"the action is not in {self._action_space}: give whole numbers from 0")


def checked_reward(scenario: Scenario) -> RewardCaller | None:
    """The scenario's reward, if it has one, once it has passed a trial on silent, full and random actions."""
    if scenario.reward is None:
        return None
    caller, layout, space = RewardCaller(scenario), ResultLayout(scenario), action_space(scenario)
    space.seed(0)
    actions = np.array([space.sample() for _ in range(_TRIAL_SLOTS)])
    actions[0], actions[1] = (
        (space.low, space.high) if isinstance(space, spaces.Box) else (0, actions.max(axis=0))
    )
    simulator, results = Simulator(scenario, _TRIAL_SLOTS, (_TRIAL_SLOTS,)), layout.new(_TRIAL_SLOTS)
    simulator.restarted([np.random.default_rng(seed) for seed in range(_TRIAL_SLOTS)], None)
    caller.check(layout, results, simulator.step(actions, results, 0)[1])
    return caller


def start_states(scenario: Scenario, options: Mapping[str, Any], copies: int) -> Floats:
    """One row for each copy."""
    variables = [each for each, _ in declared(scenario.parts.values(), State)]
    if scenario.on_mains and options.get(name := variables[0].name) is not None:
        raise UserError(f"harvest='mains' has no battery, so reset cannot take {name}: leave it out")
    starts = (
        start_of(each, options.get(each.name) if each.is_option else None, copies) for each in variables
    )
    return np.hstack([each.reshape(copies, -1) for each in starts])


def start_of(variable: State, given: Any, copies: int) -> Floats:
    """For each copy, from an option of `reset` if one is given."""
    if given is None:
        return np.full((copies, *variable.shape), variable.start)
    try:
        values = np.full((copies, *variable.shape), given, dtype=np.float64)
    except (TypeError, ValueError):
        each = f"a list of {variable.shape[0]}" if variable.shape else "one for each copy"
        raise UserError(f"the option {variable.name} must be one number, or {each}") from None
    if not np.all((values >= variable.low) & (values <= (1e15 if variable.is_unbounded else variable.high))):
        limits = variable.limits or f"{variable.low} and {variable.high}"
        raise UserError(f"{variable.name}={given} is not allowed: it must lie between {limits}")
    if variable.is_whole and np.any(values % 1.0):
        raise UserError(f"{variable.name}={given} is not allowed: it takes whole numbers")
    return values
