"""`eh-noma sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from eh_noma_gym.support.errors import UserError


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A TOML file that describes the sweep.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the results. Finished jobs are not run again."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="The number of jobs that run at once. Default: one for each core.")
    ] = None,
    ray: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the jobs on the Ray cluster at HOST:PORT.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only check the file and list the jobs.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Allow a folder that holds other files and no sweep.")
    ] = False,
) -> None:
    """Run agents on every combination of some parameter values, and write tables and figures.

    The exit status is 1 if a job failed.
    """
    from eh_noma_agents.sweep import list_jobs, run_sweep

    if dry_run:
        jobs = list_jobs(file, out)
        for words, is_done in jobs:
            typer.echo(f"{'done ' if is_done else 'to do'}  {words}")
        typer.echo(f"{len(jobs)} jobs, {sum(is_done for _words, is_done in jobs)} done")
        return
    if out is None:
        raise UserError("--out is required: name a folder for the results, or pass --dry-run")
    try:
        summary = run_sweep(file, out, workers=workers, ray=ray, overwrite=overwrite, progress=_to_stderr)
    except KeyboardInterrupt:
        _to_stderr("stopped: the finished jobs are kept, and the same command does the rest")
        raise typer.Exit(130) from None
    typer.echo(summary.table)
    _to_stderr(f"wrote {out / 'results.csv'} and {out / 'index.html'}")
    if summary.failures:
        _to_stderr(f"{len(summary.failures)} job(s) failed, and the same command tries them again:")
        _to_stderr("\n".join([*summary.failures, f"The tracebacks are in {out / 'failures.log'}."]))
        raise typer.Exit(1)


def _to_stderr(line: str) -> None:
    typer.echo(line, err=True)
