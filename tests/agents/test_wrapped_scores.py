"""Whatever is passed in is played as it is, or refused. Nothing here needs torch."""

import copy
import sys
import threading
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from eh_noma_agents import AGENT_NAMES, Agent, GreedyAgent, LyapunovAgent, benchmark, evaluate, make_agent
from eh_noma_agents.cli import main
from eh_noma_agents.training import recipe_for, train
from eh_noma_gym import EHEnv, NotCoveredError, ScenarioWarning, UserError, make_scenario
from own_loops import AsDict, Levels, PowerLevels, own_loop, unit_actions

RUN = {"slots": 60, "seeds": 2, "first_seed": 3}
ID = "EHNoma-v0"


def thrifty(observation):
    """Looks at every entry, so that any change of the observation shows."""
    values = np.concatenate([*observation.values()]) if isinstance(observation, dict) else observation
    return np.array([0.3 * np.tanh(np.mean(values)) - 0.9, 1, 0.5, 0.2, 0], np.float32)


def own_scores(env, act):
    return [own_loop(env, act, RUN["slots"], seed) for seed in (3, 4)]


class Drains(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"battery_j": 0.5})


class Randomises(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"parameters": {"harvest.rate": 0.2 * seed}})


class EndsEarly(gym.Wrapper):
    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, info["battery_j"] < 4, truncated, info


class HalfPower(EHEnv):
    def step(self, action):
        observation, reward, *rest = super().step([action[0] / 2 - 0.5, *action[1:]])
        return observation, 100 * reward, *rest


def fitted_normaliser(env):
    env = wrappers.NormalizeObservation(env)
    own_loop(env, thrifty, 20, 99)
    return env


def with_closure(env):
    def observe(observation):
        return observation * (inner.get_wrapper_attr("episode_returns") % 1)

    inner = wrappers.RecordEpisodeStatistics(env)
    return wrappers.TransformObservation(inner, observe, env.observation_space)


SAME_DYNAMICS = {
    "rescaled": (unit_actions, lambda observation: thrifty(observation) / 2 + 0.5),
    "delayed": (lambda env: wrappers.DelayObservation(env, 3), thrifty),
    "stacked": (lambda env: wrappers.FrameStackObservation(env, 3), thrifty),
    "dict": (AsDict, thrifty),
    "levels": (Levels, lambda observation: np.array([observation[0] > 0.45, 4, 3, 2, 1])),
    "discrete": (PowerLevels, lambda observation: int(5 * observation[-1])),
    "reward": (lambda env: wrappers.TransformReward(env, lambda reward: -reward), thrifty),
    "sticky": (lambda env: wrappers.StickyAction(env, 0.5), thrifty),
    "closure": (with_closure, thrifty),
}


@pytest.mark.parametrize(("wrap", "act"), SAME_DYNAMICS.values(), ids=SAME_DYNAMICS)
def test_scores_equal_the_users_own_loop(wrap, act):
    env = wrap(gym.make(ID))
    expected = own_scores(env, act)
    made = [(act, env), (make_agent(act, ID, wrap=wrap), ID), (make_agent(act, env), ID)]
    for agent, setup in made:
        rollout = evaluate(agent, setup, **RUN)
        assert rollout.sum_rate == pytest.approx(expected) and rollout.reward == pytest.approx(expected)
        assert rollout.bare_dynamics
    assert own_scores(env, make_agent(act, env)) == pytest.approx(expected)


def test_built_in_agents_play_bare_beside_a_users_and_the_table_says_so():
    wrap, act = SAME_DYNAMICS["rescaled"]
    agents = {"mine": act, "greedy": "greedy", "made": GreedyAgent(ID)}
    results = benchmark(wrap(gym.make(ID)), agents, record=True, **RUN)
    bare = benchmark(ID, {"mine": thrifty, "greedy": "greedy", "made": "greedy"}, record=True, **RUN)
    for name in agents:
        assert results[name].share_of_oracle == pytest.approx(bare[name].share_of_oracle, rel=1e-4)
        ours, theirs = (each[name].rollout.history["battery_j"] for each in (results, bare))
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
    assert "mine: acts through RescaleAction" in str(results) and "without RescaleAction" in str(results)
    with pytest.warns(ScenarioWarning, match="without RescaleAction"):
        evaluate("greedy", wrap(gym.make(ID)), **RUN)


