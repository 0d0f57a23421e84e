"""Interleaved timing, and a measured figure beside its target."""

import math
import statistics
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

K = TypeVar("K")


class Figure(NamedTuple):
    measure: str
    value: float
    detail: str = ""
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def is_met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        limits = (("≥", self.at_least), ("≤", self.at_most))
        target = " ".join(f"{sign} {limit:g}" for sign, limit in limits if math.isfinite(limit))
        value = f"{self.value:.3g}" if self.value < 1000 else f"{self.value:,.0f}"
        return f"| {self.measure} | {value} | {target}{'' if self.is_met else ' MISSED'} | {self.detail} |"


def seconds_of(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def median_seconds(jobs: Mapping[K, Callable[[], object]], rounds: int) -> dict[K, float]:
    """The jobs take turns, so that a slow spell of the machine hits them all. A first round warms up."""
    times = [{name: seconds_of(job) for name, job in jobs.items()} for _ in range(rounds + 1)][1:]
    return {name: statistics.median(each[name] for each in times) for name in jobs}
