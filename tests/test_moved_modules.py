import importlib
import pickle

import pytest

from eh_noma_gym import Decoder, make_scenario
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
