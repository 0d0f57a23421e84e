import itertools
import json
import math
import warnings
from pathlib import Path

import numpy as np
import pytest

from eh_noma_agents import benchmark, evaluate, make_agent
from eh_noma_agents.learned.agent import PolicyAgent, shipped_file
from eh_noma_agents.learned.policy_file import Policy, bend_power, unbend_power
from eh_noma_agents.learned.provenance import Provenance
from eh_noma_agents.training import Recipe, recipe_for
from eh_noma_gym import ENV_IDS, NotCoveredError, ScenarioWarning, UserError, make_scenario

STORED = Path(__file__).parents[1] / "formats" / "policy-v1.npz"
ONE_USER = make_scenario("EHNoma-v0", num_users=1)


def rewards(env, *agents, **counts):
    return [evaluate(agent, env, **counts).reward for agent in agents]


@pytest.mark.parametrize(
    ("name", "control", "env_id"),
    [("ppo", make_scenario(env_id).control, env_id) for env_id in ENV_IDS]
    + [("ppo-price", "price", env_id) for env_id in ENV_IDS if make_scenario(env_id).traffic is None],
)
def test_each_id_ships_policies_that_learned_from_the_reward(name, control, env_id):
    file = shipped_file(name, env_id)
    assert file.is_file(), f"{file} is missing: run scripts/train_shipped.py {env_id} --agent {name}"
    header, scenario = Policy.load(file).header, make_scenario(env_id, control=control)
    assert (header.recipe["algo"], header.warm_start, header.scenario["control"]) == ("ppo", None, control)
    default = recipe_for(scenario, steps=header.recipe["steps"]).model_dump(mode="json", exclude_none=True)
    assert header.seed == 0 and default.items() <= (Recipe.added_defaults() | header.recipe).items()
    with warnings.catch_warnings(action="error"):
        note = make_agent(name, scenario).note
    assert note == ("trained on variations of greensboro and miami" if "Solar" in env_id else "")


@pytest.mark.parametrize("env_id", ENV_IDS[:4])
def test_shipped_ppo_is_near_the_optimum(env_id):
    ppo, optimal, lyapunov = rewards(env_id, "ppo", "optimal", "lyapunov", seeds=4)
    assert ppo.mean() >= 0.99 * optimal.mean() and (ppo > lyapunov).all()


@pytest.mark.parametrize("env_id", ["EHNomaOutage-v0", "EHOmaOutage-v0"])
def test_shipped_ppo_is_near_the_optimum_with_outages(env_id):
    ppo, optimal, greedy = rewards(env_id, "ppo", "optimal", "greedy", seeds=4)
    assert (optimal - ppo).mean() <= 0.05 * (optimal - greedy).mean()


@pytest.mark.parametrize("env_id", [*ENV_IDS[:4], "EHNomaOutage-v0", "EHOmaOutage-v0"])
def test_shipped_ppo_price_is_near_the_optimum(env_id):
    result = benchmark(env_id, ["ppo-price"], seeds=4)["ppo-price"]
    assert result.share_of_optimal >= 0.998 and "chooses only the price" in result.note


def test_shipped_ppo_groups_users_better_than_a_fixed_rule():
    names = "ppo", "ppo-price", "greedy", "greedy[grouping=near-far]"
    ppo, price, best, rule = rewards("EHHybridQoS-v0", *names, slots=2000, seeds=2)
    assert (ppo > rule).all() and ppo.mean() >= 0.98 * best.mean() and price.mean() >= 0.995 * best.mean()


def test_the_shipped_policies_are_near_the_optimum_on_subchannels():
    names = "ppo", "ppo-price", "optimal", "adaptive[grouping=random]"
    ppo, price, optimal, random = rewards("EHMulticarrier-v0", *names, slots=4000, seeds=4)
    assert (optimal - ppo).mean() <= 0.2 * (optimal - random).mean()
    assert price.mean() >= 0.95 * optimal.mean()


def test_the_shipped_policies_are_near_tuned_constants_with_relays():
    ppo, price, tuned, greedy = rewards("EHCoop-v0", "ppo", "ppo-price", "lyapunov-tuned", "greedy", seeds=2)
    distance = (tuned - greedy).mean()
    assert (tuned - ppo).mean() <= 0.1 * distance and (tuned - price).mean() <= 0.002 * distance


@pytest.mark.parametrize("env_id", ["EHNomaBursty-v0", "EHOmaBursty-v0"])
def test_the_shipped_policies_lead_tuned_constants_on_bursts(env_id):
    ppo, price, tuned = rewards(env_id, "ppo", "ppo-price", "lyapunov-tuned")
    assert min(ppo.mean(), price.mean()) >= 1.03 * tuned.mean()


