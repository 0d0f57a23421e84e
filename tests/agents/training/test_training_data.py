"""Which seeds and data training sees. None of this needs torch."""

import subprocess
import sys

import numpy as np
import pytest

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.learned.policy_file import bend_power
from eh_noma_agents.training import recipe_for
from eh_noma_agents.training.start import curvature_for, starting_share
from eh_noma_agents.training.training_data import (
    CLONING_SEEDS,
    EVALUATION_SEEDS,
    run_seed,
    training_scenario,
    training_seeds,
)
from eh_noma_agents.training.weather import VariedWeather
from eh_noma_gym import make_scenario, sample_path


def test_the_ranges_of_seeds_are_apart():
    recipe, last_seed = recipe_for(num_envs=65_536, copies_per_path=1), 2**32 - 1
    sittings = [training_seeds(recipe, seed, done) for done in (0, 1) for seed in (0, 1, last_seed)]
    assert len(set().union(*sittings)) == 6 * 65_536
    assert 2 * PRIVATE_SEEDS < EVALUATION_SEEDS < run_seed(CLONING_SEEDS, 0) / 2
    assert run_seed(CLONING_SEEDS, last_seed + 1) < min(map(min, sittings))


def test_neighbouring_copies_share_a_path():
    seeds = training_seeds(recipe_for(num_envs=4, copies_per_path=2), 0, 0)
    assert seeds[0] == seeds[1] != seeds[2] == seeds[3]


@pytest.mark.parametrize(("arrivals_j", "share"), [([0.004], 0.003), ([100.0], 0.375), ([0.0, 0.4], 0.05)])
def test_a_new_network_starts_near_the_chargeable_harvest(arrivals_j, share):
    scenario = make_scenario(harvest=arrivals_j, slot_s=2.0)
    curvature = curvature_for(scenario, starting_share(scenario))
    assert (bend_power(np.zeros(1), curvature)[0] + 1) / 2 == pytest.approx(share, rel=0.03)


def test_the_test_part_is_never_trained_on():
    scenario = make_scenario("EHNomaSolar-v0", harvest={"part": "test"})
    studied, words = training_scenario(scenario, recipe_for(scenario))
    assert studied.harvest.part == "train" and words == "the training part of greensboro"


def test_the_chosen_site_does_not_reach_training():
    pytest.importorskip("pvlib")
    arrivals_j = []
    for site in ("greensboro", "sand-point"):
        scenario = make_scenario("EHOmaSolar-v0", site=site)
        arrivals_j.append(
            sample_path(training_scenario(scenario, recipe_for(scenario))[0], 0, 500).arrivals_j
        )
    assert arrivals_j[0].any() and (arrivals_j[0] == arrivals_j[1]).all()


def test_varied_weather_keeps_the_time_of_day_and_varies_the_climate():
    pytest.importorskip("pvlib")
    weather, rng = VariedWeather(2.0), np.random.default_rng(0)
    hours_j = np.concatenate([weather.draw(rng, 270) for _ in range(16 * 40)]).reshape(40, 180, 24)
    by_hour_j, daily_wh = hours_j.mean(axis=(0, 1)), hours_j.sum(axis=2).mean(axis=1) / 3600
    assert hours_j.min() == 0 and by_hour_j.argmax() in (11, 12, 13) and by_hour_j[0] < 0.01 * by_hour_j[12]
    # Both sites give a panel of 2 W between 8 and 10 Wh a day.
    assert daily_wh.min() < 2.5 and daily_wh.max() > 10


def test_without_torch_recipes_and_shipped_policies_work_and_training_names_its_extra(tmp_path):
    script = """
import sys
sys.modules["torch"] = sys.modules["stable_baselines3"] = None
from eh_noma_agents import evaluate
from eh_noma_agents.cli import main
from eh_noma_agents.learned.policy_file import bend_power
from eh_noma_agents.training import recipe_for
assert recipe_for("EHNoma-v0", "sac").steps > 0
assert evaluate("ppo", "EHNoma-v0", slots=100).sum_rate.mean() > 1
sys.exit(main(["train"]))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and 'pip install ".[train]"' in done.stderr
    assert not list(tmp_path.glob("runs/*"))
