"""Queues, deadlines and ages against a plain model, and the controls that send packets."""

import numpy as np
import pytest

from device_model import Queues, each, random_slots, random_traffic, random_uplink, uplink_slot
from eh_noma_gym import Decoder, EHEnv, EHVectorEnv, Scenario, UserError, make_scenario, sample_path

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.CaveatWarning")
DOWNLINK_CONTROLS = ("full", "power", "levels", "user_levels", "schedule")


def random_setting(seed):
    if seed % 2:
        setting = random_uplink(seed // 2)
    else:
        setting = {
            "access": ("noma", "oma")[seed // 2 % 2],
            "control": DOWNLINK_CONTROLS[seed // 4 % 5],
            "num_users": 3,
        }
    return setting | random_traffic(seed, setting["num_users"])


@pytest.mark.parametrize("seed", range(60))
def test_queues_follow_the_rules_of_a_slot(seed):
    scenario = make_scenario(**(setting := random_setting(seed)))
    queues, decode, levels = Queues(scenario), Decoder(scenario), each(scenario, "start_battery_j")
    for action, arrivals, packets, reward, info, observation in random_slots(setting, 50, seed):
        has_packet = np.array([bool(queue) for queue in queues.packets])
        assert not info["powers_w"][~has_packet].any() and info["power_w"] == pytest.approx(
            info["powers_w"].sum()
        )
        if scenario.is_uplink:
            _, rates, levels, _ = uplink_slot(scenario, levels, info["gains"], arrivals, action, has_packet)
            np.testing.assert_allclose(info["rates"], rates, atol=1e-9)
        expected, keys = queues.step(info["rates"], packets)
        assert reward == pytest.approx(expected)
        assert all(np.array_equal(info[key], value) for key, value in keys.items())
        seen = decode.named(observation)
        assert [[wait for wait in row if wait >= 0] for row in seen["waits"].tolist()] == [
            [queues.now - born for born in queue] for queue in queues.packets
        ]
        assert np.array_equal(seen["ages"], info["ages"]) and np.array_equal(seen["queues"], info["queues"])


@pytest.mark.parametrize("seed", range(12))
def test_each_packet_is_delivered_lost_or_waiting(seed):
    setting = random_setting(seed)
    infos = [info for *_, info, _ in random_slots(setting, 200, seed)]
    total = {key: sum(info[key] for info in infos) for key in ("arrived", "delivered", "lost")}
    at_first = setting["traffic"].get("kind") == "always"
    np.testing.assert_array_equal(
        at_first + total["arrived"], total["delivered"] + total["lost"] + infos[-1]["queues"]
    )


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_mean_delay_and_mean_queue_obey_littles_law(direction):
    setting = {"direction": direction, "control": "schedule", "traffic": {"rate": 0.2, "buffer": 256}}
    infos = [info for *_, info, _ in random_slots(setting, 5000)]
    queue, delivered, delays = (
        np.mean([info[key] for info in infos], axis=0) for key in ("queues", "delivered", "delays")
    )
    mean_delay = delays / delivered
    assert mean_delay.min() > 1.05
    np.testing.assert_allclose(queue, 0.2 * mean_delay, rtol=0.08)
    np.testing.assert_allclose(queue, delivered * mean_delay, rtol=0.01)


def one_slot(action, gains, levels_j=1.0, **parameters):
    users = len(gains)
    fixed = {"num_users": users, "channel": [gains], "max_senders": users, "battery_init_j": levels_j}
    env = EHEnv("EHAge-v0", **fixed | parameters)
    env.reset(seed=0)
    info = env.step(np.array(action))[4]
    return (info["powers_w"] * gains).round(9).tolist(), info["delivered"].tolist()


def test_a_schedule_gives_layers_by_rank_and_the_weaker_first():
    assert one_slot([2, 1, 1, 0], [50, 20, 10, 90]) == ([4, 2, 1, 0], [1, 1, 1, 0])
    assert one_slot([1, 2, 3], [50, 1.5, 10]) == ([1, 0, 2], [1, 0, 1])  # the second cannot afford its layer
    assert one_slot([1, 1, 1], [50, 20, 10], max_senders=2) == ([0, 2, 1], [0, 1, 1])
    assert one_slot([1, 2], [50, 20], access="oma") == ([1.5, 1.5], [1, 1])
    assert one_slot([1, 2], [1.2, 20], access="oma") == (
        [1, 0],
        [1, 0],
    )  # the first could not afford to share
    # With ε = 0.2: s₁ = 1 + 0.2 s₂ and s₂ = 1 + s₁.
    assert one_slot([1, 2], [50, 20], sic_residual=0.2) == ([1.5, 2.5], [1, 1])
    # The stronger user needs 1/20 W, and the weaker 1/10 W on top of that.
    assert one_slot([1, 1], [20, 10], direction="downlink") == ([1, 1.5], [1, 1])
    assert one_slot([1, 2], [20, 10], 0.19, direction="downlink") == ([1, 0], [1, 0])


def test_senders_on_one_layer_collide_and_block_those_below():
    def layers(action, gains=(50, 20, 10)):
        return one_slot(action, list(gains), control="layers")[1]

    assert (layers([3, 1, 2]), layers([1, 1, 3]), layers([2, 2, 1])) == ([1, 1, 1], [0, 0, 1], [0, 0, 0])
    assert layers([1, 3, 0], (50, 3.9, 10)) == [1, 0, 0]


@pytest.mark.parametrize("seed", range(16))
def test_whoever_a_schedule_admits_delivers(seed):
    setting = {
        "direction": ("uplink", "downlink")[seed % 2],
        "access": ("noma", "oma")[seed // 2 % 2],
        "num_users": 5,
    }
    setting |= {
        "control": "schedule",
        "traffic": {"rate_per_packet": 0.1 + 0.1 * seed},
        "circuit_power_w": 0.01,
    }
    setting |= {"sic_residual": 0.04} if seed % 8 in (4, 5) else {}
    infos = [info for *_, info, _ in random_slots(setting, 200, seed)]
    assert max(info["delivered"].sum() for info in infos) >= 2
    for info in infos:
        np.testing.assert_allclose(info["rates"], (info["powers_w"] > 0) * (0.1 + 0.1 * seed), atol=1e-7)
        np.testing.assert_array_equal(info["delivered"], info["powers_w"] > 0)


def test_packets_have_their_law_and_a_stream_of_their_own():
    plain, path = (
        sample_path(make_scenario("EHUplink-v0", traffic=it), 4, 20_000)
        for it in (None, {"rate": [0.1, 0.5, 1, 2, 5, 30]})
    )
    assert np.array_equal(plain.gains, path.gains) and np.array_equal(plain.arrivals_j, path.arrivals_j)
    np.testing.assert_allclose(
        [path.packets.mean(0), path.packets.var(0)], [[0.1, 0.5, 1, 2, 5, 30]] * 2, rtol=0.07
    )
    assert abs(np.corrcoef(path.packets[:, 2], path.arrivals_j[:, 2])[0, 1]) < 0.03


@pytest.mark.parametrize("seed", range(6))
def test_copies_forks_and_stored_scenarios_play_alike(seed):
    scenario = make_scenario(**random_setting(seed))
    assert Scenario.from_dict(scenario.to_dict()) == scenario
    copies, single = EHVectorEnv(2, scenario), EHEnv(scenario)
    copies.reset(seed=1), single.reset(seed=2), copies.action_space.seed(0)
    for actions in (copies.action_space.sample() for _ in range(40)):
        observations, rewards, _, _, infos = copies.step(actions)
        if scenario.independent:
            np.testing.assert_array_equal(
                single.fork(9).step(actions[1])[4]["delivered"], infos["delivered"][1]
            )
        observation, reward, *_ = single.step(actions[1])
        assert reward == rewards[1] and np.array_equal(observation, observations[1])


def test_an_age_has_no_cap_and_packet_bits_follow_the_band():
    env = EHEnv("EHAge-v0", bandwidth_hz=1e5, slot_s=0.5, **{"traffic.packet_bits": 2000})
    env.reset(seed=0, options={"ages": 1e6})
    assert env.step(np.zeros(6, int))[1] == -1e6 - 1 and env.scenario.packet_rate == 0.04


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"traffic.values": [[0, 1, 0, 0, 0, -1]]}, "holds -1 in row 0"),
        ({"traffic.values": [[0.5] * 6]}, "whole number"),
        ({"traffic.values": [[1, 1]]}, r"must be \(slots, num_users=6\)"),
        ({"traffic.deadline_slots": 0}, "traffic.deadline_slots=0"),
        ({"traffic.deadline_slots": 2000}, "1024"),
        ({"traffic.buffer": 1000}, "256"),
        ({"traffic": {"kind": "always", "buffer": 3}}, "traffic.buffer has no effect"),
        ({"traffic": {"kind": "poisson", "probability": 0.3}}, "traffic.probability has no effect"),
        ({"traffic.packet_bits": 100}, "bandwidth_hz"),
        ({"traffic.dedline_slots": 3}, "traffic.deadline_slots"),
        ({"direction": "downlink", "min_rate": 1}, "min_rate is not allowed with traffic"),
        ({"direction": "downlink", "control": "layers"}, "control='layers' needs direction='uplink'"),
        ({"control": "layers", "sic_residual": 0.5}, "no powers let 3 layers"),
        ({"control": "price"}, "control='price' is not allowed with traffic"),
        ({"traffic": None}, "control='schedule' sends packets"),
        ({"objective": "sum_rate"}, "not allowed with traffic"),
        ({"objective": "age", "rate_weights": 2}, "rate_weights"),
        ({"harvest_time": "before"}, "harvest_time='always'"),
    ],
)
def test_bad_traffic_is_refused_by_name(parameters, words):
    with pytest.raises(UserError, match=words):
        EHEnv("EHDeadline-v0", **parameters)


def test_packet_counts_come_from_a_file_too(tmp_path):
    np.save(path := tmp_path / "counts.npy", np.eye(6))
    from_file, given = (make_scenario("EHDeadline-v0", traffic={"values": it}) for it in (path, np.eye(6)))
    assert from_file == given
    (tmp_path / "log.csv").write_text("1,2\n")
    for name, words in (("none.npy", "cannot read"), ("log.csv", "a .npy file")):
        with pytest.raises(UserError, match=words):
            make_scenario("EHDeadline-v0", traffic={"values": str(tmp_path / name)})
