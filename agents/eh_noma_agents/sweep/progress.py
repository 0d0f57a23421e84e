"""How long jobs take: a guess that orders them, and the time left as they end."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import timedelta

from eh_noma_agents.sweep.job import Job, Training

# Rough, and in units of one plain slot. Only their order matters for long.
_COST_OF_BUILDING = {"optimal": 60_000, "lyapunov-tuned": 100_000, "index": 100_000, "aloha": 100_000}
_COST_OF_A_PPO_STEP = 0.5
_COST_OF_AN_OFF_POLICY_STEP = 50.0
_SEEDS_THAT_DOUBLE_A_SLOT = 64


def guessed_cost(job: Job) -> float:
    playing = job.slots * (1.0 + job.seeds / _SEEDS_THAT_DOUBLE_A_SLOT)
    if isinstance(job.agent, Training):
        step_cost = _COST_OF_A_PPO_STEP if job.agent.recipe["algo"] == "ppo" else _COST_OF_AN_OFF_POLICY_STEP
        return playing + job.agent.recipe["steps"] * step_cost
    if job.needs.modules or job.needs.installed:  # a user's agent plays one seed at a time
        return playing + job.slots * job.seeds
    return playing + _COST_OF_BUILDING.get(_kind(job), 0)


class TimeLeft:
    """Corrects the guesses by what each kind of job has taken so far."""

    def __init__(self, jobs: Iterable[Job], clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._started = clock, clock()
        self._left: Counter[str] = Counter()
        self._done: Counter[str] = Counter()
        self._milliseconds: Counter[str] = Counter()
        for job in jobs:
            self._left[_kind(job)] += round(guessed_cost(job))

    def finish(self, job: Job, seconds: float | None) -> None:
        """`seconds` is None for a job that ended early, which says nothing of the others."""
        kind, cost = _kind(job), round(guessed_cost(job))
        self._left[kind] -= cost
        if seconds is not None:
            self._done[kind] += cost
            self._milliseconds[kind] += round(1000 * seconds) + 1

    def __str__(self) -> str:
        if not self._done:
            return "time left unknown"
        usual = self._milliseconds.total() / self._done.total()
        measured = {kind: self._milliseconds[kind] / cost for kind, cost in self._done.items()}
        work = sum(cost * measured.get(kind, usual) for kind, cost in self._left.items())
        # The ratio of the clock to the workers' time accounts for their number, which a cluster may change.
        seconds = work * (self._clock() - self._started) / self._milliseconds.total()
        return f"about {timedelta(seconds=round(seconds))} left"


def _kind(job: Job) -> str:
    agent = job.agent
    return f"train {agent.recipe['algo']}" if isinstance(agent, Training) else agent.partition("[")[0]