@pytest.mark.parametrize("wrap", [Drains, EndsEarly, Randomises])
def test_other_dynamics_are_played_and_get_no_share(wrap):
    def act(observation):
        return thrifty(observation) + 0.3

    results = benchmark(wrap(gym.make(ID)), [act, "greedy"], **RUN)
    mine = results["act"]
    assert mine.rollout.sum_rate == pytest.approx(own_scores(wrap(gym.make(ID)), act))
    assert (mine.share_of_optimal, mine.share_of_oracle, mine.gain_over_lyapunov) == (None, None, None)
    assert "change the dynamics" in mine.note and results["greedy"].share_of_oracle is not None


def test_a_subclass_plays_its_own_step_and_is_scored_by_its_slots():
    rollout = evaluate(thrifty, HalfPower(), **RUN)
    assert rollout.reward == pytest.approx(own_scores(HalfPower(), thrifty))
    assert rollout.reward != pytest.approx(own_scores(EHEnv(), thrifty))


def test_every_slot_of_a_repeated_action_counts():
    class Thrice(gym.Wrapper):
        def step(self, action):
            return [self.env.step(action) for _ in range(3)][-1]

    def steady(_observation):
        return [-0.8, 1, 1, 1, 1]

    played = evaluate(steady, Thrice(gym.make(ID)), slots=50, seeds=1)
    assert played.sum_rate == pytest.approx([own_loop(EHEnv(), steady, 50, 0)])


def test_a_normaliser_is_frozen_and_the_users_environment_is_left_alone():
    env = fitted_normaliser(gym.make(ID))
    twin = copy.deepcopy(env)
    scores = evaluate(thrifty, env, **RUN).sum_rate
    np.testing.assert_equal(env.step(np.zeros(5)), twin.step(np.zeros(5)))
    frozen = fitted_normaliser(gym.make(ID))
    frozen.update_running_mean = False
    assert scores == pytest.approx(own_scores(frozen, thrifty))
    with pytest.raises(UserError, match="NormalizeObservation has seen no observation"):
        make_agent(thrifty, ID, wrap=wrappers.NormalizeObservation)


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_vector_wrappers(mode):
    env = wrappers.vector.RescaleAction(gym.make_vec(ID, 3, mode), np.float32(0), np.float32(1))
    act = SAME_DYNAMICS["rescaled"][1]
    assert evaluate(act, env, **RUN).sum_rate == pytest.approx(own_scores(unit_actions(gym.make(ID)), act))


def test_wrappers_in_other_processes_and_unlike_copies_are_refused():
    remote = gym.make_vec(ID, 1, "async", wrappers=[unit_actions])
    try:
        with pytest.raises(UserError, match=r"RescaleAction cannot be copied.*wrap=function"):
            evaluate(thrifty, remote, **RUN)
    finally:
        remote.close()
    unlike = gym.vector.SyncVectorEnv([lambda j=j: gym.make(ID, battery_max_j=j) for j in (5, 10)])
    with pytest.raises(UserError, match="different scenarios"):
        evaluate("greedy", unlike)


def test_a_wrapper_that_cannot_be_copied_plays_by_wrap():
    def locked(env):
        env = wrappers.DelayObservation(env, 1)
        env.lock = threading.Lock()
        return env

    with pytest.raises(UserError, match=r"DelayObservation cannot be copied.*wrap=function"):
        evaluate(thrifty, locked(gym.make(ID)), **RUN)
    played = evaluate(make_agent(thrifty, ID, wrap=locked), ID, **RUN)
    assert played.sum_rate == pytest.approx(own_scores(locked(gym.make(ID)), thrifty))


