"""The pins of the first eight ids were written by the release 06edc3a."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from eh_noma_gym import ENV_IDS
from playing import skip_without_weather

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "pin_dynamics.py"))


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_observations_rewards_and_info_are_those_of_the_release(env_id):
    skip_without_weather(env_id)
    played, pinned = SCRIPT["played"](env_id), np.load(SCRIPT["PINS"] / f"{env_id}.npz")
    assert list(played) == list(pinned)
    for key, values in played.items():
        assert values.dtype == pinned[key].dtype
        # The processor's vector sine and logarithm decide the last bit of a float32.
        tolerance = 1e-9 if values.dtype != np.float32 else 2.0**-23
        if env_id == "EHWirelessPowered-v0" and values.dtype == np.float64:  # gains of 1e7, energies of 1e-7
            tolerance = 1e-11 * np.abs(pinned[key]).max()
        np.testing.assert_allclose(values, pinned[key], rtol=0, atol=tolerance, err_msg=key)