@pytest.mark.parametrize("env_id", ["EHNomaSolar-v0", "EHOmaSolar-v0"])
def test_shipped_ppo_is_near_the_oracle_at_a_site_that_it_never_saw(env_id):
    pytest.importorskip("pvlib")
    sand_point = make_scenario(env_id, site="sand-point")
    ppo, price, oracle = rewards(sand_point, "ppo", "ppo-price", "oracle", slots=8760, seeds=2)
    assert min(ppo.mean(), price.mean()) >= 0.95 * oracle.mean()


@pytest.mark.parametrize(
    ("env_id", "changes", "closest", "named"),
    [
        ("EHNoma-v0", {"harvest.rate": 1.5}, "EHNoma-v0", "harvest.rate=0.5"),
        ("EHOma-v0", {"min_rate": 0.5}, "EHOmaQoS-v0", "max_power_w=2.0"),
        ("EHNomaOutage-v0", {"min_rate": 0.5}, "EHNomaOutage-v0", "min_rate=1.0"),
        ("EHNoma-v0", {"access": "oma", "harvest": [0.1, 0.2]}, "EHOma-v0", "harvest.kind=poisson"),
    ],
)
def test_on_another_scenario_the_closest_policy_plays_and_says_so(env_id, changes, closest, named):
    with pytest.warns(ScenarioWarning, match="trained on another scenario"):
        agent = make_agent("ppo", make_scenario(env_id, **changes))
    assert named in agent.note
    observations = np.random.default_rng(0).uniform(0, 1, (5, 6))
    expected = make_agent("ppo", closest).predict(observations)[0]
    np.testing.assert_array_equal(agent.predict(observations)[0], expected)


def test_another_site_or_starting_level_gets_a_note_and_no_warning():
    with warnings.catch_warnings(action="error"):
        assert "greensboro" in make_agent("ppo", make_scenario("EHOmaSolar-v0", site="sand-point")).note
        assert "starting level" in make_agent("ppo", make_scenario(battery_init_j=0.0)).note
        assert make_agent("ppo", make_scenario(battery_init_j=5.0)).note == ""


def test_a_policy_that_does_not_fit_is_refused_with_both_shapes():
    with pytest.raises(NotCoveredError, match=r"\(6,\).*\(5,\).*\(8,\).*\(7,\).*eh-noma train"):
        make_agent("ppo", make_scenario(num_users=6))
    with pytest.raises(UserError, match=r"\(3,\).*\(2,\).*\(6,\).*\(5,\)"):
        make_agent(STORED, "EHNoma-v0")


def test_equal_shapes_with_other_meanings_are_refused():
    with pytest.raises(NotCoveredError, match="num_users=4"):
        make_agent("ppo", make_scenario("EHOma-v0", num_users=2, min_rate=(0.1, 0.2)))


def test_floors_are_not_read_as_weights(tmp_path):
    floors = make_scenario(num_users=2, min_rate=(0.1, 0.2))
    rewritten(tmp_path, {"scenario": floors.to_dict()}, **random_arrays([6, 2, 3]))
    assert make_agent(tmp_path, floors).note == ""
    with pytest.raises(UserError, match=r"trained with min_rate=\[0.1, 0.2\]"):
        make_agent(tmp_path, make_scenario(num_users=2, rate_weights=(1, 2)))


def random_arrays(sizes):
    rng = np.random.default_rng(0)
    arrays = {
        "observation_mean": rng.uniform(size=sizes[0]),
        "observation_std": rng.uniform(0.1, 1, sizes[0]),
    }
    for index, (inputs, units) in enumerate(itertools.pairwise(sizes)):
        scale = (12 if index == 0 else 0.2) / math.sqrt(inputs)  # so that some of the first units saturate
        arrays[f"weights_{index}"] = np.float32(rng.normal(0, scale, (units, inputs)))
        arrays[f"biases_{index}"] = np.float32(rng.normal(0, 0.1, units))
    return arrays


@pytest.mark.parametrize("sizes", [[6, 1, 5], [6, 17, 5], [6, 64, 33, 600, 5]])
@pytest.mark.parametrize(
    ("activation", "function"),
    [("relu", lambda x: np.maximum(x, 0)), ("tanh", np.tanh), ("silu", lambda x: x / (1 + np.exp(-x)))],
)
@pytest.mark.parametrize(("output", "powers"), [("clip", [0]), ("tanh", [0, 3])])
def test_the_compiled_network_follows_the_documented_steps(
    tmp_path, sizes, activation, function, output, powers
):
    arrays = random_arrays(sizes)
    header = {"activation": activation, "output": output, "power_entries": powers}
    policy = Policy.load(rewritten(tmp_path, header, **arrays) / "policy.npz")
    observations = np.random.default_rng(1).uniform(0, 1, (1100, 6))
    values = np.clip((observations - arrays["observation_mean"]) / arrays["observation_std"], -3, 3)
    for index in range(len(sizes) - 1):
        values = (function(values) if index else values) @ arrays[f"weights_{index}"].T
        values += arrays[f"biases_{index}"]
    expected = bend_power(np.tanh(values) if output == "tanh" else values, 2.0, powers)
    np.testing.assert_allclose(PolicyAgent("EHNoma-v0", policy).predict(observations)[0], expected, atol=1e-7)