def test_misuse_of_wrap():
    with pytest.raises(UserError, match="predict cannot step"):
        make_agent(thrifty, ID, wrap=unit_actions).predict(np.zeros(6))
    with pytest.raises(UserError, match="must return the environment that it gets"):
        make_agent(thrifty, ID, wrap=lambda _env: gym.make(ID))
    with pytest.raises(UserError, match="module:function"):
        make_agent("greedy[wrap=delay]", ID)
    with pytest.raises(UserError, match="RescaleAction"):
        make_agent("greedy", ID, wrap=unit_actions)


def test_a_time_limit_restarts_everybodys_episodes():
    env = gym.make(ID, max_episode_steps=25)
    results = benchmark(env, [thrifty, "greedy", "oracle"], **RUN)
    assert results["thrifty"].rollout.sum_rate == pytest.approx(own_scores(env, thrifty))
    assert results["greedy"].rollout.sum_rate == pytest.approx(own_scores(env, GreedyAgent(ID)))
    assert results["greedy"].share_of_optimal is None and "pass slots=25" in str(results)
    with pytest.raises(NotCoveredError, match="pass slots=25"):
        evaluate("oracle", env, **RUN)
    assert benchmark(env, [thrifty], slots=25, seeds=2)["thrifty"].share_of_oracle is not None
    assert recipe_for(env).episode_slots == 25 and recipe_for(gym.make(ID)).episode_slots == 4096


def test_the_default_time_limit_gives_way_to_slots_unless_the_agent_sees_it():
    delayed = [wrappers.DelayObservation(gym.make(ID, max_episode_steps=n), 1) for n in (None, -1)]
    timed = wrappers.TimeAwareObservation(gym.make(ID), normalize_time=True)
    for passed, own in (delayed, (timed, timed)):
        played = evaluate(thrifty, passed, slots=1100, seeds=1)
        assert played.sum_rate == pytest.approx([own_loop(own, thrifty, 1100, 0)])


@pytest.mark.parametrize("name", AGENT_NAMES)
def test_an_expert_refuses_other_spaces_by_the_wrappers_name(name):
    for env in (unit_actions(gym.make(ID)), AsDict(gym.make(ID))):
        with pytest.raises(UserError, match=f"under {type(env).__name__} .*env.unwrapped"):
            make_agent(name, env)


def test_an_expert_judges_a_wrapper_by_what_it_does():
    class Logs(gym.Wrapper):
        pass

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for wrap in (Logs, wrappers.ClipAction, wrappers.NormalizeReward, wrappers.FlattenObservation):
            env = wrap(gym.make(ID))
            assert own_scores(env, LyapunovAgent(env)) == pytest.approx(
                evaluate("lyapunov", ID, **RUN).reward
            )
    with pytest.warns(ScenarioWarning, match="DelayObservation alters its observations"):
        LyapunovAgent(wrappers.DelayObservation(gym.make(ID), 1))
    mirrored = wrappers.TransformAction(gym.make(ID), lambda action: -action, None)
    for env in (mirrored, HalfPower(), fitted_normaliser(gym.make(ID))):
        with pytest.raises(UserError, match=type(env).__name__):
            LyapunovAgent(env)


def test_an_expert_or_a_users_subclass_of_agent_under_a_delay():
    class Mine(Agent):
        def act(self, observations):
            return [thrifty(row) for row in observations]

    delay = SAME_DYNAMICS["delayed"][0]
    played = evaluate(make_agent("lyapunov", ID, wrap=delay), ID, **RUN)
    assert played.sum_rate == pytest.approx(own_scores(delay(gym.make(ID)), LyapunovAgent(ID)))
    played = evaluate(Mine(ID), delay(gym.make(ID)), **RUN)
    assert played.sum_rate == pytest.approx(own_scores(delay(gym.make(ID)), thrifty))


