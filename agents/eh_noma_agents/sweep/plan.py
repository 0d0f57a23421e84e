"""From a sweep's file to its jobs. Whatever can be refused is refused here, before any job starts."""

import contextlib
import functools
import importlib.util
import itertools
import math
import operator
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from eh_noma_agents.evaluation.limits import check_oracle_size
from eh_noma_agents.evaluation.rollout import agent_for
from eh_noma_agents.registry import AGENTS, SLOW_TO_BUILD, check_options, split_options, wrap_function
from eh_noma_agents.sweep.digests import release_digest
from eh_noma_agents.sweep.inputs import Inputs, Needs
from eh_noma_agents.sweep.job import Job, Training
from eh_noma_agents.sweep.spec import SweepFile, TrainTable, blaming, read_sweep, value_text
from eh_noma_agents.sweep.worker import among_copies
from eh_noma_gym import NotCoveredError, Scenario, UserError, make_scenario, scenario_caveats
from eh_noma_gym.scenario.paths import Paths
from eh_noma_gym.scenario.repeats import repeats
from eh_noma_gym.simulation.simulator import checked_reward
from eh_noma_gym.support.errors import require
from eh_noma_gym.support.importing import import_target

MOST_JOBS = 100_000


@dataclass(frozen=True, eq=False)
class Point:
    """An environment with one value of each swept parameter. Its scenario reads the copied files."""

    env: str
    values: dict[str, Any]
    scenario: Scenario
    needs: Needs
    caveats: list[str]

    def __str__(self) -> str:
        return point_text(self.env, self.values)


@dataclass(frozen=True, eq=False)
class Entry:
    """A job in its place in the sweep. Two entries may have the same job."""

    point: Point
    label: str
    job: Job

    @property
    def train_seed(self) -> int | None:
        return self.job.agent.seed if isinstance(self.job.agent, Training) else None

    def __str__(self) -> str:
        seed = "" if self.train_seed is None else f" (training seed {self.train_seed})"
        return f"{self.label}{seed} on {self.point}"


@dataclass(frozen=True)
class Plan:
    """`root` holds the copies of the user's files."""

    sweep: SweepFile
    entries: list[Entry]
    root: Path


def point_text(env: str, values: dict[str, Any]) -> str:
    return ", ".join([env, *(f"{name}={value_text(value)}" for name, value in values.items())])


def make_plan(file: Path, root: Path) -> Plan:
    with blaming(str(file)):
        sweep = read_sweep(file)
        runs = len(sweep.agents) + sum(table.seeds for table in sweep.train.values())
        count = runs * len(sweep.envs) * math.prod(map(len, sweep.grid.values()))
        if count > MOST_JOBS:
            raise UserError(f"grid makes {count:,} jobs, and the limit is {MOST_JOBS:,}: use several sweeps")
        with contextlib.chdir(file.parent):
            with blaming("files"):
                inputs = Inputs(root, sweep.files)
            points = list(_points(sweep, inputs, root))
            agents = {}
            for label, spec in sweep.agents.items():
                with blaming("agents" if label == spec else f"agents.{label}"):
                    agents[label] = _checked_agent(spec, inputs, points, root)
                    for point in points if split_options(spec)[0] == "oracle" else ():
                        check_oracle_size(point.scenario, sweep.slots, sweep.seeds)
            trainings = {}
            for label, table in sweep.train.items():
                with blaming(f"train.{label}"):
                    trainings[label] = _trainings(label, table, inputs, points, root)
    entries = []
    for point in points:
        players: list[tuple[str, str | Training, Needs]] = [(label, *agents[label]) for label in agents]
        players += [(label, *each) for label in trainings for each in trainings[label][point]]
        stored, versions = point.scenario.to_dict(), _versions(point.scenario)
        for label, agent, needs in players:
            all_needs = point.needs | needs
            job = Job(stored, agent, sweep.slots, sweep.seeds, sweep.first_seed, all_needs, versions)
            entries.append(Entry(point, label, job))
    return Plan(sweep, entries, root)