def test_a_file_of_format_1_gives_the_action_worked_by_hand():
    # Normalised: (1, -2, 3), the last one clipped from 4. Hidden: relu(1.5, -1). Output: (0, 2.5).
    action = make_agent(STORED, ONE_USER).predict([0.75, 0.0, 1.0])[0]
    share = (math.exp(1.0) - 1) / (math.exp(2.0) - 1)
    np.testing.assert_allclose(action, [2 * share - 1, 1.0], atol=1e-6)


@pytest.mark.parametrize("curvature", [0.0, 3.0, 6.0])
def test_bending_keeps_the_ends_and_the_split_and_can_be_undone(curvature):
    actions = np.column_stack([np.linspace(-1, 1, 21)] * 2).astype(np.float32)
    bent = bend_power(actions, curvature)
    assert bent[[0, -1], 0].tolist() == [-1, 1] and (bent[:, 1] == actions[:, 1]).all()
    np.testing.assert_allclose(unbend_power(bent, curvature), actions, atol=1e-5)


def rewritten(path, header=None, **arrays):
    stored = dict(np.load(STORED))
    text = json.dumps({**json.loads(stored["header"].tobytes()), **(header or {})})
    stored |= {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    np.savez(path / "policy.npz", **{name: array for name, array in stored.items() if array is not None})
    return path


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    with pytest.raises(UserError, match=r"format 4.*upgrade"):
        make_agent(rewritten(tmp_path, {"format": 4, "novelty": 1}), ONE_USER)


@pytest.mark.parametrize(
    "damage",
    [
        {"header": {"activation": "step"}},
        {"header": {"format": "one"}},
        {"header": {"scenario": {}}},
        {"header": {"output": "argmax"}},
        {"header": {"output": "argmax", "choices": [3]}},
        {"header": {"power_entries": [2]}},
        {"header": {"scenario": {"control": "price"}}},
        {"biases_1": None},
        {"weights_0": np.full((2, 3), np.nan)},
        {"weights_1": np.ones((2, 3))},
        {"weights_0": np.array([print], dtype=object)},
        {"observation_std": np.zeros(3)},
    ],
)
def test_a_file_with_wrong_content_is_called_damaged(tmp_path, damage):
    with pytest.raises(UserError, match="damaged"):
        make_agent(rewritten(tmp_path, **damage), ONE_USER)


def test_cut_or_flipped_bytes_never_give_other_actions(tmp_path):
    whole, path = STORED.read_bytes(), tmp_path / "policy.npz"
    observations = np.random.default_rng(0).uniform(0, 1, (9, 3))

    def actions(file):
        return PolicyAgent(ONE_USER, Policy.load(file)).predict(observations)[0]

    expected, refused = actions(STORED), 0
    for place in range(0, len(whole), 3):
        for content in (whole[:place], whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]):
            path.write_bytes(content)
            try:
                np.testing.assert_array_equal(actions(path), expected)
            except UserError as error:
                assert "damaged" in str(error) and "\n" not in str(error)
                refused += 1
    assert refused > len(whole) / 3


def test_a_folder_without_a_policy_is_refused(tmp_path):
    with pytest.raises(UserError, match=r"no policy\.npz"):
        make_agent(tmp_path, "EHNoma-v0")


@pytest.mark.parametrize("harvest", [{}, {"kind": "custom", "model": "users.Own"}])
def test_a_parameter_newer_than_the_release_is_noticed_in_either_direction(harvest):
    def differences(trained, played):
        stored = trained.to_dict()
        found = Provenance({**stored, "harvest": harvest or stored["harvest"]}).differences(played)
        return {name: value for name, value in found.items() if name != "harvest.kind"}

    plain, shaded = make_scenario(), make_scenario(bandwidth_hz=1e6, channel={"shadowing_db": 4})
    assert differences(plain, shaded) == {"bandwidth_hz": None, "channel.shadowing_db": 0}
    assert differences(shaded, plain) == {"bandwidth_hz": 1e6, "channel.shadowing_db": 4}
    assert differences(plain, plain) == differences(shaded, shaded) == {}
