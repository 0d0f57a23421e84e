"""What a run may learn from: its scenario's data and its seeds."""

import numpy as np

from eh_noma_agents.core.slots import chargeable_j
from eh_noma_agents.core.study import TRAINING_SITES, learnable
from eh_noma_agents.learned.policy_file import MOST_CURVATURE
from eh_noma_agents.training.recipes import Recipe
from eh_noma_agents.training.weather import VariedWeather
from eh_noma_gym import Scenario, sample_path

# Benchmarks use seeds below 2**32 and the experts those from 2**48.
EVALUATION_SEEDS = 2**52
CLONING_SEEDS = 2**56
_TRAINING_SEEDS = 2**60
_SEEDS_PER_RUN = 2**16
_SAMPLED_PATHS = 16
_SAMPLED_SLOTS = 2048


def run_seed(first: int, seed: int) -> int:
    """The first of the environment seeds that a run's `seed` owns within one of the ranges."""
    return first + seed * _SEEDS_PER_RUN


def training_seeds(recipe: Recipe, seed: int, steps_done: int) -> list[int]:
    """One for each copy. A resumed run gets paths that it has not seen."""
    first = run_seed(_TRAINING_SEEDS, seed) + (steps_done << 64)
    return [first + copy // recipe.copies_per_path for copy in range(recipe.num_envs)]


def training_scenario(scenario: Scenario, recipe: Recipe) -> tuple[Scenario, str]:
    """The scenario to learn on, and words for its data if that is a recording."""
    words = []
    if recipe.vary_weather:
        scenario = scenario.replace(harvest=VariedWeather(scenario.harvest.panel_peak_w))
        words.append(f"variations of {' and '.join(TRAINING_SITES)}")
    scenario, lessons = learnable(scenario)
    for role, is_part, _ in lessons:
        model = getattr(scenario, role)
        name = model.site if model.kind == "solar" else f"the {role} data"
        words.append(f"the training part of {name}" if is_part else f"all of {name}, with none held out")
    return scenario, " and ".join(words)


def curvature_for(scenario: Scenario) -> float:
    """The `power_curvature` at which the middle of the action's range spends about the mean harvest.

    A new network starts there. One that started by spending far more would find its battery empty, its
    requests capped, and no gradient to lead it back. A harvest with dark spells calls for more thrift.
    """
    harvests = 1.5 if scenario.independent else 0.5
    paths = (sample_path(scenario, _TRAINING_SEEDS + i, _SAMPLED_SLOTS) for i in range(_SAMPLED_PATHS))
    mean_j = np.mean([chargeable_j(scenario, path.arrivals_j).mean() for path in paths])
    share = np.clip(harvests * mean_j / (scenario.slot_s * scenario.max_power_w), 1e-9, 0.5)
    return round(min(2.0 * float(np.log(1.0 / share - 1.0)), MOST_CURVATURE), 1)
