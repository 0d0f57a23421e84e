"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from eh_noma_agents.settings import parse_settings, split_list

Env = Annotated[str, typer.Option("--env", help="The environment id. `eh-noma list` shows all ids.")]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter, as in harvest.rate=1.5. You can repeat this option.",
    ),
]
Harvest = Annotated[
    str | None,
    typer.Option(
        "--harvest", metavar="FILE", help="Take the energy arrivals from this file of measurements."
    ),
]
Channel = Annotated[
    list[str] | None,
    typer.Option(
        "--channel",
        metavar="FILE",
        help="Take the channel gains from this file. Repeat it if each user has its own file.",
    ),
]
Cores = Annotated[int | None, typer.Option(help="The number of processor cores to use. Default: all.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results that exist already.")]


def overrides(settings: list[str] | None, harvest: str | None, channel: list[str] | None) -> dict[str, Any]:
    """The keywords for `make_scenario` that --set, --harvest and --channel stand for."""
    files: dict[str, Any] = {}
    if harvest is not None:
        files["harvest"] = {"path": harvest}
    if channel:
        paths = [path for item in channel for path in ([item] if Path(item).exists() else split_list(item))]
        files["channel"] = {"paths": paths}
    return parse_settings(settings or [], files)
