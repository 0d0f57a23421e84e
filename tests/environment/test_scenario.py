import json
from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
import numpy as np
import pytest

from eh_noma_gym import ENV_IDS, EHEnv, FadingChannel, Scenario, ScenarioWarning, UserError, make_scenario
from eh_noma_gym.support.parameters import ADDED, Parameters
from playing import PAPER_IDS, play, skip_without_weather

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.mark.parametrize("env_id", PAPER_IDS)
def test_the_papers_ids_hold_its_table(env_id):
    scenario, qos = make_scenario(env_id), "QoS" in env_id
    assert (scenario.num_users, scenario.slot_s, scenario.capacity_j, scenario.start_battery_j) == (
        4,
        1,
        10,
        5,
    )
    assert (scenario.max_gain, scenario.channel.snr_db, scenario.outage_penalty) == (100, 15, 0)
    assert (scenario.harvest.rate, scenario.harvest.packet_j) == (0.5, 0.2)
    limits = (scenario.min_rate, scenario.max_power_w, scenario.charge_limit_j)
    assert (*limits, scenario.channel.min_db, scenario.harvest.floor_j) == (
        (1, 2, 1.6, 10, 1.5) if qos else (0, 1, 0.5, None, 0)
    )


def action_from(observation, space):
    entries = np.resize(1 - 2 * observation[::-1], space.shape)
    return np.rint((entries + 1) / 2 * (space.nvec - 1)) if hasattr(space, "nvec") else entries


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_released_ids_play_as_they_did(env_id):
    """If this fails, the dynamics have changed: that needs a new id version."""
    skip_without_weather(env_id)
    stored = json.loads((FORMATS / "ids-v0.json").read_text())[env_id]
    env = EHEnv(env_id)
    assert env.scenario == Scenario.from_dict(stored["scenario"])
    assert json.dumps(env.scenario.to_dict()) == json.dumps(stored["scenario"])
    run = play(env, lambda observation: action_from(observation, env.action_space), 50)
    assert run["reward"].sum() == pytest.approx(stored["reward_of_50_slots"], rel=1e-6)


def test_a_dict_overrides_only_what_it_names():
    scenario = make_scenario("EHNomaQoS-v0", channel={"kind": "uniform", "snr_db": 12}, harvest={"rate": 1.5})
    assert scenario.channel == FadingChannel(kind="uniform", snr_db=12, min_db=10)
    assert (scenario.harvest.rate, scenario.harvest.floor_j) == (1.5, 1.5)
    assert scenario.replace(harvest={"kind": "markov"}).harvest.floor_j == 1.5
    assert scenario.replace(**{"harvest.rate": 2}).harvest.rate == 2
    assert make_scenario(channel={"kind": "exponential"}) == make_scenario()
    assert make_scenario("EHOmaSolar-v0", site="miami").harvest.site == "miami"


def test_numpy_numbers_are_accepted():
    scenario = make_scenario(num_users=np.int64(2), slot_s=np.float32(0.5), min_rate=np.array([0.5, 1]))
    assert (scenario.num_users, scenario.slot_s, scenario.min_rate) == (2, 0.5, (0.5, 1))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"num_user": 3}, "did you mean 'num_users'"),
        ({"snr_db": 3}, "did you mean 'channel.snr_db'"),
        ({"harvest": {"rat": 1}}, "did you mean 'harvest.rate'"),
        ({"channel": {"kind": "raleigh"}}, "did you mean 'rayleigh'"),
        ({"access": "cdma"}, "access.*noma, oma"),
        ({"num_users": 0}, "num_users=0.*>= 1 and <= 512"),
        ({"num_users": 2.5}, "num_users=2.5"),
        ({"battery_max_j": -1}, "battery_max_j=-1.*greater than 0"),
        ({"battery_min_j": 10}, "must be above battery_min_j"),
        ({"battery_init_j": 11}, "battery_init_j=11.*battery_max_j=10"),
        ({"slot_s": float("nan")}, "slot_s=nan"),
        ({"min_rate": [1, 1]}, "min_rate has 2 entries.*num_users=4"),
        ({"min_rate": -1}, "min_rate=-1.*greater than or equal to 0"),
        ({"min_rate": [1, 1, -1, 1]}, "min_rate=-1.*greater than or equal to 0"),
        ({"channel": {"snr_db": [1, 2]}}, "channel.snr_db has 2 entries"),
        ({"channel": {"min_db": 30}}, "must not exceed gain_max_db"),
        ({"channel": {"kind": "rician"}}, "k_factor"),
        ({"channel": {"kind": "uniform", "doppler_hz": 1}}, "doppler_hz"),
        ({"channel": np.ones((5, 3))}, r"\(5, 3\).*num_users=4"),
        ({"channel": [[1, 2, 3, 4], [1, np.nan, 3, 4]]}, "channel.*row 1 holds NaN"),
        ({"channel": [[1, 2], [1]]}, "channel.*rectangular"),
        ({"channel": 15}, "channel=15"),
        ({"harvest": np.ones((5, 1))}, r"must be \(slots,\)"),
        ({"harvest": [0.1, -0.1]}, "harvest.*row 1 holds -0.1"),
        ({"harvest": []}, "at least one row"),
        ({"harvest": {"rate": -1}}, "harvest.rate=-1"),
        ({"harvest": {"rates": [1, 2, 3]}}, "3 by 3"),
        ({"harvest": {"kind": "markov", "transition": [[1, 1], [0, 1]]}}, "add up to 1"),
        ({"harvest": {"probability": 1.5}}, "harvest.probability=1.5.*>= 0 and <= 1"),
        ({"harvest": {"mean_j": 1}}, "harvest.mean_j needs harvest.kind 'exponential' or 'uniform'"),
        ({"harvest": {"kind": "uniform", "packet_j": 1}}, "unknown parameter 'harvest.packet_j'"),
        ({"channel": {"kind": "constant", "doppler_hz": 1}}, "doppler_hz.*not 'constant'"),
        ({"site": "mars"}, "harvest.site.*greensboro"),
        ({"site": "miami", "harvest": {"rate": 2}}, "unknown parameter 'harvest.rate'"),
        ({"site": "miami", "harvest": [0.1, 0.2]}, "given as 'array', which harvest.site would replace"),
        ({"harvest": "mine.csv", "harvest.rates": [1, 2]}, "given as 'file'.*replace by 'markov'"),
        ({"channel": "mine.csv", "channel.kind": "rayleigh"}, "given as 'file', which channel.kind"),
        (
            {"access": "cooperative", "relay": {"harvest": [0.1]}, "relay.harvest.kind": "poisson"},
            "given as 'array', which relay.harvest.kind",
        ),
    ],
)
def test_bad_parameters_are_refused_by_name_in_one_line(parameters, message):
    with pytest.raises(UserError, match=message) as caught:
        gym.make("EHNoma-v0", **parameters)
    assert "\n" not in str(caught.value)


