"""`eh-noma train`."""

import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eh_noma_agents.cli import options
from eh_noma_agents.settings import parse_settings
from eh_noma_gym.support.errors import UserError

if TYPE_CHECKING:
    from eh_noma_gym import Scenario

_RUNS = Path("runs")
_RIVALS = ("lyapunov", "greedy", "random-split", "random")
_STATUS_AFTER_CTRL_C = 130


def train(
    env: Annotated[str | None, typer.Option(help="The environment id. Default: EHNoma-v0.")] = None,
    algo: Annotated[str | None, typer.Option(help="ppo (the default), sac, td3, ddpg or dqn.")] = None,
    steps: Annotated[int | None, typer.Option(help="Time slots in total. Default: the recipe's.")] = None,
    seed: Annotated[int | None, typer.Option(help="The training seed. Default: 0.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. Default: a new one under runs/.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in --out, or else the latest under runs/.")
    ] = False,
    warm_start: Annotated[
        str | None, typer.Option(metavar="AGENT", help="Imitate this agent first, for example lyapunov.")
    ] = None,
    recipe: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Set a hyperparameter, as in gamma=0.99. Repeatable."),
    ] = None,
    settings: options.Set = None,
    harvest: options.Harvest = None,
    channel: options.Channel = None,
    overwrite: options.Overwrite = False,
    compare: Annotated[bool, typer.Option(help="End with a benchmark of the new policy.")] = True,
    folder: Annotated[Path | None, typer.Argument(hidden=True, metavar="[DIR]")] = None,
) -> None:
    """Train a policy, and compare it with the experts on seeds that it has not seen."""
    from eh_noma_agents import training
    from eh_noma_agents.training.run_folder import RunFolder, fresh_folder
    from eh_noma_gym import make_scenario

    if folder is not None and (out is not None or not resume):
        raise UserError(f"unexpected argument {folder}: name the run folder once, with --out")
    out = out or folder or (_latest_run() if resume else None)
    choices: dict[str, Any] = {"algo": "ppo", "seed": 0, "warm_start": None}
    name, base = env or "EHNoma-v0", None
    if resume and out is not None:
        earlier = RunFolder(out).read_settings()
        choices = {"algo": earlier.recipe.algo, "seed": earlier.seed, "warm_start": earlier.warm_start}
        name, base = (env, None) if env else (earlier.env, earlier.scenario)
    given = {"algo": algo, "seed": seed, "warm_start": warm_start}
    choices |= {key: value for key, value in given.items() if value is not None}
    scenario = make_scenario(base or name, **options.overrides(settings, harvest, channel))
    choices.update(steps=steps, recipe=parse_settings(recipe or []), resume=resume, overwrite=overwrite)

    training.recipe_for(scenario, choices["algo"])  # a misspelt algorithm must not name a folder
    path = out or fresh_folder(_RUNS, f"{name.removeprefix('eh_noma_gym:')}-{choices['algo']}")
    try:
        training.train(scenario, path, **choices)
    except KeyboardInterrupt:
        if RunFolder(path).settings.exists():
            typer.echo(
                f"stopped; to continue: eh-noma train --resume --out {shlex.quote(str(path))}", err=True
            )
        raise typer.Exit(_STATUS_AFTER_CTRL_C) from None
    finally:
        if out is None:
            with suppress(OSError):  # goes only if it is still empty
                path.rmdir()
    typer.echo(f"wrote {path}; its learning curve is {RunFolder(path).curve_figure}", err=True)
    if compare:
        _print_comparison(scenario, name, path, choices["algo"])


def _latest_run() -> Path:
    runs = [path.parent for path in _RUNS.glob("*/run.json")]
    if not runs:
        raise UserError(f"there is no run under {_RUNS}/ to resume: name its folder with --out")
    return max(runs, key=lambda run: run.stat().st_mtime)


def _print_comparison(scenario: "Scenario", name: str, path: Path, algo: str) -> None:
    from eh_noma_agents.core.wrapping.env_setup import EnvSetup
    from eh_noma_agents.evaluation.comparison import benchmark
    from eh_noma_agents.learned.user_rows import has_user_rows
    from eh_noma_agents.yardsticks.coverage import optimal_covers

    best = "optimal" if optimal_covers(scenario) else "oracle"
    # The paper's constants do not suit small devices or queues, so `lyapunov` alone would flatter the policy.
    rivals = ["lyapunov-tuned"] * has_user_rows(scenario) + ["aloha"] * (scenario.control == "layers")
    agents = {best: best, f"{algo} (new)": path.resolve(), **{rival: rival for rival in (*rivals, *_RIVALS)}}
    typer.echo(str(benchmark(EnvSetup(scenario, name), agents)))
