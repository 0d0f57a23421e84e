"""`eh-noma reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from eh_noma_agents.cli import options


def reproduce(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the report, the figures and their data.")
    ] = Path("runs/reproduction"),
    slots: Annotated[
        int,
        typer.Option(help="Time slots in each simulation. Much shorter runs can change which claims hold."),
    ] = 10_000,
    seeds: Annotated[
        int, typer.Option(help="The number of seeds. Every simulation uses the same ones.")
    ] = 16,
    overwrite: options.Overwrite = False,
    cores: options.Cores = None,
) -> None:
    """Draw the figures of the model's paper (arXiv 1911.08839) again, and check its claims."""
    from eh_noma_agents.cli.status import showing_progress
    from eh_noma_agents.core.cores import using_cores
    from eh_noma_agents.evaluation.page import PAGE_NAME
    from eh_noma_agents.reproduction.study import TERMS, method, reproduce_paper, tally
    from eh_noma_gym.support.progress import report

    with showing_progress(), using_cores(cores):
        claims = reproduce_paper(out, slots=slots, seeds=seeds, overwrite=overwrite, progress=report)
    typer.echo("\n".join([method(slots, seeds), *TERMS]))
    for claim in claims:
        typer.echo(f"\n{claim.verdict}  {claim.statement} ({claim.source})")
        for line in claim.evidence:
            typer.echo(f"       {line}")
    typer.echo(f"\n{tally(claims)}")
    typer.echo(f"wrote {out / PAGE_NAME}", err=True)
