"""That the algorithms learn, and that what is exported is what they learned."""

import csv

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

import stable_baselines3
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from eh_noma_agents import evaluate, make_agent
from eh_noma_agents.training import EHVecEnv, train
from eh_noma_agents.training.models import BentPowerPolicy
from eh_noma_agents.training.rollouts import BatchedPPO
from eh_noma_agents.training.variance import CentredRewards, ScatteredStarts, SharedPathBuffer


def reward_of(agent, env="EHNoma-v0"):
    return evaluate(agent, env, slots=3000, seeds=4).reward.mean()


def test_ppo_learns_to_beat_lyapunov_and_records_how(tmp_path):
    run = train("EHNoma-v0", tmp_path, steps=200_000, progress=False)
    assert reward_of(run / "checkpoints" / "policy-0000000000.npz") < reward_of("lyapunov")
    assert reward_of(run) > 1.03 * reward_of("lyapunov")

    rows = list(csv.DictReader((run / "curve.csv").read_text().splitlines()))
    assert int(rows[0]["steps"]) == 0 and int(rows[-1]["steps"]) >= 200_000
    first, last = ({key: float(value) for key, value in row.items()} for row in (rows[0], rows[-1]))
    assert first["reward"] < last["lyapunov_reward"] < last["reward"] < 1.01 * last["optimal_reward"]
    assert (run / "curve.png").read_bytes().startswith(b"\x89PNG")
    events = EventAccumulator(str(run / "tensorboard")).Reload()
    assert events.Scalars("eval/reward")[-1].value == pytest.approx(last["reward"])
    assert {"rollout/reward", "train/value_loss"} <= set(events.Tags()["scalars"])


@pytest.mark.parametrize("algo", ["sac", "td3"])
def test_off_policy_algorithms_learn_to_save_energy(tmp_path, algo):
    run = train("EHNoma-v0", tmp_path, algo=algo, steps=100_000, progress=False, evaluate=False)
    assert reward_of(run) > 1.4 * reward_of("greedy")


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
def test_a_warm_start_plays_like_its_expert_before_any_reward(quick_train, algo):
    run = quick_train(algo=algo, warm_start="lyapunov", steps=16)
    cloned = run / "checkpoints" / "policy-0000000000.npz"
    assert reward_of(cloned) == pytest.approx(reward_of("lyapunov"), rel=0.02)


@pytest.mark.parametrize(
    ("algo", "activation"),
    [("ppo", "tanh"), ("ppo", "silu"), ("ppo", "relu"), ("sac", "relu"), ("td3", "relu")],
)
def test_the_exported_policy_acts_as_the_model(quick_train, algo, activation):
    run = quick_train("EHOma-v0", algo=algo, steps=8192, recipe={"activation": activation})
    model = getattr(stable_baselines3, algo.upper()).load(run / "model.zip")
    normaliser = VecNormalize.load(run / "vecnormalize.pkl", EHVecEnv("EHOma-v0"))
    observations = np.random.default_rng(0).uniform(0, 1, (500, 6)).astype(np.float32)
    expected = model.predict(normaliser.normalize_obs(observations), deterministic=True)[0]
    assert expected.std(axis=0).max() > 0.01
    for source in (run, run / "policy.npz", run / "model.zip"):
        actions = make_agent(source, "EHOma-v0").predict(observations)[0]
        np.testing.assert_allclose(actions, expected, rtol=0, atol=1e-5)


def test_batched_rollouts_fill_the_buffer_as_stable_baselines3_does():
    buffers = []
    for algorithm in (stable_baselines3.PPO, BatchedPPO):
        env = VecNormalize(EHVecEnv("EHNoma-v0", 4, max_episode_steps=5))
        model = algorithm(
            BentPowerPolicy, env, n_steps=8, batch_size=32, seed=3, policy_kwargs={"log_std_init": -1}
        )
        _, callback = model._setup_learn(64)
        for _ in range(2):
            model.collect_rollouts(env, callback, model.rollout_buffer, 8)
        buffers.append({**vars(model.rollout_buffer), "steps": model.num_timesteps})
    for name in ("observations", "actions", "log_probs", "advantages", "returns", "steps", "full"):
        np.testing.assert_allclose(buffers[1][name], buffers[0][name], atol=1e-5, err_msg=name)


def test_the_seed_settles_the_result(quick_train):
    runs = [quick_train(name=str(index), seed=seed) for index, seed in enumerate((4, 4, 5))]
    first, again, other = (np.load(run / "policy.npz")["weights_1"] for run in runs)
    assert (first == again).all() and (first != other).any()


def test_training_leaves_torch_as_it_found_it(quick_train):
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        quick_train()
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)
    with pytest.raises(ValueError, match="scale"):
        torch.distributions.Normal(0.0, -1.0)


@pytest.mark.parametrize(("relative", "returns"), [(False, [1, 3, 10, 20]), (True, [-1, 1, -5, 5])])
def test_a_shared_path_is_the_baseline_of_its_own_copies_only(relative, returns):
    space, zeros = Box(0, 1, (1,)), torch.zeros(4)
    buffer = SharedPathBuffer(1, space, space, "cpu", n_envs=4, copies_per_path=2, relative_critic=relative)
    buffer.add(
        np.zeros((4, 1)), np.zeros((4, 1)), np.array([1.0, 3.0, 10.0, 20.0]), np.zeros(4), zeros, zeros
    )
    buffer.compute_returns_and_advantage(zeros, np.zeros(4))
    assert buffer.advantages.tolist() == [[-1, 1, -5, 5]]
    assert buffer.returns.tolist() == [returns]


def test_scattered_starts_vary_the_battery_and_keep_the_shared_paths():
    inner = EHVecEnv("EHNoma-v0", 2, max_episode_steps=1)
    inner.seed([5, 5])
    copies = ScatteredStarts(inner, inner.scenario, 0)
    starts = np.array([copies.reset(), *(copies.step(np.zeros((2, 5)))[0] for _ in range(30))])
    assert (starts[:, 0, 1:] == starts[:, 1, 1:]).all() and (starts[:, 0, 0] != starts[:, 1, 0]).all()
    assert starts[..., 0].min() < 0.1 and starts[..., 0].max() > 0.9


def test_centred_rewards_keep_the_differences_between_copies():
    plain, centred = EHVecEnv("EHNomaQoS-v0", 8), CentredRewards(EHVecEnv("EHNomaQoS-v0", 8))
    played = []
    for copies in (plain, centred):
        copies.seed(0)
        copies.reset()
        played.append(np.array([copies.step(np.zeros((8, 5)))[1] for _ in range(200)]))
    assert played[0].mean() > 3 and abs(played[1].mean()) < 0.1
    np.testing.assert_allclose(np.diff(played[0]), np.diff(played[1]), atol=1e-5)
