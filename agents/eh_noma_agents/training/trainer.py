"""`train`: from a user's arguments to a run folder."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.wrapping.env_setup import EnvSetup
from eh_noma_agents.evaluation.remarks import caveats_in_notes
from eh_noma_agents.learned.policy_file import Header
from eh_noma_agents.learned.provenance import Provenance, describe
from eh_noma_agents.registry import make_agent
from eh_noma_agents.training.actions import as_learnt_by, header_fields
from eh_noma_agents.training.recipes import Recipe, check_warm_start, recipe_for
from eh_noma_agents.training.run_folder import RunFolder, RunSettings
from eh_noma_agents.training.start import curvature_for, starting_share
from eh_noma_agents.training.training_data import training_scenario
from eh_noma_gym import Scenario, ScenarioWarning, UserError, scenario_caveats
from eh_noma_gym.scenario.caveats import warn_of_caveats
from eh_noma_gym.simulation.simulator import checked_reward
from eh_noma_gym.support.errors import require
from eh_noma_gym.support.files import refuse_overwrite
from eh_noma_gym.support.parameters import validated


def train(
    env: Any,
    out: str | Path,
    *,
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    warm_start: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    recipe: Mapping[str, Any] | None = None,
    evaluate: bool = True,
) -> Path:
    """Train a policy with stable-baselines3, on one processor core. It needs the train extra.

    Ctrl-C writes a checkpoint and then raises `KeyboardInterrupt`. The global random generators of Python,
    numpy and torch are left as they were. Runs in several threads wait for each other, and a seed gives the
    same result unless another thread uses those generators meanwhile. To train in parallel, use processes.

    Args:
        env: An environment id, a `Scenario` or an environment, whose time limit becomes the length of the
            episodes. An environment with wrappers or with its own `step` method is refused.
        out: The run folder, into which all files are written.
        algo: One of `ALGORITHMS`. Where the actions are continuous, "dqn" learns under control="levels".
        steps: The time slots to simulate in total, rounded up to whole rollouts. The default is the recipe's.
        seed: Fixes the first weights, the exploration and the sample paths. No benchmark uses these paths.
        warm_start: The name of an agent that the network imitates before it learns from the reward.
        resume: Continue from the checkpoint in `out`, if there is one. Only `steps` may differ from that run.
        overwrite: Replace a run that is in `out`.
        progress: Show a progress bar on standard error.
        recipe: The hyperparameters to change, as a dict of fields of `Recipe`.
        evaluate: Score the policy at every checkpoint, and draw the learning curve.

    Returns:
        The run folder. `make_agent`, `evaluate` and `benchmark` take it as an agent.

    Examples:
        >>> from eh_noma_agents import benchmark
        >>> from eh_noma_agents.training import train
        >>> run = train("EHNoma-v0", "runs/mine", recipe={"gamma": 0.999})  # doctest: +SKIP
        >>> print(benchmark("EHNoma-v0", [run, "lyapunov"]))  # doctest: +SKIP
    """
    if resume and overwrite:
        raise UserError("resume continues a run and overwrite replaces it: choose one")
    setup, folder = EnvSetup.of(env), RunFolder(out)
    setup.refuse_wrappers(
        "train",
        "pass env.unwrapped, or train with stable-baselines3 itself and give benchmark that model. In place "
        "of a wrapper that changes the reward, pass reward= when you make the environment",
    )
    scenario = setup.scenario
    reward = checked_reward(scenario)  # before anything is replaced
    earlier = folder.read_settings() if resume and folder.settings.exists() else None
    if earlier is not None:
        folder.check_resumable()
    changes = {**(recipe or {}), **({} if steps is None else {"steps": steps})}
    if earlier is not None and earlier.recipe.algo == algo:
        changes = {**earlier.recipe.model_dump(exclude={"algo"}), **changes}
    if "algo" in changes:
        raise UserError("recipe.algo cannot be replaced: pass algo itself")
    chosen = recipe_for(setup, algo, **changes)
    check_warm_start(algo, warm_start)
    learnt = as_learnt_by(algo, scenario)
    studied, trained_on = training_scenario(learnt, chosen)
    share = starting_share(studied)  # also reports a file that cannot be read, before anything is replaced
    if chosen.power_curvature is None:
        chosen = chosen.model_copy(update={"power_curvature": curvature_for(learnt, share)})
    values = {"env": setup.name, "scenario": scenario.to_dict(), "recipe": chosen}
    settings = validated(RunSettings, values | {"seed": seed, "warm_start": warm_start})
    if reward is not None and scenario.has_own_reward:  # its name does not change when its code does
        settings.versions["reward"] = f"{reward.trial.mean():.9g} ± {reward.trial.std():.6g} in its trial"
    if earlier is not None:
        _check_same_run(folder, earlier, settings, scenario)
        settings = earlier.model_copy(update={"recipe": settings.recipe})
    for module in ("stable_baselines3", "tensorboard"):
        require(module, "train")
    warn_of_caveats(scenario)
    if learnt is not scenario:
        message = (
            f"dqn needs discrete actions, so it learns under control='levels' ({learnt.power_levels} powers, "
            f"with the best power allocation) in place of control={scenario.control!r}; its policy works "
            "under both"
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    with caveats_in_notes():
        is_started = earlier is not None and folder.model.exists()
        expert = None if warm_start is None or is_started else _expert(warm_start, studied)

    with folder.locked(), caveats_in_notes():
        if earlier is None:
            if folder.has_content():
                refuse_overwrite(folder.path, overwrite)
            folder.clear()
        folder.write_settings(settings, _run_format(chosen, learnt))
        from eh_noma_agents.training.learner import Learner

        learner = Learner(folder, settings, learnt, studied, trained_on, scenario_caveats(scenario))
        learner.run(expert, evaluate, progress)
    return folder.path


def _run_format(recipe: Recipe, learnt: Scenario) -> int:
    """The oldest that can hold the run."""
    fields = header_fields(learnt, recipe.algo, recipe.network)
    is_new = any(fields[name] != default for name, default in Header.added_defaults().items())
    return 3 if fields["sharing"] else 2 if is_new or recipe.algo == "ddpg" else 1


def _check_same_run(folder: RunFolder, earlier: RunSettings, asked: RunSettings, scenario: Scenario) -> None:
    def choices(settings: RunSettings) -> dict[str, Any]:
        recipe = settings.recipe.model_dump(exclude={"steps"})
        return {"seed": settings.seed, "warm_start": settings.warm_start, **recipe}

    wanted = choices(asked)
    differences = {name: value for name, value in choices(earlier).items() if wanted[name] != value}
    differences = {**Provenance(earlier.scenario).differences(scenario), **differences}
    if earlier.versions.get("eh-noma-gym") == "0.1.0":  # it took some columns that must now be named
        for name in [name for name, value in differences.items() if value is None]:
            if name.endswith((".column", ".id_column")):
                del differences[name]
    if differences:
        raise UserError(f"{folder.path} was started with {describe(differences)}: keep that to resume it")
    if {name for name, version in asked.versions.items() if earlier.versions.get(name) != version} == {
        "reward"
    }:
        raise UserError(
            f"the reward {scenario.reward} gives other values than when {folder.path} was started: restore "
            "the function to resume it, or start a new run"
        )


def _expert(name: str, scenario: Scenario) -> Agent:
    expert = make_agent(name, scenario)
    if not expert.causal:
        raise UserError(f"{name} knows the future, which a network cannot imitate: warm-start from lyapunov")
    if getattr(expert, "wrappers", None):
        raise UserError(f"{name} needs wrappers, which train does not apply: warm-start from lyapunov")
    return expert