def test_a_factory_sees_the_id_and_the_wrappers(tmp_path, monkeypatch):
    seen = []

    def make(env):
        seen.append((env.spec.id, type(env).__name__))
        return lambda _observation: env.action_space.high

    evaluate(make, unit_actions(gym.make("EHOmaQoS-v0")), slots=2, seeds=1)
    assert set(seen) == {("EHOmaQoS-v0", "RescaleAction")}
    seen.clear()
    evaluate(make, make_scenario("EHOma-v0", num_users=2), slots=2, seeds=1)
    assert {env_id for env_id, _ in seen} == {"EHOma-v0"}
    (tmp_path / "probe.py").write_text(
        "def make(env):\n    assert env.spec.id == 'EHOma-v0'\n    return lambda _: env.action_space.low"
    )
    arguments = f"benchmark --env EHOma-v0 --set access=noma --slots 2 --agents {tmp_path}/probe.py:make"
    monkeypatch.setattr("sys.path", list(sys.path))
    assert main([*arguments.split(), "--no-yardsticks"]) == 0


def test_a_planner_forks_the_played_environment_and_one_that_steps_it_gets_a_spare():
    def planner(env):
        def act(_observation):
            choices = [np.array([power, 1, 1, 1, 1], np.float32) for power in (-0.9, -0.7)]
            return max(choices, key=lambda choice: env.unwrapped.fork(0).step(choice)[1] - 4 * choice[0])

        return act

    def meddler(env):
        def act(observation):
            env.reset(seed=1)
            env.step(np.ones(5))
            return thrifty(observation)

        return act

    env = gym.make(ID)
    assert evaluate(planner, ID, slots=20, seeds=1).reward == pytest.approx(
        [own_loop(env, planner(env), 20, 0)]
    )
    assert evaluate(meddler, ID, **RUN).reward == pytest.approx(own_scores(env, thrifty))


@pytest.mark.parametrize("make", [lambda: wrappers.NormalizeReward(gym.make(ID)), HalfPower])
def test_train_refuses_what_it_would_drop(tmp_path, make):
    env = make()
    with pytest.raises(UserError, match=f"would drop {type(env).__name__}: pass env.unwrapped"):
        train(env, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_discrete_actions_of_the_scenario_itself(tmp_path):
    def act(observation):
        return int(8 * observation[-1])

    env = gym.make(ID, control="levels")
    assert evaluate(act, env, **RUN).reward == pytest.approx(own_scores(env, act))
    logged = wrappers.NormalizeReward(env)
    assert own_scores(logged, GreedyAgent(logged)) == pytest.approx(evaluate("greedy", env, **RUN).reward)
    with pytest.raises(NotCoveredError, match="sac needs continuous actions"):
        train(env, tmp_path / "run", algo="sac")


@pytest.mark.parametrize("name", ["_max_episode_steps", "_elapsed_steps", "_update_running_mean"])
def test_a_private_attribute_that_gymnasium_drops_is_an_error(name):
    limited = gym.make(ID)
    env = wrappers.NormalizeObservation(limited)
    env.reset(seed=0)
    owner = env if name == "_update_running_mean" else limited
    delattr(owner, name)
    if name == "_elapsed_steps":  # as if it were counted under another name
        owner.reset, owner.step = lambda **given: owner.env.reset(**given), lambda action: None
    with pytest.raises(UserError, match=f"has no attribute _?{name[1:]}.*tested-versions"):
        evaluate(thrifty, env, **RUN)


class InWatts(Agent):
    def act(self, observations):
        return np.full((len(observations), 5), 3.0)


def test_actions_far_outside_the_space_are_noted():
    agents = {
        "function": lambda _seen: np.array([-4.0, 1, 1, 1, 1]),
        "batched": InWatts,
        "slightly": lambda _seen: np.full(5, 1.2),
        "seldom": lambda seen: np.full(5, 9.0 * (seen[2] < 0.1)),
    }
    table = benchmark("EHNoma-v0", agents, slots=30, seeds=2, yardsticks=False)
    noted = ["100% of its actions lie far outside [-1, 1]" in table[name].note for name in agents]
    assert noted == [True, True, False, False] and not table["seldom"].note
    with pytest.warns(ScenarioWarning, match="far outside"):
        evaluate(InWatts, "EHNoma-v0", slots=5, seeds=1)
