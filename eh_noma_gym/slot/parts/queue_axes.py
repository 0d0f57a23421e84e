"""How much of the queues' state decides the rewards: the axes on which the general solver models it."""

from collections.abc import Collection
from typing import Any

import numpy as np

from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.parts.declaration import Axis
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.support.errors import NotCoveredError

_MOST_QUEUES, _LONGEST_SLOTS = 8192, 500


def declare(rules: Rules, keys: Collection[str]) -> list[Axis]:
    """A queue is its length, unless its packets' waits matter. Ages count only if the reward reads them."""
    traffic, users, room = rules.traffic, rules.num_users, rules.traffic.room
    reads_ages = rules.objective == "age" if rules.reward is None else "ages" in keys
    is_full = traffic.kind == "always"
    has_open_waits = (reads_ages or "delays" in keys) and not (is_full or traffic.deadline_slots)
    if has_open_waits and room > 1:
        raise NotCoveredError(
            "the general solver cannot model ages or delays if several packets wait without a limit: set "
            "traffic.deadline_slots, traffic.buffer=1 or traffic.kind='always'"
        )
    slots = _slots(growth=1 / 32 if users == 1 and is_full else 1 / 8 if users == 1 else 1 / 3)
    axes = []
    for user in range(users):
        waits = range(2 * users + user * room, 2 * users + (user + 1) * room)
        if traffic.deadline_slots:
            axes.append(Axis("queue", [user, *waits], _all_queues(traffic)))
        elif not is_full:
            axes.append(Axis("queue", [user], np.arange(room + 1.0)))
        axes += [Axis("wait", waits, np.append([-1.0, 0.0], slots), is_open=True)] * has_open_waits
        axes += [Axis("age", [users + user], slots, is_open=True)] * reads_ages
    return axes


def _slots(growth: float) -> Floats:
    """Every whole number at first, and then ever fewer."""
    slots = [1]
    while (last := slots[-1]) < _LONGEST_SLOTS:
        slots.append(last + max(int(growth * last * (1.0 + last / 64.0)), 1))
    return np.array(slots, np.float64)


def _all_queues(traffic: Any) -> Floats:
    """With a deadline: each queue's length, and then its row of waits."""
    room = traffic.room
    together = 1 if traffic.kind == "bernoulli" else room
    queues: list[list[int]] = [[]]
    for wait in reversed(range(traffic.deadline_slots)):
        queues = [own + [wait] * new for own in queues for new in range(min(together, room - len(own)) + 1)]
        if len(queues) > _MOST_QUEUES:
            raise NotCoveredError(
                f"the general solver takes at most {_MOST_QUEUES:,} states of one queue, and this has more: "
                "lower traffic.deadline_slots or traffic.buffer"
            )
    return np.array([[len(own), *own] + [-1] * (room - len(own)) for own in queues], np.float64)
