import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest

from eh_noma_agents import AGENT_NAMES, Agent, evaluate, make_agent
from eh_noma_agents.core.held_out import held_out_scenarios
from eh_noma_gym import EHEnv, UserError, make_scenario
from playing import play

CAUSAL = [name for name in AGENT_NAMES if name != "oracle"]


@pytest.mark.parametrize("name", AGENT_NAMES)
def test_a_seed_gives_the_same_result_alone_in_a_batch_and_by_hand(name):
    env = gym.make("EHNomaQoS-v0", max_episode_steps=60)
    agent = pickle.loads(pickle.dumps(make_agent(name, env)))
    agent.reset(6)
    run = play(env, lambda observation: agent.predict(observation)[0], 60, seed=6)
    assert all(action in env.action_space for action in run["action"])
    assert evaluate(name, env, slots=60, seeds=3, first_seed=4).reward[2] == pytest.approx(
        run["reward"].mean()
    )


@pytest.mark.parametrize("name", CAUSAL)
def test_evaluate_policy_takes_the_agents(name):
    pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    env = make_vec_env("EHNoma-v0", n_envs=2, seed=0, env_kwargs={"max_episode_steps": 50})
    returns, _ = evaluate_policy(make_agent(name, env), env, 2, return_episode_rewards=True)
    np.testing.assert_allclose(returns, 50 * evaluate(name, "EHNoma-v0", slots=50, seeds=2).reward, rtol=1e-5)


@pytest.mark.parametrize("env_id", ["EHOma-v0", "EHOmaQoS-v0", "EHNomaOutage-v0"])
def test_the_full_action_earns_what_the_best_split_does(env_id):
    full, power = (
        evaluate("adaptive", make_scenario(env_id, control=c), slots=300) for c in ("full", "power")
    )
    np.testing.assert_allclose(full.reward, power.reward, rtol=1e-5)


def test_greedy_and_random_split_spend_all_they_can():
    env = EHEnv()
    for name in ("greedy", "random-split"):
        agent = make_agent(name, env)
        run = play(env, lambda observation, agent=agent: agent.predict(observation)[0], 100)
        np.testing.assert_allclose(
            run["power_w"], np.minimum(np.append(5, run["battery_j"][:-1]), 1), atol=1e-6
        )


def test_random_split_is_uniform_on_the_ordered_shares():
    weights = make_agent("random-split", "EHNoma-v0").predict(np.full((4000, 6), 0.5))[0][:, 1:] + 1
    shares = weights / weights.sum(axis=1, keepdims=True)
    assert (np.diff(shares) <= 0).all()
    # The mean of the k-th largest spacing of K is (1/k + ... + 1/K) / K.
    np.testing.assert_allclose(shares.mean(axis=0), np.array([25, 13, 7, 3]) / 48, atol=0.005)


def test_fixed_fraction_is_the_mean_cut_off_arrival_over_the_battery():
    scenario = make_scenario(battery_max_j=2, charge_limit_j=9, harvest=[0.0, 0.0, 1.0, 5.0])
    agent = make_agent("fixed-fraction", scenario)
    assert agent.fraction == pytest.approx((1 + 2) / 4 / 2)
    assert play(EHEnv(scenario), lambda o: agent.predict(o)[0], 1)["power_w"] == pytest.approx(0.375)


def test_adaptive_is_given_no_statistics_and_forgets_at_an_episodes_start():
    agent = make_agent("adaptive", "EHNoma-v0")
    other = make_agent("adaptive", make_scenario(harvest={"rate": 2.5}, channel={"snr_db": 0}))
    run = play(EHEnv(), lambda observation: agent.predict(observation)[0], 200)
    np.testing.assert_array_equal([other.predict(seen)[0] for seen in run["observation"]], run["action"])
    first = run["observation"][0]
    assert agent.predict(first)[0][0] != run["action"][0, 0]
    assert agent.predict(first, episode_start=np.array([True]))[0][0] == run["action"][0, 0]


def test_adaptive_still_beats_greedy_when_the_battery_leaks():
    scenario = make_scenario(leakage_per_slot=0.05)
    adaptive, greedy = (evaluate(name, scenario, slots=2000).reward.mean() for name in ("adaptive", "greedy"))
    assert adaptive > 1.1 * greedy


@pytest.mark.parametrize(
    ("gain", "agents"), [(10.0, ["greedy"]), (1.0, ["greedy", "optimal", "oracle", "adaptive"])]
)
def test_exactly_enough_energy_is_enough_despite_float32(gain, agents):
    need = {"channel": [[gain]], "harvest": [1 / gain], "battery_init_j": 1 / gain, "charge_limit_j": 1}
    scenario = make_scenario("EHNomaOutage-v0", num_users=1, **need)
    assert [evaluate(name, scenario, slots=500, seeds=1).outage_rate[0] for name in agents] == [0] * len(
        agents
    )


