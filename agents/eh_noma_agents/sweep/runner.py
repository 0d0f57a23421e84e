"""A sweep from its file to its folder."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from eh_noma_agents.sweep.cluster import run_on_ray
from eh_noma_agents.sweep.local import run_locally
from eh_noma_agents.sweep.plan import Plan, make_plan, require_training
from eh_noma_agents.sweep.progress import TimeLeft, guessed_cost
from eh_noma_agents.sweep.scores import Scores
from eh_noma_agents.sweep.store import Store
from eh_noma_agents.sweep.tables import table_text
from eh_noma_gym import UserError
from eh_noma_gym.support.errors import check_whole_number, require


@dataclass(frozen=True)
class SweepSummary:
    """What a call of `run_sweep` did.

    Attributes:
        folder: The folder with the results.
        ran: The number of jobs that this call ran, including those that failed.
        reused: The number of jobs whose results were in the folder already.
        failures: One line for each job that failed.
        table: The main tables and their notes, as `eh-noma sweep` prints them.

    Examples:
        >>> from eh_noma_agents.sweep import run_sweep
        >>> summary = run_sweep("study.toml", "study")  # doctest: +SKIP
        >>> print(summary.table)  # doctest: +SKIP
    """

    folder: Path
    ran: int
    reused: int
    failures: list[str]
    table: str


def list_jobs(file: str | Path, out: str | Path | None = None) -> list[tuple[str, bool]]:
    """Check a sweep's file and list its jobs. No job runs, and nothing is written to `out`.

    Args:
        file: The sweep's TOML file. docs/sweeps.md explains its keys.
        out: The folder in which to look for finished jobs.

    Returns:
        For each job: its description, and whether `out` holds its result.

    Raises:
        UserError: If the file has a mistake. The message names the key.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("study.toml").write_text('envs = ["EHNoma-v0"]\\nagents = ["greedy", "random"]')
        >>> list_jobs("study.toml")
        [('greedy on EHNoma-v0', False), ('random on EHNoma-v0', False)]
    """
    with _planned(file) as plan:
        store = None if out is None else Store(Path(out))
        if store is not None:
            store.check_ours(overwrite=True)
        return [(str(entry), bool(store and store.outcome(entry.job))) for entry in plan.entries]


def run_sweep(
    file: str | Path,
    out: str | Path,
    *,
    workers: int | None = None,
    ray: str | None = None,
    overwrite: bool = False,
    progress: Callable[[str], None] | None = None,
) -> SweepSummary:
    """Run the jobs of a sweep that are not finished yet, and write its tables and figures.

    It changes the working folder while it checks the file, so no other thread should run meanwhile.

    Args:
        file: The sweep's TOML file. docs/sweeps.md explains its keys.
        out: The folder for the results. Jobs that are finished there are not run again.
        workers: The number of local processes that run jobs. The default is one for each core.
        ray: The address of a Ray cluster, to run the jobs there. It excludes `workers`.
        overwrite: Whether `out` may hold other files and no sweep.
        progress: A function such as `print`. It gets a line of text at the start and after each job.

    Returns:
        How many jobs ran, which ones failed, and the main tables. A failed job raises no exception.

    Raises:
        UserError: If the file has a mistake, or the folder cannot be used.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("study.toml").write_text('envs = ["EHNoma-v0"]\\nagents = ["greedy", "random"]')
        >>> summary = run_sweep("study.toml", "study", workers=1)  # doctest: +SKIP
        >>> summary.ran, summary.failures  # doctest: +SKIP
        (2, [])
    """
    if workers is not None and ray is not None:
        raise UserError("workers is for local runs, and ray is for a cluster: give only one of them")
    if workers is not None:
        check_whole_number("workers", workers, 1)
    if ray is not None:
        require("ray", "ray")
    say, store = progress or (lambda _line: None), Store(Path(out).absolute())
    store.check_ours(overwrite)
    with _planned(file) as plan, store.locked():
        entries = {entry.job.key: entry for entry in plan.entries}
        outcomes = {key: outcome for key, entry in entries.items() if (outcome := store.outcome(entry.job))}
        # The longest first, so that no worker is left alone with one at the end.
        jobs = [entry.job for key, entry in entries.items() if key not in outcomes]
        jobs.sort(key=guessed_cost, reverse=True)
        if ray is None and any(job.policy_key and not store.policy(job) for job in jobs):
            require_training()
        reused, time_left = len(outcomes), TimeLeft(jobs)
        say(f"{len(entries)} jobs: {reused} done already, {len(jobs)} to run")
        failures: dict[str, str] = {}
        work = jobs, plan.root, store.policy
        replies = run_on_ray(*work, ray) if ray is not None and jobs else run_locally(*work, workers)
        with closing(replies):
            for job, reply in replies:
                store.keep(job, reply)
                outcome = outcomes[job.key] = reply.outcome
                time_left.finish(job, reply.seconds if outcome.status == "ok" else None)
                line = str(entries[job.key])
                if outcome.status != "ok":
                    line += f": {outcome.status}: {outcome.note}"
                if outcome.status == "failed":
                    failures[line] = reply.details
                say(f"[{len(outcomes)}/{len(entries)}, {time_left}] {line}")

        from eh_noma_agents.sweep.outputs import write_outputs

        tracebacks = [f"{line}\n{details}" for line, details in failures.items()]
        scores = Scores(plan, outcomes)
        store.set_outputs(write_outputs(scores, tracebacks, store.folder))
    return SweepSummary(Path(out), len(jobs), reused, list(failures), table_text(scores))


@contextmanager
def _planned(file: str | Path) -> Iterator[Plan]:
    with tempfile.TemporaryDirectory(prefix="eh-noma-sweep-", ignore_cleanup_errors=True) as root:
        yield make_plan(Path(file), Path(root).resolve())
