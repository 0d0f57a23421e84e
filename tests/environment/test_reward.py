"""`reward=` in the environments, against the same formula worked on each slot's `info`."""

import copy
import functools
import json
import math
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from eh_noma_gym import EHEnv, EHVectorEnv, Scenario, UserError, make_scenario, parallel_env

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")

FILE = "def priced(info):\n    return info['sum_rate'] - 0.5 * info['power_w']\n"


def priced(info, price=0.5):
    return info["sum_rate"] - price * info["power_w"]


def steps(env, slots=40, seed=3):
    """What `step` returns for random actions."""
    env.reset(seed=seed)
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(slots)]


def assert_priced(played, price=0.5):
    assert any(np.any(info["power_w"]) for *_, info in played)
    for _, reward, _, _, info in played:
        assert np.array_equal(reward, info["sum_rate"] - price * info["power_w"])


@pytest.mark.parametrize("make", [EHEnv, functools.partial(EHVectorEnv, 3)])
def test_only_the_reward_changes(make):
    own, plain = steps(make(reward=priced), 300), steps(make(), 300)
    assert_priced(own)
    for (observation, *_, info), (expected, *_, expected_info) in zip(own, plain, strict=True):
        assert np.array_equal(observation, expected)
        np.testing.assert_equal(info, expected_info)


def test_it_replaces_the_outage_penalty_and_is_a_float():
    played = steps(gym.make("EHNomaOutage-v0", reward=priced))
    assert any(info["outage"].any() for *_, info in played)
    assert_priced(played)
    assert type(played[0][1]) is float


@pytest.mark.parametrize(
    ("env_id", "parameters"),
    [
        ("EHNoma-v0", {}),
        ("EHOmaOutage-v0", {"circuit_power_w": 0.05}),
        ("EHHybridQoS-v0", {}),
        ("EHMulticarrier-v0", {}),
        ("EHCoop-v0", {}),
    ],
)
def test_the_function_gets_every_key_of_info_in_one_call(env_id, parameters):
    calls = []

    def spy(info):
        calls.append({key: values.copy() for key, values in info.items()})
        return info["sum_rate"]

    for env, rows in (
        (EHEnv(env_id, reward=spy, **parameters), 1),
        (EHVectorEnv(5, env_id, reward=spy, **parameters), 5),
    ):
        calls.clear()
        for seen, (*_, info) in zip(calls, steps(env, 6), strict=True):
            keys = {key for key in info if not key.startswith("_")}
            assert seen.keys() == keys | {"drawn_w", "all_drawn_w"}
            for key in keys:
                assert np.array_equal(seen[key], [info[key]] if rows == 1 else info[key]), key
            assert np.array_equal(seen["drawn_w"], seen["power_w"]) == (not parameters)


def test_ready_made_values_worked_by_hand():
    one_user = {"num_users": 1, "channel": np.array([[10.0]]), "circuit_power_w": 0.1, "control": "power"}
    rate = math.log2(1 + 10 * 0.25)
    expected = {
        "energy_efficiency": (rate / (0.25 / 0.5 + 0.1), 0.0),
        "proportional_fair": (math.log(rate + 0.01), math.log(0.01)),
    }
    for name, (at_a_quarter_watt, silent) in expected.items():
        env = EHEnv(reward=name, max_power_w=1.0, amplifier_efficiency=0.5, **one_user)
        env.reset(seed=0)
        assert env.step([-0.5])[1] == pytest.approx(at_a_quarter_watt)
        assert env.step([-1.0])[1] == pytest.approx(silent) == env.scenario.reward_of_silence


def test_energy_efficiency_counts_the_relays_too():
    played = steps(
        EHEnv("EHCoop-v0", reward="energy_efficiency", circuit_power_w=0.02, amplifier_efficiency=0.8)
    )
    assert any(info["relay_powers_w"].any() for *_, info in played)
    for _, reward, _, _, info in played:
        drawn_w = sum(each / 0.8 + 0.02 for each in (info["power_w"], *info["relay_powers_w"]) if each > 0)
        assert reward == pytest.approx(info["sum_rate"] / drawn_w if drawn_w else 0.0)


def test_every_pettingzoo_agent_gets_it():
    pytest.importorskip("pettingzoo")
    env = parallel_env(reward=priced)
    env.reset(seed=0)
    for _ in range(5):
        _, rewards, _, _, infos = env.step({name: env.action_space(name).high for name in env.agents})
        assert rewards == {name: priced(info) for name, info in infos.items()}


