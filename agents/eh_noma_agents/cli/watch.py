"""`eh-noma watch`."""

from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eh_noma_agents.cli import options
from eh_noma_gym.support.errors import UserError
from eh_noma_gym.support.files import refuse_overwrite

if TYPE_CHECKING:
    from eh_noma_agents import Agent
    from eh_noma_gym import Scenario
    from eh_noma_gym.render.history import History


def watch(
    agent: Annotated[
        str, typer.Option(help="A built-in agent, the folder of a training run, or module:function.")
    ] = "lyapunov",
    env: options.Env = "EHNoma-v0",
    slots: Annotated[int, typer.Option(min=1, help="The number of time slots to show.")] = 120,
    skip: Annotated[
        int, typer.Option(min=0, help="The number of slots to simulate before the first one is shown.")
    ] = 0,
    seed: Annotated[int, typer.Option(min=0, help="The seed. A benchmark has the same episode on it.")] = 0,
    fps: Annotated[float | None, typer.Option(help="Slots shown each second. The default is 8.")] = None,
    settings: options.Set = None,
    harvest: options.Harvest = None,
    channel: options.Channel = None,
    text: Annotated[bool, typer.Option("--text", help="Draw in the terminal, not in a window.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.gif", help="Save a GIF, and show nothing.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Show what an agent does in each time slot, or save that as a GIF."""
    from rich.console import Console
    from rich.progress import track

    from eh_noma_agents.core.wrapping.env_setup import EnvSetup
    from eh_noma_agents.evaluation.reward_words import built_in_reward
    from eh_noma_agents.evaluation.rollout import agent_for
    from eh_noma_agents.registry import AGENTS
    from eh_noma_gym import EHEnv, make_scenario
    from eh_noma_gym.render import gif
    from eh_noma_gym.render.renderer import Renderer

    fps = EHEnv.metadata["render_fps"] if fps is None else fps
    if not gif.LEAST_FPS <= fps <= gif.MOST_FPS:
        limits = f"{gif.LEAST_FPS} and {gif.MOST_FPS}"
        raise UserError(f"--fps {fps:g} is not allowed: it must lie between {limits}")
    if out is not None:
        _check_gif(out, slots, text, overwrite)
    scenario = make_scenario(env, **options.overrides(settings, harvest, channel))
    console = Console(stderr=True)
    with console.status("preparing the agent (the first run also compiles it)"):
        player = agent_for(agent, EnvSetup(scenario, env), skip + slots)
        episode = _play(player, scenario, seed, skip + slots)
        # The first shown slot is played here too: it is when an oracle plans.
        history = next(islice(episode, skip, None))
    title = f"{agent}{'' if player.causal else ' (non-causal)'} on {env}, seed {seed}"
    title += "" if scenario.reward is None else f", reward {scenario.reward}"
    shown = chain([history], episode)
    with closing(Renderer(scenario, wants_window=not text)) as renderer:
        if out is None:
            for history in shown:
                renderer.show(history, title, fps)
                if renderer.window_closed:
                    break
        else:
            tracked = track(shown, "drawing", slots, console=console, disable=not console.is_terminal)
            gif.write_gif((renderer.picture(history, title) for history in tracked), out, fps)
            typer.echo(f"wrote {out}", err=True)
    if scenario.reward is not None and agent.partition("[")[0] in set(AGENTS) - {"optimal", "oracle"}:
        typer.echo(
            f"note: {agent} ignores reward=, and acts as it would for the {built_in_reward(scenario)}",
            err=True,
        )
    if player.note:
        typer.echo(f"note: {player.note}", err=True)


def _check_gif(out: Path, slots: int, text: bool, overwrite: bool) -> None:
    from eh_noma_gym.render import gif

    if text:
        raise UserError("--text draws in the terminal and --out saves a GIF: choose one")
    if out.suffix.lower() != ".gif" or out.is_dir():
        raise UserError(f"--out {out} is not allowed: name a file that ends in .gif")
    if slots > gif.MOST_FRAMES:
        raise UserError(
            f"a GIF holds at most {gif.MOST_FRAMES} slots: lower --slots, and pass --skip to start later"
        )
    refuse_overwrite(out, overwrite)


def _play(player: "Agent", scenario: "Scenario", seed: int, slots: int) -> Iterator["History"]:
    """The episode's history after each slot."""
    from eh_noma_agents.core.wrapping.env_setup import EnvSetup
    from eh_noma_agents.evaluation.wrapped import Episode
    from eh_noma_agents.learned.external import ExternalAgent
    from eh_noma_gym.render.history import History

    history = History(scenario.start_battery_j)
    bare = EnvSetup(scenario)
    agent = player if isinstance(player, ExternalAgent) else ExternalAgent(bare, lambda _env: player)
    for info in Episode(agent, seed, slots, shows_played_env=False):
        history.add(info)
        yield history
