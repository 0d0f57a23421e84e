"""Running one job. A worker writes nothing into the sweep's folder: it only replies."""

import contextlib
import importlib
import random
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eh_noma_agents.core.cores import using_cores
from eh_noma_agents.evaluation.remarks import OTHER_DYNAMICS, joined, of_silent_seeds, of_unsettled_queues
from eh_noma_agents.evaluation.rollout import agent_for, play
from eh_noma_agents.evaluation.statistics import or_none
from eh_noma_agents.experts.relaxation.bound import upper_bound
from eh_noma_agents.learned.policy_file import POLICY_FILE
from eh_noma_agents.sweep.digests import module_digest, release_digest
from eh_noma_agents.sweep.inputs import Needs
from eh_noma_agents.sweep.job import BOUND, METRICS, UPPER_BOUND, Job, Outcome, Reply, Training
from eh_noma_agents.yardsticks.oracle import unreached_bounds
from eh_noma_gym import CaveatWarning, NotCoveredError, Scenario, ScenarioWarning, UserError, make_scenario
from eh_noma_gym.support.lazy import when_imported


def run_job(job: Job, root: Path, policy: bytes | None) -> Reply:
    """`root` holds the copies of the job's files; `policy` is its trained policy, if there is one already."""
    started, trained, details = time.monotonic(), None, ""
    # The workers are what spreads a sweep over the cores.
    with warnings.catch_warnings(record=True) as caught, using_cores(1):
        warnings.simplefilter("default", ScenarioWarning)
        warnings.simplefilter("ignore", CaveatWarning)  # the tables give them once for each point
        try:
            _check_same_code(job)
            with among_copies(root, job.needs), tempfile.TemporaryDirectory(dir=root) as scratch:
                # The sweep's file asks for the reward by name, so it is imported.
                scenario, agent = make_scenario(job.scenario, reward=job.scenario.get("reward")), job.agent
                if isinstance(agent, Training):
                    if policy is None:
                        policy = trained = _train(agent, scenario, Path(scratch, "run"))
                    agent = str(Path(scratch, POLICY_FILE))
                    Path(agent).write_bytes(policy)
                outcome = _play(agent, scenario, job)
        except NotCoveredError as error:
            outcome = Outcome(status="not covered", note=str(error))
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"
            outcome, details = Outcome(status="failed", note=" ".join(cause.split())), traceback.format_exc()
    messages = [str(each.message) for each in caught if issubclass(each.category, ScenarioWarning)]
    said = outcome.note.partition("; ")[0]  # the agent's own note comes first
    unsaid = [message for message in messages if not (said and said in message)]
    outcome = outcome.model_copy(update={"warnings": tuple(dict.fromkeys(unsaid))})
    return Reply(outcome, time.monotonic() - started, trained, details)


@contextlib.contextmanager
def among_copies(root: Path, needs: Needs) -> Iterator[None]:
    """Work in `root`, with the user's modules imported afresh from there and forgotten afterwards.

    Otherwise one job could leave state for the next, or get another folder's module of the same name.
    """

    def take_out() -> dict[str, object]:
        names = [name for name in sys.modules if name.partition(".")[0] in needs.modules]
        return {name: sys.modules.pop(name) for name in names}

    search_path, hidden = list(sys.path), take_out()
    sys.path[:0] = [str(root / folder) for folder in dict.fromkeys(needs.modules.values())]
    importlib.invalidate_caches()
    try:
        with contextlib.chdir(root):
            yield
    finally:
        take_out()
        sys.modules.update(hidden)  # type: ignore[arg-type]
        sys.path[:] = search_path


def _check_same_code(job: Job) -> None:
    theirs = {"eh-noma-gym": job.versions["eh-noma-gym"], **job.needs.installed}
    ours = {"eh-noma-gym": release_digest()} | {name: module_digest(name) for name in job.needs.installed}
    for name in theirs:
        if ours[name] != theirs[name]:
            raise UserError(
                f"the worker's {name} is not the code that the sweep started with: install the same on every "
                "node, and run the sweep again"
            )


def _train(training: Training, scenario: Scenario, folder: Path) -> bytes:
    from eh_noma_agents.training import train

    recipe = dict(training.recipe)
    choices = {"algo": recipe.pop("algo"), "seed": training.seed, "warm_start": training.warm_start}
    run = train(scenario, folder, **choices, recipe=recipe, progress=False, evaluate=False)
    return (run / POLICY_FILE).read_bytes()


def _play(spec: str, scenario: Scenario, job: Job) -> Outcome:
    with _seeded(job.first_seed):
        agent = agent_for(spec, scenario, job.slots, job.seeds)
        rollout = play(agent, scenario, job.slots, range(job.first_seed, job.first_seed + job.seeds))
    metrics, notes = {name: getattr(rollout, name) for name in METRICS}, [agent.note, rollout.note]
    metrics |= rollout.physical_rates | rollout.group_metrics | rollout.part_metrics | rollout.measures
    if scenario.bandwidth_hz is not None:
        metrics["drawn_w"] = rollout.all_drawn_w
    if (bounds := unreached_bounds(agent, rollout.reward)) is not None:
        metrics[BOUND] = bounds
        notes.append(f"not exact: the offline optimum lies between its reward and {BOUND} in results.csv")
    if spec == "index":
        metrics[UPPER_BOUND] = np.full(job.seeds, upper_bound(scenario))
    if not rollout.bare_dynamics:
        notes.append(OTHER_DYNAMICS)
    note = joined(*notes, of_silent_seeds(rollout), of_unsettled_queues(rollout, job.slots))
    stored = {name: list(map(or_none, values)) for name, values in metrics.items()}
    of_users = {
        name: [list(map(or_none, row)) for row in each] for name, each in rollout.user_measures.items()
    }
    return Outcome(status="ok", metrics=stored, user_metrics=of_users, causal=agent.causal, note=note)


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """A user's agent may draw from the global generators, and must not depend on the jobs before it.

    Importing torch takes seconds, so it is seeded only once something imports it.
    """
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    stop_watching = when_imported("torch", lambda: sys.modules["torch"].manual_seed(seed))
    try:
        yield
    finally:
        stop_watching()
