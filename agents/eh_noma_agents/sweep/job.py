"""One unit of work, and what comes of it. Both are plain data, and the same wherever the job runs."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal

from eh_noma_agents.sweep.digests import value_digest
from eh_noma_agents.sweep.inputs import Needs
from eh_noma_gym.support.parameters import Parameters

METRICS = ("sum_rate", "reward", "outage_rate", "power_w", "wasted_j", "fairness")
# Only an oracle whose schedule is not exact has this one.
BOUND = "reward_bound"
# Only `index` has this one, since it solves the same problem.
UPPER_BOUND = "upper_bound"
# How often a job is started when its worker dies under it.
ATTEMPTS = 3


@dataclass(frozen=True)
class Training:
    """Arguments of `train`. `recipe` is complete, so that a changed default makes another job."""

    recipe: dict[str, Any]
    seed: int
    warm_start: str | None


@dataclass(frozen=True)
class Job:
    """One agent on all seeds of one scenario. Labels are no part of it, so renaming costs nothing.

    Attributes:
        agent: What `make_agent` takes, or how to train one.
        versions: The digest of this package, and the version of any library that brings data.
    """

    scenario: dict[str, Any]
    agent: str | Training
    slots: int
    seeds: int
    first_seed: int
    needs: Needs
    versions: dict[str, str]

    @cached_property
    def key(self) -> str:
        """Changes with anything that could change the result."""
        return value_digest(asdict(self))

    @cached_property
    def policy_key(self) -> str | None:
        """The same for the trained policy, which does not depend on how it is scored."""
        scoring = dict.fromkeys(("slots", "seeds", "first_seed"))
        return value_digest(asdict(self) | scoring) if isinstance(self.agent, Training) else None


class Outcome(Parameters):
    """What is stored of a job. A failure never is, so that it is tried again.

    Attributes:
        metrics: If the status is "ok": for each of `METRICS`, one value for each seed. It is None
            where it is undefined, as the fairness of a seed that sends nothing.
        user_metrics: For each of `Rollout.user_measures`, a row for each seed.
        note: The agent's caveat, or the reason why there are no numbers.
    """

    status: Literal["ok", "not covered", "failed"]
    metrics: dict[str, list[float | None]] = {}  # noqa: RUF012 (pydantic copies defaults)
    user_metrics: dict[str, list[list[float | None]]] = {}  # noqa: RUF012
    causal: bool = True
    note: str = ""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Reply:
    """What a worker sends back.

    Attributes:
        policy: The policy file, if the job trained one.
        details: The traceback of a failure.
    """

    outcome: Outcome
    seconds: float = 0.0
    policy: bytes | None = None
    details: str = ""


def lost(cause: BaseException) -> Reply:
    note = f"its worker died or could not be reached, in {ATTEMPTS} attempts ({type(cause).__name__})"
    return Reply(Outcome(status="failed", note=note), details=str(cause))
