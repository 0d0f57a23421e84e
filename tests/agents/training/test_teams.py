"""A team of stable-baselines3 models scores as in the user's own loop over the PettingZoo environment."""

import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("sb3_contrib")
pytest.importorskip("supersuit")

import supersuit
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

from eh_noma_agents import Team, benchmark, evaluate, make_agent
from eh_noma_gym import ScenarioWarning, UserError, make_scenario, parallel_env
from own_loops import own_loop, unit_actions

SLOTS, SEED = 24, 5
SCENARIO = make_scenario("EHCoop-v0", control="power")
pytestmark = [
    pytest.mark.filterwarnings("error::eh_noma_gym.ScenarioWarning"),
    pytest.mark.filterwarnings("ignore:The `render_mode` attribute"),
]


def steady(_observation):
    return np.array([-0.8])


class RelayView(gym.Env):
    """As a user would write it, to train one agent while the others stay fixed."""

    def __init__(self):
        self.team = parallel_env(SCENARIO)
        self.observation_space = self.team.observation_space("relay_0")
        self.action_space = self.team.action_space("relay_0")

    def reset(self, *, seed=None, options=None):
        return self.team.reset(seed=seed)[0]["relay_0"], {}

    def step(self, action):
        result = self.team.step(dict.fromkeys(self.team.agents, steady(None)) | {"relay_0": action})
        return tuple(each["relay_0"] for each in result)


def trained(env, algorithm=PPO):
    """With weights so large that the action depends on all that the model sees."""
    torch.manual_seed(0)
    policy, network = ("MlpPolicy", {}) if algorithm is PPO else ("MlpLstmPolicy", {"lstm_hidden_size": 8})
    model = algorithm(policy, env, n_steps=8, batch_size=8, n_epochs=1, policy_kwargs=network, device="cpu")
    model.learn(8)
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.1)
    model.policy.action_net.bias.data[:] = -0.6
    return model


def team_loop(env, new_policy):
    """`new_policy(name)` gives a function of that agent's observation, for one episode."""
    rates = []
    while len(rates) < SLOTS:
        seen, _ = env.reset(seed=None if rates else SEED)
        policies = {name: new_policy(name) for name in env.agents}
        while env.agents and len(rates) < SLOTS:
            seen, *_, infos = env.step({name: policies[name](seen[name]) for name in env.agents})
            rates.append(infos["transmitter"]["sum_rate"])
    return pytest.approx(np.mean(rates), rel=1e-5)


def member(model, normalise=lambda seen: seen, frames=1):
    past, state = [], None

    def act(seen):
        nonlocal past, state
        past = [*(past or [0 * seen] * frames)[1:], seen]
        action, state = model.predict(normalise(np.concatenate(past)), state, deterministic=True)
        return action

    return act


def relays(new_policy):
    return lambda name: steady if name == "transmitter" else new_policy()


def score(team, env=SCENARIO):
    return evaluate(team, env, slots=SLOTS, seeds=2, first_seed=SEED - 1).sum_rate[1]


def test_a_member_keeps_its_normaliser_or_asks_for_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    normaliser = VecNormalize(DummyVecEnv([RelayView]))
    model = trained(normaliser)
    model.save("mine.zip")
    normaliser.save("mine.pkl")
    expected = team_loop(parallel_env(SCENARIO), relays(lambda: member(model, normaliser.normalize_obs)))
    live = Team(transmitter=steady, relay=model)
    for team in (
        live,
        Team(steady, relay="mine.zip[normaliser=mine.pkl]"),
        Team(steady, relay=PPO.load("mine.zip"), normaliser="mine.pkl"),
        Team(steady, relay=model.policy, normaliser={"relay": normaliser}),
    ):
        assert score(team) == expected
    env = gym.make("EHCoop-v0", control="power")
    assert own_loop(env, make_agent(live, env), SLOTS, SEED) == expected
    with pytest.raises(UserError, match="relay_0: this PPO was trained on normalised observations"):
        score(Team(steady, relay=PPO.load("mine.zip")))
    with pytest.warns(ScenarioWarning, match="only the network of a model"):
        network = Team(steady, relay=model.policy)
        assert score(network) != expected and "relay_0, relay_1: is only" in make_agent(network, env).note


@pytest.mark.parametrize("limit", [1000, 7])
@pytest.mark.parametrize("algorithm", [PPO, RecurrentPPO])
def test_each_member_has_its_own_frames_and_state_for_each_episode(algorithm, limit):
    normaliser = VecNormalize(VecFrameStack(DummyVecEnv([RelayView] * 2), 3))
    model = trained(normaliser, algorithm)
    own = relays(lambda: member(model, normaliser.normalize_obs, frames=3))
    env = gym.make("EHCoop-v0", control="power", max_episode_steps=limit)
    assert score(Team(steady, relay=model), env) == team_loop(parallel_env(SCENARIO, max_cycles=limit), own)