@pytest.mark.parametrize("make", [EHEnv, functools.partial(EHVectorEnv, 2)])
def test_forks_copies_and_resets(make):
    env = make(reward=lambda info: priced(info))
    steps(env, 2)
    action = env.action_space.high
    for twin in (env.fork(1), copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        assert_priced([twin.step(action) for _ in range(3)])
    env.reset(options={"parameters": {"reward": functools.partial(priced, price=2)}})
    assert_priced(steps(env, 3), 2)
    with pytest.raises(UserError, match="returned shape"):
        env.reset(options={"parameters": {"reward": lambda info: info["rates"]}})
    assert_priced(steps(env, 3), 2)
    env.reset(options={"parameters": {"reward": None}})
    assert_priced(steps(env, 3), 0)


def test_rewards_that_were_handed_out_do_not_change():
    scratch = np.empty(1000)
    env = EHVectorEnv(3, reward=lambda info: np.add(priced(info), 0.0, out=scratch[: len(info["power_w"])]))
    assert_priced(steps(env, 3))


def _doubles(info):
    info["rates"] *= 2
    return info["sum_rate"]


def _assigns(info):
    info["sum_rate"] = 0


def _raises(_info):
    raise KeyError


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        (lambda info: 1 / 0, "raised ZeroDivisionError"),
        (_raises, "raised KeyError"),
        (lambda: 1, "one argument"),
        (lambda info: info.sum_rate, "raised AttributeError"),
        (lambda info: 1.0 if info["power_w"] > 0 else 0.0, "np.where in place of if"),
        (lambda info: info["sumrate"], "asks for the key 'sumrate'.* choose from sum_rate"),
        (lambda info: info["band_shares"], "does not have here"),
        (lambda info: info["rates"], r"returned shape \(24, 4\)"),
        (lambda info: info["rates"].sum(), r"returned shape \(\)"),
        (lambda info: None, "returned NoneType"),
        (lambda info: "high", "returned str"),
        (lambda info: info["sum_rate"] * 1j, "returned complex128"),
        (lambda info: info["sum_rate"] / info["power_w"], "returned nan .* power_w=0"),
        (lambda info: np.log(info["sum_rate"]), "returned -inf"),
        (lambda info: np.ma.log(info["sum_rate"]), "returned nan"),
        (_doubles, "change its argument"),
        (_assigns, "change its argument"),
        (lambda info: info.pop("sum_rate"), "change its argument"),
        (lambda info, rng=np.random.default_rng(0): rng.random(len(info["rates"])), "no state"),  # noqa: B008
        (lambda info: info["sum_rate"] - info["power_w"].mean(), "in another batch"),
        (lambda info: np.cumsum(info["sum_rate"]), "in another batch"),
        ("energy-efficiency", "energy_efficiency"),
        ("no_such_module:f", "cannot import"),
        ("math:pi", "give a function"),
        (3, "give a function"),
    ],
)
def test_a_bad_function_is_refused_when_the_environment_is_made(reward, message):
    for make in (EHEnv, EHVectorEnv):
        with pytest.raises(UserError, match=message) as caught:
            make(reward=reward)
        assert "\n" not in str(caught.value)


@pytest.mark.parametrize("copies", [None, 2])
def test_a_fault_that_the_trial_cannot_see_is_refused_in_its_slot(copies):
    make = EHEnv if copies is None else functools.partial(EHVectorEnv, copies)
    env = make(reward=lambda info: np.where(info["battery_j"] < 1.0, np.nan, 0.0))
    env.reset(seed=0, options={"battery_j": 0.0})
    with pytest.raises(UserError, match="returned nan for a slot with battery_j="):
        env.step(env.action_space.high)


def test_flags_and_lists_count_as_numbers():
    for reward in (lambda info: info["sum_rate"] > 1, lambda info: [int(x > 1) for x in info["sum_rate"]]):
        assert all(own == (info["sum_rate"] > 1) for _, own, *_, info in steps(EHEnv(reward=reward)))


def test_a_stored_scenario_holds_the_name_and_imports_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(FILE)
    stored = json.loads(json.dumps(make_scenario(reward="mine.py:priced").to_dict()))
    assert stored["reward"] == "mine.py:priced" and "reward" not in make_scenario().to_dict()
    (tmp_path / "mine.py").write_text("open('imported', 'w').close()\n" + FILE)
    assert Scenario.from_dict(stored).replace(num_users=2).to_dict()["reward"] == "mine.py:priced"
    with pytest.raises(UserError, match=r"never imports code.*--set reward=mine\.py:priced"):
        EHEnv(stored)
    assert not (tmp_path / "imported").exists()
    assert_priced(steps(EHEnv(stored, reward=stored["reward"])))
    ready = make_scenario(reward="proportional_fair")
    assert Scenario.from_dict(ready.to_dict()) == ready


def test_names_tell_functions_apart():
    def name(reward):
        return make_scenario(reward=reward).to_dict()["reward"]

    assert name(priced) == f"{__name__}:priced"
    assert name(functools.partial(priced, price=2)) == f"{__name__}:priced(price=2)"
    assert name("eh_noma_gym.slot.reward:proportional_fair") == "proportional_fair"


def test_a_pickle_works_in_a_new_process_in_another_folder(tmp_path, monkeypatch):
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "mine.py").write_text(FILE)
    monkeypatch.chdir(tmp_path / "own")
    monkeypatch.setattr(sys, "path", list(sys.path))
    rewards = ("mine.py:priced", lambda info: info["sum_rate"] - 0.5 * info["power_w"])
    sent = pickle.dumps([make_scenario(reward=reward) for reward in rewards])
    code = "import pickle, sys\nfor each in pickle.load(sys.stdin.buffer):\n"
    code += "    print(each.reward.function(dict(sum_rate=3, power_w=2)))"
    done = subprocess.run(
        [sys.executable, "-c", code], input=sent, capture_output=True, cwd=tmp_path, check=True
    )
    assert done.stdout.split() == [b"2.0", b"2.0"]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_subprocess_copies(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(FILE)
    for reward in (f"{tmp_path / 'mine.py'}:priced", lambda info: priced(info)):
        envs = gym.make_vec("EHNoma-v0", 2, vectorization_mode="async", reward=reward)
        try:
            assert envs.get_attr("scenario")[0].has_own_reward
            assert envs.get_attr("spec")[0].id == "EHNoma-v0"
            assert_priced(steps(envs, 3))
        finally:
            envs.close()
