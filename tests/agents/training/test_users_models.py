"""For each way of training with stable-baselines3: the score of the user's own loop, or a refusal."""

import base64
import json
import pickle
import sys
import zipfile
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("sb3_contrib")

import torch
from sb3_contrib import ARS, QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from eh_noma_agents import evaluate, make_agent
from eh_noma_agents.training import EHVecEnv
from eh_noma_gym import EHEnv, ScenarioWarning, UserError
from own_loops import AsDict, Levels, PowerLevels, own_loop, own_vec_loop, unit_actions

ID, SLOTS = "EHNoma-v0", 40
pytestmark = pytest.mark.filterwarnings("error::eh_noma_gym.ScenarioWarning")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def score(agent, env=ID, **options):
    return evaluate(make_agent(agent, env, **options), env, slots=SLOTS, seeds=2, first_seed=5).sum_rate


def close_to(expected):
    return pytest.approx(expected, rel=1e-4)


def new_model(algorithm, env, steps=0, **choices):
    """With weights so large that the action depends on all that the model sees."""
    is_dict = isinstance(env.observation_space, gym.spaces.Dict)
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MultiInputPolicy" if is_dict else "MlpPolicy"
    choices |= {"n_steps": 8, "batch_size": 8, "n_epochs": 1} if algorithm in (PPO, RecurrentPPO) else {}
    network = {"net_arch": [8]} | ({"lstm_hidden_size": 8} if algorithm is RecurrentPPO else {})
    model = algorithm(policy, env, policy_kwargs=network, seed=0, device="cpu", **choices)
    if steps:
        model.learn(steps)
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.4)
    model.save("mine.zip")
    return model


def bare(env):
    return env


def masked(env):
    return ActionMasker(PowerLevels(env), lambda _env: np.arange(6) == 3)


def stacked(env):
    return gym.wrappers.FrameStackObservation(env, 3)


@pytest.mark.parametrize(
    ("algorithm", "wrap", "choices"),
    [
        *((algorithm, bare, {}) for algorithm in (RecurrentPPO, ARS, TRPO)),
        *((algorithm, bare, {"buffer_size": 9}) for algorithm in (CrossQ, TQC)),
        *((algorithm, PowerLevels, {"buffer_size": 9}) for algorithm in (DQN, QRDQN)),
        *((PPO, wrap, {}) for wrap in (unit_actions, Levels, AsDict, stacked)),
        (PPO, bare, {"use_sde": True}),
        (RecurrentPPO, unit_actions, {}),
        (MaskablePPO, masked, {}),
    ],
)
def test_live_and_saved_models(algorithm, wrap, choices):
    model = new_model(algorithm, wrap(gym.make(ID)), **choices)
    env = wrap(gym.make(ID))
    expected = close_to([own_loop(env, model, SLOTS, seed) for seed in (5, 6)])
    for agent in (model, "mine.zip"):
        assert score(agent, env) == expected
        if wrap is not bare:
            assert score(agent, wrap=wrap) == expected
            with pytest.raises(UserError, match="wrap=function"):
                score(agent)


def test_a_discrete_model_on_the_native_vec_env():
    env = gym.make(ID, control="levels")
    model = new_model(DQN, EHVecEnv(env, 2), steps=16, buffer_size=20)
    expected = close_to([own_loop(env, model, SLOTS, seed) for seed in (5, 6)])
    assert score(model, env) == expected and score("mine.zip", env) == expected
    with pytest.raises(UserError, match=r"Discrete\(21\).*Discrete\(11\)"):
        score("mine.zip", gym.make(ID, control="levels", power_levels=11))


def test_a_recurrent_model_forgets_at_each_episode():
    env = gym.make(ID, max_episode_steps=7)
    model = new_model(RecurrentPPO, env)
    expected = [own_loop(env, model, SLOTS, seed) for seed in (5, 6)]
    assert score("mine.zip", env) == close_to(expected) and score(model, env) == close_to(expected)
    assert own_loop(env, make_agent("mine.zip", ID), SLOTS, 5) == close_to(expected[0])
    forgetful = own_loop(env, lambda observation: model.predict(observation, deterministic=True)[0], SLOTS, 5)
    assert forgetful != close_to(expected[0])


VECTOR_WRAPPERS = {
    "normalised": lambda env: VecNormalize(VecMonitor(env)),
    "stacked": lambda env: VecFrameStack(env, 3),
    "stacked, then normalised": lambda env: VecNormalize(VecFrameStack(env, 3)),
    "normalised, then stacked": lambda env: VecFrameStack(VecNormalize(env), 3),
}


