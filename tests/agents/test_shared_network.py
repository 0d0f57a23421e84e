"""Policies with one network for all users, as they run without torch."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from eh_noma_agents import Team, evaluate, make_agent
from eh_noma_agents.learned.agent import PolicyAgent, shipped_file
from eh_noma_agents.learned.policy_file import Policy
from eh_noma_gym import NotCoveredError, ScenarioWarning, UserError, make_scenario

STORED = Path(__file__).parents[1] / "formats" / "policy-v3.npz"
pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")


def mean_rewards(env, *agents, **counts):
    return [evaluate(agent, env, **counts).reward.mean() for agent in agents]


def with_users(env_id, users, **changes):
    """The id's users, spread over the same range of mean SNRs or distances."""
    name, ends = ("distance_m", (3, 6)) if "Wireless" in env_id else ("snr_db", (15, 5))
    return make_scenario(env_id, num_users=users, channel={name: np.linspace(*ends, users)}, **changes)


@pytest.mark.parametrize("env_id", ["EHUplink-v0", "EHWirelessPowered-v0"])
def test_the_shipped_policies_are_near_tuned_constants_on_the_uplink(env_id):
    ppo, price, tuned = mean_rewards(env_id, "ppo", "ppo-price", "lyapunov-tuned")
    assert min(ppo, price) >= 0.98 * tuned


@pytest.mark.parametrize("env_id", ["EHDeadline-v0", "EHAge-v0"])
def test_shipped_ppo_beats_tuned_constants_with_traffic(env_id):
    ppo, tuned = mean_rewards(env_id, "ppo", "lyapunov-tuned")
    assert ppo > tuned
    with pytest.raises(NotCoveredError, match=r"ppo-price .* not allowed with traffic"):
        make_agent("ppo-price", env_id)


@pytest.mark.parametrize("users", [3, 12])
@pytest.mark.parametrize("env_id", ["EHUplink-v0", "EHWirelessPowered-v0"])
def test_the_same_file_serves_other_numbers_of_users_and_says_so(env_id, users):
    scenario = with_users(env_id, users)
    with pytest.warns(ScenarioWarning, match="trained on another scenario .*num_users"):
        agent = make_agent("ppo", scenario)
    ppo, file, greedy = mean_rewards(scenario, agent, shipped_file("ppo", env_id), "greedy", seeds=2)
    assert ppo == file > greedy


def test_any_number_of_users_needs_no_torch():
    code = """
import sys
from eh_noma_agents import evaluate
from eh_noma_gym import make_scenario
for users in (1, 256):
    scenario = make_scenario("EHUplink-v0", num_users=users, channel={"snr_db": 10})
    assert evaluate("ppo", scenario, slots=50, seeds=1).reward > 0
assert not {"torch", "stable_baselines3"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)


@pytest.mark.parametrize("env_id", ["EHUplink-v0", "EHWirelessPowered-v0", "EHDeadline-v0"])
def test_renumbering_the_users_renumbers_their_actions(env_id):
    base, rng = make_scenario(env_id), np.random.default_rng(0)
    users, policy = base.num_users, Policy.load(shipped_file("ppo", env_id))
    name = "distance_m" if "Wireless" in env_id else "snr_db"
    values, order = np.array(getattr(base.channel, name)), np.roll(np.arange(users), 1)[::-1]
    # Without fading, each user's mean gain is known exactly, whatever its number.
    first, second = (
        PolicyAgent(make_scenario(env_id, channel={"kind": "constant", name: each}), policy)
        for each in (values, values[order])
    )
    rows = rng.uniform(0, 1, (200, users, first.observation_space.shape[0] // users))
    actions = first.predict(rows.reshape(200, -1))[0]
    renumbered = second.predict(rows[:, order].reshape(200, -1))[0]
    assert (actions[:, :users] != actions[:, order]).any()
    np.testing.assert_allclose(renumbered, np.hstack([actions[:, order], actions[:, users:]]), atol=1e-6)


def test_a_file_of_format_3_gives_the_actions_worked_by_hand():
    # With the battery b and the gain g: h = relu((b − 0.5)/0.25 + g), and the output is h − mean/2 − max/4.
    # So h = (1.5, 0, 0.3), whose mean is 0.6.
    rows = [[0.75, 0.9, 0.5], [0.0, 0.1, 1.0], [0.5, 0.4, 0.3]]
    action = make_agent(STORED, with_users("EHUplink-v0", 3)).predict(np.ravel(rows))[0]
    np.testing.assert_allclose(action, [0.825, -0.675, -0.375], atol=1e-6)


def test_layers_that_do_not_fit_the_rows_are_called_damaged(tmp_path):
    policy = Policy.load(STORED)
    two_outputs = [policy.layers[0], (np.ones((2, 3), np.float32), np.ones(2, np.float32))]
    for layers in (two_outputs, policy.layers[::-1]):
        dataclasses.replace(policy, layers=layers).save(tmp_path / "policy.npz")
        with pytest.raises(UserError, match="damaged"):
            make_agent(tmp_path, "EHUplink-v0")


@pytest.mark.parametrize(
    ("trained_on", "env_id", "changes", "named"),
    [
        ("EHUplink-v0", "EHNoma-v0", {}, "direction=uplink"),
        ("EHUplink-v0", "EHUplink-v0", {"access": "oma"}, "access=noma"),
        ("EHUplink-v0", "EHUplink-v0", {"harvest_time": "after"}, "harvest_time=always"),
        ("EHUplink-v0", "EHDeadline-v0", {}, "no traffic"),
        ("EHDeadline-v0", "EHDeadline-v0", {"traffic.deadline_slots": 6}, "deadline_slots=4"),
        ("EHDeadline-v0", "EHDeadline-v0", {"max_senders": 2}, "max_senders=3"),
    ],
)
def test_other_rows_or_actions_are_refused_by_name(trained_on, env_id, changes, named):
    with pytest.raises(UserError, match=named):
        make_agent(shipped_file("ppo", trained_on), make_scenario(env_id, **changes))


@pytest.mark.parametrize("control", ["layers", "full"])
def test_ranks_have_the_same_score_under_a_control_that_can_follow_them(control):
    other = make_scenario("EHDeadline-v0", control=control)
    assert "chooses only the ranks" in make_agent("ppo", other).note
    expected = mean_rewards("EHDeadline-v0", "ppo", seeds=2)
    assert mean_rewards(other, "ppo", seeds=2) == pytest.approx(expected, rel=3e-3)


def test_a_starting_level_for_each_device_gets_a_note():
    assert "starting level" in make_agent("ppo", make_scenario("EHUplink-v0", battery_init_j=[0, 1] * 3)).note


def test_a_network_that_sees_the_others_is_no_member_of_a_team():
    with pytest.raises(UserError, match="network='local'"):
        Team(device=STORED)
