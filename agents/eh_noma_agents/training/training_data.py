"""A run's training data: the scenario that it learns on, and its seeds."""

from eh_noma_agents.core.held_out import TRAINING_SITES, learnable
from eh_noma_agents.training.recipes import Recipe
from eh_noma_agents.training.weather import VariedWeather
from eh_noma_gym import Scenario

# Benchmarks use seeds below 2**32 and the experts those from 2**48.
EVALUATION_SEEDS = 2**52
CLONING_SEEDS = 2**56
TRAINING_SEEDS = 2**60
_SEEDS_PER_RUN = 2**16


def run_seed(first: int, seed: int) -> int:
    """The first of the environment seeds that a run's `seed` owns within one of the ranges."""
    return first + seed * _SEEDS_PER_RUN


def training_seeds(recipe: Recipe, seed: int, steps_done: int) -> list[int]:
    """One for each copy. A resumed run gets paths that it has not seen."""
    first = run_seed(TRAINING_SEEDS, seed) + (steps_done << 64)
    return [first + copy // recipe.copies_per_path for copy in range(recipe.num_envs)]


def training_scenario(scenario: Scenario, recipe: Recipe) -> tuple[Scenario, str]:
    """The scenario to learn on, and words for its data if that is a recording."""
    words = []
    if recipe.vary_weather:
        scenario = scenario.replace(harvest=VariedWeather(scenario.harvest.panel_peak_w))
        words.append(f"variations of {' and '.join(TRAINING_SITES)}")
    scenario, sources = learnable(scenario)
    for role, is_part, _ in sources:
        model = scenario.processes[role]
        name = model.site if model.kind == "solar" else f"the {role} data"
        words.append(f"the training part of {name}" if is_part else f"all of {name}, with none held out")
    return scenario, " and ".join(words)