@pytest.mark.parametrize("batch", [EHVecEnv, make_vec_env])
@pytest.mark.parametrize("wrap", VECTOR_WRAPPERS.values(), ids=VECTOR_WRAPPERS)
def test_vector_wrappers_of_a_live_model_or_of_the_environment(wrap, batch):
    env = wrap(batch(ID, 2))
    model = new_model(PPO, env, steps=16)
    normaliser = model.get_vec_normalize_env()
    before = pickle.dumps(normaliser)
    scores = [score(model), score(model, env), score("mine.zip", env), score(PPO.load("mine.zip"), env)]
    assert pickle.dumps(normaliser) == before
    with pytest.raises(UserError, match=r"normaliser=|wrap=function"):
        score("mine.zip")
    if normaliser is not None:
        normaliser.training = False
    assert scores == [close_to(own_vec_loop(env, model, SLOTS, 5))] * 4


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("wrap", [bare, AsDict])
def test_a_normaliser_that_is_not_at_hand_is_asked_for(algorithm, wrap):
    env = VecNormalize(make_vec_env(ID, 2, wrapper_class=wrap))
    model = new_model(algorithm, env, steps=16, **({"buffer_size": 20} if algorithm is SAC else {}))
    env.save("mine.pkl")
    env.training = False
    expected, single = close_to(own_vec_loop(env, model, SLOTS, 5)), wrap(gym.make(ID))
    algorithm.load("mine.zip").save("again.zip")
    algorithm.load("mine.zip", env).save("with-env.zip")
    for agent in (algorithm.load("mine.zip"), "again.zip", "with-env.zip"):
        assert score(agent, single, normaliser="mine.pkl") == expected
        if algorithm is SAC and agent == "with-env.zip":  # it holds no trace of the normaliser
            with pytest.warns(ScenarioWarning, match="may have been trained on normalised"):
                assert "normaliser=FILE" in make_agent(agent, single).note
        else:
            with pytest.raises(UserError, match=r"normaliser=.*vecnormalize\.pkl"):
                score(agent, single)
    assert score(model, single) == expected and score("mine.zip", single, normaliser=env) == expected
    assert own_loop(single, make_agent(model, single), SLOTS, 5) == close_to(score(model, single)[0])

    def wrap_all(inner):
        return VecNormalize.load("mine.pkl", DummyVecEnv([lambda: wrap(inner)]))

    assert score("mine.zip", wrap=wrap_all) == expected
    with pytest.raises(UserError, match="under VecNormalize already"):
        score("mine.zip", env, normaliser="mine.pkl")


def test_a_normaliser_of_rewards_only_needs_no_file():
    env = VecNormalize(EHVecEnv(ID, 2), norm_obs=False)
    model = new_model(PPO, env, steps=16)
    expected = close_to(own_vec_loop(env, model, SLOTS, 5))
    assert score(model) == expected and score("mine.zip[normaliser=false]") == expected


def test_a_runs_model_keeps_its_normaliser_or_asks_for_it(quick_train):
    run = quick_train()
    model = PPO.load(run / "model.zip")
    model.save("again.zip")
    for agent in (model, "again.zip"):
        with pytest.raises(UserError, match="normalised observations"):
            score(agent)
        assert score(agent, normaliser=run / "vecnormalize.pkl") == close_to(score(run))
    with pytest.raises(UserError, match="VecNormalize changes"):
        score(run / "model.zip", VecNormalize.load(run / "vecnormalize.pkl", EHVecEnv(ID)))


def test_a_live_models_lost_wrapper_is_named():
    mirrored = gym.wrappers.TransformAction(gym.make(ID), lambda action: -action, None)
    with pytest.raises(UserError, match=r"trained under TransformAction.*wrap=function"):
        score(new_model(PPO, mirrored))
    with pytest.warns(ScenarioWarning, match="trained under DelayObservation, and runs without"):
        score(new_model(PPO, gym.wrappers.DelayObservation(gym.make(ID), 1)))


def test_a_bare_network_says_that_it_may_lack_its_normaliser():
    env = VecNormalize(EHVecEnv(ID, 2))
    model = new_model(PPO, env, steps=16)
    env.training = False
    expected = close_to(own_vec_loop(env, model, SLOTS, 5))
    with pytest.warns(ScenarioWarning, match="pass the model itself, or normaliser=FILE"):
        assert "VecNormalize" in make_agent(model.policy, ID).note
    assert score(model.policy, normaliser=env) == expected and score(model.policy, env) == expected
    assert score(model.policy, normaliser=False) != expected


@pytest.mark.parametrize("name", ["_last_obs", "_last_original_obs"])
def test_a_private_attribute_that_a_model_lacks_is_an_error(name):
    env = VecNormalize(EHVecEnv(ID, 2))
    model = new_model(PPO, env, steps=16)
    model.save("without.zip", exclude=[name])
    loaded = PPO.load("mine.zip")
    delattr(loaded, name)
    for agent in (loaded, "without.zip"):
        with pytest.raises(UserError, match=f"has no attribute {name}.*normaliser="):
            score(agent)
        assert score(agent, normaliser=env) == close_to(score(model))


def test_predict_is_no_agent():
    model = new_model(PPO, gym.make(ID))
    greedy = make_agent("greedy", ID)
    for agent in (model.predict, partial(model.predict, deterministic=True), greedy.predict):
        with pytest.raises(UserError, match=r"\.predict is no agent: pass the model itself"):
            make_agent(agent, ID)
    with pytest.raises(UserError, match=r"returned \(action, state\).*pass the model itself"):
        score(lambda observation: model.predict(observation))