def test_a_dict_and_a_dotted_name_that_picks_the_kind_are_taken_together():
    harvest = make_scenario(harvest={"panel_peak_w": 2}, site="miami").harvest
    assert (harvest.site, harvest.panel_peak_w) == ("miami", 2)


@pytest.mark.parametrize(
    ("env_id", "whole", "dotted", "value"),
    [
        ("EHNoma-v0", {"harvest": {"rate": 1.0}}, "harvest.rate", 2.0),
        ("EHNoma-v0", {"channel": {"snr_db": [1, 2, 3, 4]}}, "channel.snr_db", 7.0),
        ("EHNomaSolar-v0", {"site": "miami"}, "harvest.site", "sand-point"),
        ("EHCoop-v0", {"relay": {"harvest": {"rate": 1.0}}}, "relay.harvest.rate", 2.0),
    ],
)
def test_a_value_that_a_dotted_name_overrules_is_not_dropped_silently(env_id, whole, dotted, value):
    with pytest.warns(ScenarioWarning, match=f"{dotted} is given inside {next(iter(whole))} too"):
        scenario = make_scenario(env_id, **whole, **{dotted: value})
    assert scenario.settings()[dotted] == value


@pytest.mark.filterwarnings("error")
def test_a_parameter_may_be_given_twice_alike():
    assert make_scenario(harvest={"rate": 2}, **{"harvest.rate": 2.0}).harvest.rate == 2


def test_a_scenario_survives_json_and_is_frozen():
    gains = np.array([[1.0, 2.0], [3.0, 4.0]])
    scenario = make_scenario("EHOma-v0", num_users=2, min_rate=[0, 1], channel=gains, harvest="markov")
    gains[:] = 0
    restored = make_scenario(json.loads(json.dumps(scenario.to_dict())))
    assert restored == scenario and hash(restored) == hash(scenario) and restored.channel.values[1, 1] == 4
    assert restored != scenario.replace(channel=gains)
    with pytest.raises(ValueError, match="frozen"):
        scenario.num_users = 3


def test_a_stored_scenario_of_format_1_opens_and_a_newer_one_is_refused():
    stored = json.loads((FORMATS / "scenario-v1.json").read_text())
    scenario = Scenario.from_dict(stored)
    assert (scenario.min_rate, scenario.channel.k_factor, scenario.harvest.rates) == ((0.5, 1), 3, (0.1, 0.9))
    with pytest.raises(UserError, match="upgrade"):
        Scenario.from_dict({**stored, "format": 2})


def test_an_added_field_is_stored_only_away_from_its_default():
    class Inner(Parameters):
        old: int = 0
        new: Annotated[float | None, ADDED] = None

    class Outer(Parameters):
        inner: Any
        new: Annotated[tuple[int, ...], ADDED] = ()

    assert Outer(inner=Inner()).stored() == {"inner": {"old": 0}}
    assert Outer(inner=Inner(new=0), new=[1]).stored() == {"inner": {"old": 0, "new": 0}, "new": [1]}