def test_a_members_gymnasium_wrappers_are_asked_for():
    model = trained(unit_actions(RelayView()))
    model.policy.action_net.bias.data[:] = 0.2
    own = relays(lambda: lambda seen: 2 * model.predict(seen, deterministic=True)[0] - 1)
    team = Team(steady, relay=model, wrap={"relay": unit_actions})
    assert score(team) == team_loop(parallel_env(SCENARIO), own)
    with pytest.warns(ScenarioWarning, match="RescaleAction"), pytest.raises(UserError, match="wrap="):
        score(Team(steady, relay=model))


def stack_and_pad(env):
    return supersuit.frame_stack_v1(supersuit.pad_action_space_v0(supersuit.pad_observations_v0(env)), 2)


@pytest.mark.parametrize("limit", [1000, 7])
def test_one_network_shared_through_supersuit(limit):
    agents = supersuit.pettingzoo_env_to_vec_env_v1(stack_and_pad(parallel_env()))
    copies = supersuit.concat_vec_envs_v1(agents, 2, base_class="stable_baselines3")
    copies.venv.reset(seed=0)
    normaliser = VecNormalize(VecMonitor(copies))
    model, env = trained(normaliser), gym.make("EHCoop-v0", max_episode_steps=limit)
    own = stack_and_pad(parallel_env(max_cycles=limit))
    expected = team_loop(own, lambda _name: member(model, normaliser.normalize_obs))
    assert score(Team(model, wrap=stack_and_pad), env) == expected
    with pytest.warns(ScenarioWarning, match="PettingZoo wrappers"), pytest.raises(UserError, match="wrap="):
        score(Team(model), env)
    with pytest.raises(UserError, match=r"Team\(model, wrap="):
        score(model, env)
    with pytest.raises(UserError, match="Team as agent"):
        score(model, normaliser)


def test_the_supersuit_example(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", "--steps", "1", "--slots", "30"])
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "supersuit_shared_ppo.py"))
    example["main"]()
    table, scenario = capsys.readouterr().out, SCENARIO.replace(control="price")
    assert "shared-ppo: acts through PettingZoo wrappers" in table
    model, pad = example["train"](scenario, 1), example["pad"]
    expected = team_loop(pad(parallel_env(scenario)), lambda _name: member(model, model.env.normalize_obs))
    assert score(Team(model, wrap=pad), scenario) == expected


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relays": steady}, "unknown agent 'relays'"),
        ({"relay": "greedy"}, "is no policy"),
        ({"normaliser": "mine.pkl"}, "this Team has none"),
        ({"normaliser": {"relay": "mine.pkl"}}, "not for a function"),
        ({"wrap": 3}, "wrap=3 is not allowed"),
        ({"wrap": lambda _env: parallel_env()}, "must return the PettingZoo ParallelEnv"),
        ({"wrap": {"relay_1": Twice}}, "Twice of relay_1 must play one slot"),
    ],
)
def test_bad_teams_are_refused_by_name(options, message):
    with pytest.raises(UserError, match=message):
        benchmark(SCENARIO, [Team(steady, **options)], slots=3, seeds=1, yardsticks=False)


def test_a_normaliser_reaches_its_own_model_and_no_other(tmp_path):
    normaliser = VecNormalize(DummyVecEnv([RelayView]))
    model, path = trained(normaliser), tmp_path / "mine.zip"
    model.save(path)
    loaded = Team(steady, relay=lambda env: PPO.load(path), normaliser=normaliser)
    assert score(loaded) == score(Team(steady, relay=model))
    with pytest.raises(UserError, match="give a dict by agent"):
        score(Team(steady, relay_0=path, relay_1=trained(RelayView()), normaliser=normaliser))
    with pytest.raises(UserError, match="its VecNormalize is new"):
        score(Team(steady, relay=PPO.load(path, VecNormalize(DummyVecEnv([RelayView])))))


@pytest.mark.parametrize("wrap", [None, supersuit.agent_indicator_v0])
def test_a_team_under_a_central_schedule_says_so(wrap):
    team = Team(lambda _observation: 1, wrap=wrap)
    options = {"slots": SLOTS, "seeds": 2, "yardsticks": False}
    scheduled = benchmark("EHAge-v0", [team], **options).results[0]
    alone = benchmark(parallel_env("EHAge-v0").scenario, [team], **options).results[0]
    assert scheduled.reward.mean > alone.reward.mean
    assert "control='layers'" in scheduled.note and "scheduler" not in alone.note
