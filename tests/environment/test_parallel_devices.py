"""The PettingZoo view of the uplink, in which each device is an agent."""

import numpy as np
import pytest

from eh_noma_gym import Decoder, EHEnv, UserError, parallel_env

checks = pytest.importorskip("pettingzoo.test")

SETTINGS = [
    ("EHUplink-v0", {}),
    ("EHWirelessPowered-v0", {}),
    ("EHDeadline-v0", {}),
    ("EHAge-v0", {}),
    ("EHUplink-v0", {"access": "oma", "observe_time_of_day": True}),
    ("EHUplink-v0", {"control": "price"}),
    ("EHUplink-v0", {"control": "user_levels", "harvest_time": "after"}),
    ("EHWirelessPowered-v0", {"access": "oma", "traffic": {}}),
    ("EHDeadline-v0", {"access": "oma"}),
]
each_setting = pytest.mark.parametrize(("env_id", "parameters"), SETTINGS)
pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.CaveatWarning")


@pytest.mark.filterwarnings("ignore:reset ignores the option 'options'")
@pytest.mark.filterwarnings("error::UserWarning:pettingzoo")
@each_setting
def test_pettingzoos_checks_pass(env_id, parameters):
    checks.parallel_api_test(parallel_env(env_id, max_episode_steps=20, **parameters), 30)
    checks.parallel_seed_test(lambda: parallel_env(env_id, **parameters), 10)


@each_setting
def test_a_device_sees_its_own_row_and_sets_its_own_entries(env_id, parameters):
    team = parallel_env(env_id, **parameters)
    single, users = EHEnv(team.scenario), team.scenario.num_users
    (seen, _), (observation, _) = team.reset(seed=3), single.reset(seed=3)
    common, shares_slot = 2 * team.scenario.observe_time_of_day, team.scenario.shares_slot
    assert team.agents == [f"device_{k}" for k in range(users)] + ["base_station"] * shares_slot
    single.action_space.seed(0)
    for action in (single.action_space.sample() for _ in range(20)):
        rows, rest = np.split(observation, [observation.size - common])
        for k, row in enumerate(rows.reshape(users, -1)):
            np.testing.assert_array_equal(seen[f"device_{k}"], [*row, *rest])
        level_j = Decoder(single)(observation).battery_j[1]
        assert seen["device_1"][0] * team.scenario.battery_max_j == pytest.approx(level_j, rel=1e-6)
        own = [action[k : action.size - shares_slot : users] for k in range(users)] + [action[-1:]]
        parts = {name: own[k].reshape(team.action_space(name).shape) for k, name in enumerate(team.agents)}
        (seen, rewards, *_), (observation, reward, *_) = team.step(parts), single.step(action)
        assert set(rewards.values()) == {reward}


def test_the_ids_with_traffic_have_random_access():
    assert {parallel_env(name).scenario.control for name in ("EHDeadline-v0", "EHAge-v0")} == {"layers"}
    with pytest.raises(UserError, match="one agent"):
        parallel_env("EHDeadline-v0", direction="downlink")


@pytest.mark.filterwarnings("error::eh_noma_gym.ScenarioWarning", "ignore::eh_noma_gym.CaveatWarning")
def test_a_reset_takes_replays_and_a_users_model_with_a_memory():
    class Sunny:
        def draw(self, rng, slots):
            return rng.random(slots)

    _, infos = parallel_env("EHDeadline-v0", harvest=Sunny(), traffic={"values": np.eye(6)}).reset(seed=0)
    assert infos["device_0"]["delivered"].tolist() == [0] * 6
