import importlib
import pickle
from pathlib import Path

import gymnasium as gym
import pytest

from eh_noma_gym import Decoder, make_scenario, sample_path
from eh_noma_gym.support.moved import MOVED


@pytest.mark.parametrize("path", MOVED)
def test_an_earlier_path_gives_the_module_itself(path):
    if path.endswith("parallel_face"):
        pytest.importorskip("pettingzoo")
    assert importlib.import_module(path) is importlib.import_module(MOVED[path])


def test_a_decoder_that_was_stored_under_its_earlier_path_decodes():
    stored = pickle.dumps(Decoder(make_scenario()), protocol=0)
    assert b"eh_noma_gym.simulation.observation" in stored
    decode = pickle.loads(stored.replace(b"eh_noma_gym.simulation.observation", b"eh_noma_gym.observation"))
    assert decode([0.5, 0, 0, 0, 0, 0]).battery_j == 5.0


@pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
def test_objects_that_a_model_of_an_earlier_release_holds_still_work():
    held = pickle.loads((Path(__file__).parent / "formats" / "held-by-a-model-v1.pkl").read_bytes())
    scenario = make_scenario("EHCoop-v0", min_rate=0.4, relay={"battery_max_j": 0.8})
    assert held["scenario"] == scenario and repr(held["scenario"]) == repr(scenario)
    observation = gym.make(held["spec"]).reset(seed=0)[0]
    assert held["decoder"].relays(observation)[0] == pytest.approx([0.4, 0.4])
    assert held["path"].relay_arrivals_j == pytest.approx(sample_path(scenario, 0, 3).relay_arrivals_j)
