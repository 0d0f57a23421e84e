"""`eh-noma benchmark`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from eh_noma_agents.cli import options
from eh_noma_gym.support.errors import UserError
from eh_noma_gym.support.files import refuse_overwrite


def benchmark(
    env: options.Env = "EHNoma-v0",
    agents: Annotated[
        list[str] | None,
        typer.Option(
            help="The agents to compare, separated by commas: built-in names, run folders, saved models or "
            "module:function. Default: all built-in agents."
        ),
    ] = None,
    slots: Annotated[int, typer.Option(help="The number of time slots for each seed.")] = 10_000,
    seeds: Annotated[int, typer.Option(help="The number of seeds. Every agent runs on the same ones.")] = 8,
    first_seed: Annotated[int, typer.Option(help="The first seed. The others follow it.")] = 0,
    settings: options.Set = None,
    harvest: options.Harvest = None,
    channel: options.Channel = None,
    yardsticks: Annotated[
        bool,
        typer.Option(
            help="Also compare with the agents optimal, oracle and lyapunov if they are not listed."
        ),
    ] = True,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV in place of the table.")] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write a web page, figures and data into this folder."),
    ] = None,
    overwrite: options.Overwrite = False,
    cores: options.Cores = None,
) -> None:
    """Compare agents with each other and with the optimal policy."""
    from eh_noma_agents.cli.status import showing_progress
    from eh_noma_agents.core.wrapping.env_setup import EnvSetup
    from eh_noma_agents.evaluation import comparison
    from eh_noma_gym import make_scenario

    if as_json and as_csv:
        raise UserError("--json and --csv both print the results: choose one")
    scenario = make_scenario(env, **options.overrides(settings, harvest, channel))
    if report is not None:
        refuse_overwrite(report, overwrite)
    setup, names, record = EnvSetup(scenario, env), ",".join(agents) if agents else None, report is not None
    sizes: dict[str, Any] = {"slots": slots, "seeds": seeds, "first_seed": first_seed, "cores": cores}
    with showing_progress():
        results = comparison.benchmark(setup, names, **sizes, yardsticks=yardsticks, record=record)
    typer.echo(results.to_json() if as_json else results.to_csv().rstrip("\n") if as_csv else str(results))
    if as_csv:
        for note in results.notes:
            typer.echo(note, err=True)
    if report is not None:
        from eh_noma_agents.evaluation.report import write_report

        typer.echo(f"wrote {write_report(results, report, overwrite=overwrite)}", err=True)
