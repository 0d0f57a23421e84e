"""The `eh-noma` command. Each command imports what it needs as it runs, which keeps --help quick."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from eh_noma_agents.cli import benchmark, listing, reproduce, sweep, trace, train, watch
from eh_noma_gym import __version__
from eh_noma_gym.support.errors import UserError, each_warning_once

app = typer.Typer(
    help="Simulate radios that run on harvested energy, train agents, and compare them with the optimal "
    "policy. Users share the band by non-orthogonal or orthogonal multiple access (NOMA or OMA).",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"eh-noma-gym {__version__}")
        raise typer.Exit


@app.callback()
def _shared_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Typer runs the option's callback, and then the command."""


app.command("list")(listing.list_names)
for _command in benchmark.benchmark, train.train, reproduce.reproduce, trace.trace, sweep.sweep, watch.watch:
    app.command()(_command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. A user's mistake is one line and status 2."""
    if arguments is None:  # the process ends here, and collecting numba's objects one by one takes long
        atexit.register(gc.freeze)
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    with warnings.catch_warnings():
        warnings.showwarning = _print_warning
        try:
            with each_warning_once():
                return app(arguments, prog_name="eh-noma", standalone_mode=False) or 0
        except (UserError, OSError) as error:
            message = str(error)
        except Exception as error:
            # Typer's usage errors have no public base class.
            if not hasattr(error, "format_message"):
                raise
            message = error.format_message()
    typer.echo(f"error: {' '.join(message.split())}", err=True)
    return 2


def _print_warning(message: Warning | str, *_where: Any, **_output: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