def test_random_agents_of_different_seeds_differ():
    assert len({evaluate(f"random[seed={seed}]", "EHNoma-v0", slots=20).reward[0] for seed in (1, 2)}) == 2


def test_files_of_the_same_name_are_different_agents(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    rewards = []
    for entry in (1, -1):
        file = tmp_path / str(entry) / "policy.py"
        file.parent.mkdir()
        file.write_text(f"def act(observation):\n    return [{entry}] * 5\n")
        rewards.append(evaluate(f"{file}:act", "EHNoma-v0", slots=5).reward[0])
    assert rewards[0] > 0 == rewards[1]


def test_an_agent_built_for_another_scenario_warns():
    with pytest.warns(UserWarning, match="another scenario"):
        evaluate(make_agent("greedy", "EHNoma-v0"), make_scenario(battery_max_j=3), slots=5)


def test_nothing_is_fitted_on_test_data():
    studied, note = held_out_scenarios(make_scenario("EHNomaSolar-v0", site="sand-point"))
    assert [each.harvest.site for each in studied] == [
        "greensboro",
        "miami",
    ] and "greensboro and miami" in note
    (studied,), _ = held_out_scenarios(make_scenario("EHNomaSolar-v0", harvest={"part": "test"}))
    assert studied.harvest.part == "train"
    assert "scored on" in held_out_scenarios(make_scenario(harvest=[0.1, 0.2]))[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_agent("lyapunow", "EHNoma-v0"), "did you mean 'lyapunov'"),
        (lambda: make_agent("lyapunov", "EHNoma-v0", v=1), "did you mean 'V'"),
        (lambda: make_agent("greedy", gym.make("CartPole-v1")), "not an eh-noma-gym environment"),
        (lambda: make_agent("fixed-fraction", "EHNoma-v0", fraction=2), "between 0 and 1"),
        (lambda: make_agent("adaptive", "EHNoma-v0", memory_slots=0), "at least 1"),
        (lambda: make_agent("greedy", "EHNoma-v0").predict(np.zeros(7)), r"\(7,\).*\(6,\)"),
        (lambda: make_agent("greedy", "EHNoma-v0").predict(np.full(6, np.nan)), r"\[0, 1\]"),
        (lambda: make_agent("no_such_module:agent", "EHNoma-v0"), "cannot import"),
        (lambda: make_agent("math:sinn", "EHNoma-v0"), "did you mean 'sin'"),
        (lambda: make_agent("nowhere/policy.py:act", "EHNoma-v0"), "cannot import"),
        (lambda: make_agent(EveryOther, "EHNoma-v0", depth=2), "unexpected keyword argument 'depth'"),
        (lambda: make_agent(lambda observation, more: 0, "EHNoma-v0"), "must take one observation"),
        (lambda: make_agent("lyapunov-tuned", "EHNoma-v0", tune_on=[]), "tune_on must be a list"),
        (lambda: make_agent("math:pi", "EHNoma-v0"), "is no agent"),
        (lambda: evaluate(lambda observation: [0.0], "EHNoma-v0"), r"\(1,\).*\(5,\)"),
        (lambda: evaluate(lambda env: make_agent("greedy", "EHOma-v0"), "EHNoma-v0"), r"\(9,\).*\(5,\)"),
    ],
)
def test_mistakes_get_a_clear_error(call, message):
    with pytest.raises(UserError, match=message):
        call()


class EveryOther:
    """Has a memory, and takes neither batches nor stable-baselines3's keywords."""

    def __init__(self, env):
        self.action = np.ones(env.action_space.shape)

    def predict(self, observation):
        assert observation.shape == (6,)
        self.action[0] *= -1
        return self.action.copy(), None


class FullPower(Agent):
    def act(self, observations):
        return np.ones((len(observations), 5))


def test_users_agents_of_every_form():
    def mean(agent):
        return evaluate(agent, "EHNoma-v0", slots=40, seeds=2, record=True)

    greedy = mean("greedy").reward
    for agent in (lambda observation: np.ones(5), lambda env: make_agent("greedy", env), FullPower):
        np.testing.assert_allclose(mean(agent).reward, greedy, rtol=1e-4)
    for agent in (EveryOther, EveryOther(EHEnv())):
        np.testing.assert_array_equal(mean(agent).history["power_w"][:4], [[0, 0], [1, 1], [0, 0], [1, 1]])
