"""`eh-noma list`."""

import typer

from eh_noma_gym.scenario.ids import DESCRIPTIONS


def list_names() -> None:
    """List the environment ids and the built-in agents."""
    from eh_noma_agents.registry import AGENTS

    agents = {name: description for name, (_cls, description) in AGENTS.items()}
    for heading, descriptions in (("environments", DESCRIPTIONS), ("agents", agents)):
        typer.echo(heading)
        for name, description in descriptions.items():
            typer.echo(f"  {name:<20}  {description}")