def _points(sweep: SweepFile, inputs: Inputs, root: Path) -> Iterator[Point]:
    for env in sweep.envs:
        with blaming("envs"):
            base = make_scenario(env)
        for combination in itertools.product(*sweep.grid.values()):
            values = dict(zip(sweep.grid, combination, strict=True))
            tables = " and ".join(name for name in ("set", "grid") if getattr(sweep, name)) or "envs"
            with blaming(f"{tables}, at {point_text(env, values)}"):
                for repeat in repeats(sweep.set | values):  # the tables would show a value that lost
                    raise UserError(f"{repeat}: keep one")
                parameters = sweep.set | values
                reward, code = inputs.reward(parameters.pop("reward", None))
                scenario, needs = inputs.scenario(base.replace(**parameters))
                with among_copies(root, code):
                    Paths(scenario)  # reads the traces
                    scenario = scenario if reward is None else scenario.replace(reward=reward)
                    checked_reward(scenario)
                    caveats = scenario_caveats(scenario, sweep.slots)
            yield Point(env, values, scenario, needs | code, caveats)


def _checked_agent(given: str, inputs: Inputs, points: list[Point], root: Path) -> tuple[str, Needs]:
    spec, needs = inputs.agent(given, any(point.scenario.traffic for point in points))
    with_rewards = functools.reduce(operator.or_, (point.needs for point in points), needs)
    with among_copies(root, with_rewards), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # each job reports its own
        name, options = split_options(spec)
        if ":" in str(options.get("wrap")):
            _check_importable(options["wrap"])
        if name in SLOW_TO_BUILD:
            check_options(name, AGENTS[name][0], options)
            wrap_function(options.get("wrap"))
        elif name not in AGENTS and not Path(name).exists():
            _check_importable(name)
        else:
            for point in points:
                with blaming(f"{given} on {point}"), contextlib.suppress(NotCoveredError):
                    agent_for(spec, point.scenario, 1)
    return spec, needs


def _check_importable(name: str) -> None:
    """A user's agent is not built here, since that may take any time."""
    try:
        target = import_target(name)
    except UserError:
        raise
    except (Exception, SystemExit) as error:
        raise UserError(
            f"importing {name} raised {type(error).__name__}: {error} (does `files` list what it reads?)"
        ) from error
    if not (callable(target) or hasattr(target, "predict")):
        raise UserError(f"{name} is not an agent: give a function, a class or an object with predict")


def _trainings(
    label: str, table: TrainTable, inputs: Inputs, points: list[Point], root: Path
) -> dict[Point, list[tuple[Training, Needs]]]:
    from eh_noma_agents.training.recipes import ALGORITHMS, check_warm_start, recipe_for

    for name in table.recipe.keys() & {"algo", "steps", "env"}:
        raise UserError(f"recipe.{name} is not allowed: algo and steps go beside recipe, not inside it")
    warm_start, needs = None, Needs()
    if table.warm_start is not None:
        with blaming("warm_start"):
            if split_options(table.warm_start)[0] == "oracle":
                raise UserError("oracle knows the future, which a network cannot imitate: use lyapunov")
            warm_start, needs = _checked_agent(table.warm_start, inputs, points, root)
    algo = table.algo or (label if label in ALGORITHMS else "ppo")
    check_warm_start(algo, warm_start)
    changes = table.recipe | ({} if table.steps is None else {"steps": table.steps})
    recipes = {point: recipe_for(point.scenario, algo, **changes).model_dump(mode="json") for point in points}
    seeds = range(table.first_seed, table.first_seed + table.seeds)
    return {
        point: [(Training(recipes[point], seed, warm_start), needs) for seed in seeds] for point in points
    }


def require_training() -> None:
    """Name a missing extra without the seconds that importing torch takes."""
    for module in ("stable_baselines3", "tensorboard"):
        if importlib.util.find_spec(module) is None:
            require(module, "train")


def _versions(scenario: Scenario) -> dict[str, str]:
    """The solar years are files of pvlib."""
    weather = {"pvlib": metadata.version("pvlib")} if scenario.harvest.kind == "solar" else {}
    return {"eh-noma-gym": release_digest(), **weather}
