import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from eh_noma_agents import Team, benchmark, evaluate
from eh_noma_gym import Decoder, EHEnv, UserError, make_scenario, parallel_env

checks = pytest.importorskip("pettingzoo.test")


@pytest.mark.filterwarnings("ignore:reset ignores the option 'options'")
@pytest.mark.filterwarnings("error::UserWarning:pettingzoo")
@pytest.mark.parametrize("control", ["full", "power", "price"])
def test_pettingzoos_checks_pass(control):
    checks.parallel_api_test(parallel_env("EHCoop-v0", control=control, max_episode_steps=100), 150)
    checks.parallel_seed_test(lambda: parallel_env("EHCoop-v0", control=control), 30)


def test_the_same_joint_actions_give_the_same_rewards_and_a_relay_sees_only_its_own():
    team, single, rng = parallel_env(max_episode_steps=50), EHEnv("EHCoop-v0"), np.random.default_rng(0)
    (seen, _), (observation, _) = team.reset(seed=3), single.reset(seed=3)
    assert team.agents == ["transmitter", "relay_0", "relay_1"]
    for action in rng.uniform(-1, 1, (50, 11)):
        np.testing.assert_array_equal(team.state(), observation)
        np.testing.assert_array_equal(seen["transmitter"], observation[:8])
        np.testing.assert_array_equal(seen["relay_1"], observation[[9, 11, 4, 5, 7]])
        assert seen["relay_1"][0] * 0.5 == Decoder(single.scenario).relays(observation)[0][1]
        parts = {"transmitter": np.delete(action, [7, 8]), "relay_0": action[7:8], "relay_1": action[8:9]}
        (seen, rewards, _, truncated, _), (observation, reward, *_) = team.step(parts), single.step(action)
        assert list(rewards.values()) == [reward] * 3
    assert all(truncated.values()) and team.agents == []


def play_to_the_end(env):
    infos = []
    while env.agents:
        infos.append(env.step({name: np.full(env.action_space(name).shape, 0.5) for name in env.agents})[4])
    return [each["transmitter"] for each in infos]


def test_max_cycles_is_the_length_of_an_episode():
    assert parallel_env().max_cycles == 1000 and parallel_env(max_cycles=None).max_episode_steps is None
    env = parallel_env(max_cycles=7)
    env.reset(seed=0)
    assert len(play_to_the_end(env)) == 7
    env.max_cycles = 3
    env.reset()
    assert len(play_to_the_end(env)) == 3
    with pytest.raises(UserError, match="max_cycles=0 is not allowed"):
        parallel_env(max_cycles=0)
    with pytest.raises(UserError, match="give one"):
        parallel_env(max_cycles=7, max_episode_steps=1000)


def test_reset_returns_the_keys_and_shapes_of_a_step():
    """TorchRL builds its specification of `info` from them."""
    env = parallel_env(max_cycles=2)
    for arguments in ({"seed": 0}, {}, {"seed": 0}, {"options": {"parameters": {"circuit_power_w": 0.01}}}):
        first = env.reset(**arguments)[1]["relay_1"]
        played = play_to_the_end(env)[0]
        assert {key: np.shape(first[key]) for key in first} == {key: np.shape(played[key]) for key in played}
        assert any(np.any(value) for value in first.values()) == (not arguments)
    assert "drawn_w" in first


def test_supersuit_keeps_the_info_of_an_episodes_last_slot():
    supersuit = pytest.importorskip("supersuit")
    plain, padded = (parallel_env(control="power", max_cycles=3) for _ in range(2))
    batch = supersuit.pettingzoo_env_to_vec_env_v1(supersuit.pad_observations_v0(padded))
    plain.reset(seed=1)
    batch.reset(seed=1)
    rates = [batch.step(np.full((3, 1), 0.5))[4][0]["sum_rate"] for _ in range(3)]
    assert rates == [info["sum_rate"] for info in play_to_the_end(plain)] and rates[-1] > 0


def test_bad_input_is_refused_by_name(monkeypatch):
    env = parallel_env(control="power")
    actions = {name: np.zeros(1) for name in env.possible_agents}
    with pytest.raises(UserError, match="call reset"):
        env.step(actions)
    with pytest.raises(UserError, match="pass its `scenario`"):
        benchmark(env, "greedy")
    env.reset(seed=0)
    state = env.state()
    for given, message in (
        ({"transmitter": [0]}, "no action for relay_0, relay_1"),
        (actions | {"relay_2": [0]}, "unknown agent 'relay_2'"),
        (actions | {"relay_1": [0, 0]}, r"relay_1 has shape \(2,\)"),
        (actions | {"relay_1": [np.nan]}, "NaN"),
        (np.zeros(3), "give a dict"),
    ):
        with pytest.raises(UserError, match=message):
            env.step(given)
    np.testing.assert_array_equal(env.state(), state)
    with pytest.raises(UserError, match="access='noma' has one battery"):
        parallel_env("EHNoma-v0")
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(UserError, match=r"pettingzoo is not installed.*multiagent"):
        parallel_env()


class EveryOtherSlot:
    """It has a memory, which relays and seeds must not share."""

    slots = 0

    def predict(self, observation):
        self.slots += 1
        return np.array([self.slots % 2 - 1.0]), None


def test_a_team_scores_as_it_plays_in_the_parallel_environment():
    scenario = make_scenario("EHCoop-v0", control="power")
    team = Team(transmitter=lambda observation: observation[:1] - 1, relay=EveryOtherSlot())
    scored = benchmark(scenario, [team, "greedy"], slots=101, seeds=2, yardsticks=False)["Team"].rollout
    env, total = parallel_env(scenario), 0.0
    seen, _ = env.reset(seed=1)
    for slot in range(101):
        relays = dict.fromkeys(env.agents[1:], (-(slot % 2),))
        seen, rewards, *_ = env.step({"transmitter": seen["transmitter"][:1] - 1, **relays})
        total += rewards["relay_0"]
    assert scored.reward[1] == pytest.approx(total / 101) and scored.relay_powers_w.all()
    with pytest.raises(UserError, match="no policy for relay_1"):
        evaluate(Team(transmitter=abs, relay_0=abs), scenario)


def test_the_example_trains_a_team_that_beats_greedy(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["cooperative_team.py", "--generations", "5", "--slots", "1000"])
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "cooperative_team.py"), run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    team, adaptive, greedy = (
        float(row[1]) for row in rows if row[:1] in (["team"], ["adaptive"], ["greedy"])
    )
    assert team - greedy > 0.6 * (adaptive - greedy) > 0