def allowed(observations):
    """One level of 21, which depends on the weakest gain."""
    return np.arange(21) == 1 + (20 * np.asarray(observations)[..., 2:3]).astype(int) % 3


class Masks(VecEnvWrapper):
    def reset(self):
        self.seen = self.venv.reset()
        return self.seen

    def step_wait(self):
        self.seen, *rest = self.venv.step_wait()
        return self.seen, *rest

    def has_attr(self, name):
        return name == "action_masks" or self.venv.has_attr(name)

    def env_method(self, name, *arguments, **keywords):
        assert name == "action_masks"
        return list(allowed(self.seen))


class MasksWithMethod(Masks):
    def action_masks(self):
        return allowed(self.seen)


class MaskedEnv(EHEnv):
    def action_masks(self):
        return np.arange(21) == 2


@pytest.mark.parametrize("masks", [Masks, MasksWithMethod])
def test_masks_from_a_vector_wrapper(masks):
    levels = gym.make(ID, control="levels")
    env = masks(EHVecEnv(levels, 2))
    model = new_model(MaskablePPO, env)
    env.seed(5)
    seen, rates = env.reset(), []
    for _ in range(SLOTS):
        seen, _, _, infos = env.step(allowed(seen).argmax(axis=1))
        rates.append([info["sum_rate"] for info in infos])
    expected = close_to(np.mean(rates, axis=0))
    assert [score(model, env), score(model, levels), score("mine.zip", env)] == [expected] * 3


def test_lost_masks_are_refused_or_noted():
    levels = gym.make(ID, control="levels")
    env = ActionMasker(gym.make(ID, control="levels"), lambda _env: np.arange(21) == 2)
    model = new_model(MaskablePPO, env)
    with pytest.raises(UserError, match=r"trained with action masks.*wrap=function"):
        score(model, levels)
    for agent in ("mine.zip", MaskablePPO.load("mine.zip")):
        with pytest.warns(ScenarioWarning, match="wrap=function"):
            assert "may choose forbidden actions" in make_agent(agent, levels).note
    expected = close_to([own_loop(levels, lambda _seen: 2, SLOTS, seed) for seed in (5, 6)])
    assert score(model, env) == expected and score("mine.zip", MaskedEnv(control="levels")) == expected
    with pytest.raises(UserError, match="which predict cannot see"):
        make_agent(model, env).predict(env.reset()[0])


def test_scoring_writes_nothing_to_the_users_monitor(tmp_path):
    env = Monitor(unit_actions(gym.make(ID, max_episode_steps=10)), "log")
    before = (tmp_path / "log.monitor.csv").read_text()
    score(new_model(PPO, env), env)
    assert (tmp_path / "log.monitor.csv").read_text() == before and env.total_steps == 0


def as_if_from_another_python(change):
    with zipfile.ZipFile("mine.zip") as old, zipfile.ZipFile("other.zip", "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        data = json.loads(members["data"])
        change(data)
        for name, content in (
            members | {"data": json.dumps(data), "system_info.txt": "- Python: 3.9.1"}
        ).items():
            new.writestr(name, content)


class Crashes:
    """Stands for bytecode that this Python cannot run."""

    def __reduce__(self):
        return sys.exit, ("the schedule was unpickled",)


def test_schedules_from_another_python_are_never_unpickled():
    model = new_model(PPO, gym.make(ID), learning_rate=lambda left: 1e-3 * left, clip_range=lambda left: left)
    crash = {":serialized:": base64.b64encode(pickle.dumps(Crashes())).decode()}
    as_if_from_another_python(
        lambda data: data.update(learning_rate=crash, lr_schedule=crash, clip_range=crash)
    )
    assert score("other.zip") == close_to(score(model))
    as_if_from_another_python(lambda data: data.update(policy_kwargs=data["learning_rate"]))
    with pytest.raises(UserError, match=r"policy_kwargs of other\.zip holds code of Python 3\.9"):
        score("other.zip")


def test_a_model_of_sb3_contrib_names_that_package(monkeypatch):
    new_model(ARS, gym.make(ID))
    for name in [name for name in sys.modules if name.startswith("sb3_contrib")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    with pytest.raises(UserError, match="pip install sb3-contrib"):
        score("mine.zip")


def test_the_native_vec_env_keeps_the_time_limit_and_refuses_wrappers():
    for limit, expected in ((7, 7), (None, 1000), (-1, None)):
        assert EHVecEnv(gym.make(ID, max_episode_steps=limit)).get_attr("max_episode_steps") == [expected]
    assert EHVecEnv(gym.make(ID, max_episode_steps=7), 1, 9).max_episode_steps == 9
    with pytest.raises(UserError, match=r"would drop RescaleAction: use .* make_vec_env"):
        EHVecEnv(unit_actions(gym.make(ID)))
    with pytest.raises(UserError, match="under VecNormalize"):
        make_agent("greedy", VecNormalize(EHVecEnv(ID)))
