"""Every state that one user's queue can reach, found by running the environment's own rules on it."""

from typing import NamedTuple, cast

import numpy as np

from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot.engine import Engine
from eh_noma_gym.slot.parts import declaration, queues
from eh_noma_gym.slot.state import Slot


class QueueChain(NamedTuple):
    """A state is the length, the age and the waits. What does not bear on the reward is left out of it.

    Attributes:
        most_age, most_wait: Higher ones count as these, which can only raise the reward.
        following: At [whether it sends, state, packets that arrive], the next state.
        info: The keys of the queues' `info`, each in the shape of `following`.
    """

    states: Floats
    most_age: int
    most_wait: int
    following: Integers
    info: dict[str, Floats]


def queue_chain(scenario: Scenario, most_age: int, most_states: int) -> QueueChain | None:
    """None if it has more than `most_states`."""
    traffic, engine = scenario.traffic, Engine(scenario)
    engine.slot.num_users, counts_age = 1, scenario.objective == "age"
    most_age, most_wait = most_age if counts_age else 1, traffic.deadline_slots or most_age * counts_age
    highest = np.array([traffic.room, most_age, *[most_wait] * traffic.room])
    most_new = traffic.room if traffic.kind == "poisson" else 1
    counts = np.arange(float(traffic.kind == "always"), most_new + 1)
    start = [np.ravel(np.asarray(each.start)[0]) for each in queues.declare(scenario).variables[:-1]]  # type: ignore[union-attr]
    numbers, following, infos = {tuple(np.concatenate(start).tolist()): 0}, [], []
    for state in (waiting := list(numbers)):
        rows, info = np.tile(state, (2, counts.size, 1)), np.empty((2, counts.size, len(queues.KEYS)))
        _advance(engine.handle, counts, rows, info)
        for row in map(tuple, np.minimum(rows, highest).reshape(-1, highest.size).tolist()):
            if row not in numbers:
                numbers[row] = len(waiting)
                waiting.append(row)
            following.append(numbers[row])
        infos.append(info)
        if len(waiting) > most_states:
            return None
    moves = cast(Integers, np.reshape(following, (len(waiting), 2, -1)).swapaxes(0, 1))
    named = dict(zip(queues.KEYS, np.transpose(infos, (3, 1, 0, 2)), strict=True))
    return QueueChain(np.array(waiting), most_age, most_wait, moves, named)


@kernel
def _advance(handle: Table[Slot], counts: Floats, rows: Floats, info: Floats) -> None:
    slot, part = handle[0], handle[0].extra_parts[0]
    for sends in range(2):
        for index in range(counts.size):
            slot.served.places[0], slot.served.rates[0] = 0, sends * slot.packet_nats
            declaration.prepare(part, slot, rows[sends, index])
            declaration.advance(part, slot, rows[sends, index], counts[index:], info[sends, index])


def moves_and_rewards(scenario: Scenario, chain: QueueChain, user: int) -> tuple[Floats, Floats]:
    """The user's chance of each count of arrivals, and its mean reward at [whether it sends, state]."""
    traffic, info = scenario.traffic, chain.info
    exceeding = traffic.exceeding_chances(scenario.num_users)[:, user]
    most_new = chain.following.shape[2] - 1
    at_least = np.concatenate([[1.0], exceeding, np.zeros(most_new)])[: most_new + 1]
    chances = -np.diff(at_least, append=0.0)
    beyond_room = exceeding[most_new:].sum() * (traffic.kind == "poisson")
    earned = {
        "throughput": scenario.weights[user] * info["delivered"],
        "delay": info["delivered"] - chain.states[:, :1],
        "age": -info["ages"] / scenario.num_users,
    }[scenario.objective]
    return chances, (earned - traffic.loss_penalty * (info["lost"] + beyond_room)) @ chances
