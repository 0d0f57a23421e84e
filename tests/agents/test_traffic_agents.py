"""The experts with traffic, under every control."""

import itertools

import numpy as np
import pytest

from device_model import random_traffic, random_uplink
from eh_noma_agents import LyapunovAgent, evaluate, make_agent
from eh_noma_gym import Decoder, EHEnv, NotCoveredError, make_scenario
from playing import play

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
UPLINK_CONTROLS = ("full", "power", "user_levels", "schedule", "layers")
DOWNLINK_CONTROLS = ("full", "power", "levels", "user_levels", "schedule")


def random_setting(seed):
    if seed % 3:
        control = UPLINK_CONTROLS[seed % 5]
        setting = random_uplink(seed) | {"control": control, "observe_arrival": True, "leakage_per_slot": 0}
        if control in ("schedule", "layers"):
            setting |= {"harvest_time": "always", "decoding": "strongest"}
        if control == "layers":
            setting |= {"access": "noma", "max_senders": min(setting["num_users"], 3)}
    else:
        access, control = ("noma", "oma")[seed % 2], DOWNLINK_CONTROLS[seed % 5]
        setting = {"access": access, "control": control, "num_users": 4, "battery_max_j": 1.5}
        setting |= {"sic_residual": 0.02} if seed % 4 == 0 else {}
    return setting | random_traffic(seed, setting["num_users"])


def played(env, name, slots, seed=0):
    agent = make_agent(name, env)
    agent.reset(seed)
    return play(env, lambda observation: agent.predict(observation)[0], slots, seed)


@pytest.mark.parametrize("seed", range(30))
def test_whoever_sends_delivers_a_packet(seed):
    env = EHEnv(**random_setting(seed))
    for name in ("greedy", "lyapunov", "random-split"):
        slots = played(env, name, 60, seed)
        assert slots["delivered"].any() and all(map(env.action_space.contains, slots["action"]))
        assert ((slots["powers_w"] > 0) == (slots["delivered"] > 0)).all(), name
        in_blocks = evaluate(name, env.scenario, slots=60, seeds=1, first_seed=seed)
        assert in_blocks.reward[0] == pytest.approx(slots["reward"].mean())


@pytest.mark.parametrize(
    ("direction", "control"),
    [*itertools.product(["uplink"], UPLINK_CONTROLS), *itertools.product(["downlink"], DOWNLINK_CONTROLS)],
)
def test_a_packet_that_takes_exactly_the_charge_is_sent(direction, control):
    whole_joules = {"kind": "bernoulli", "probability": 0.3, "packet_j": 1.0}
    setting = {"battery_max_j": 7.0, "battery_init_j": 0.0, "charge_limit_j": 1.0, "harvest": whole_joules}
    setting |= {"num_users": 1, "channel": {"kind": "constant", "snr_db": 0}, "traffic": "always"}
    slots = played(EHEnv(direction=direction, control=control, **setting), "greedy", 60)
    assert (slots["delivered"][1:, 0] == (slots["arrival_j"][:-1] > 0)).all()


@pytest.mark.parametrize(
    ("setting", "urgency"),
    [
        ({"traffic": {"probability": 0.6, "deadline_slots": 9}}, lambda seen: seen["waits"][..., 0]),
        ({"traffic": {"probability": 0.3}, "objective": "delay"}, lambda seen: seen["queues"]),
        ({"traffic": "always", "objective": "age"}, lambda seen: seen["ages"]),
    ],
)
def test_greedy_serves_the_most_urgent(setting, urgency):
    channel = {"kind": "constant", "snr_db": [9, 12, 15, 18]}
    env = EHEnv(harvest="mains", channel=channel, control="schedule", max_senders=1, **setting)
    slots = played(env, "greedy", 80)
    seen = Decoder(env).named(slots["observation"])
    busy = seen["queues"].any(axis=1)
    assert (slots["delivered"].sum(axis=1) == busy).all()
    assert ((urgency(seen) * slots["delivered"]).sum(axis=1) == urgency(seen).max(axis=1))[busy].all()


@pytest.mark.parametrize("changes", [{}, {"access": "oma"}, {"sic_residual": 0.1, "circuit_power_w": 0.02}])
def test_lyapunov_finds_the_best_of_all_schedules(changes):
    scenario = make_scenario("EHDeadline-v0", **changes, traffic={"probability": 0.7})
    env, agent = EHEnv(scenario), LyapunovAgent(scenario)
    slots, residual = played(env, "lyapunov", 50), scenario.sic_residual
    seen = Decoder(env).named(slots["observation"])
    prices = (agent.C - seen["batteries_j"]) / agent.V

    def snrs(count):
        if scenario.access == "oma":
            return np.full(count, (2**count - 1) / count)
        heard = np.tri(count, k=-1) + residual * np.tri(count, k=-1).T
        return np.linalg.solve(np.eye(count) - heard, np.ones(count))

    best = np.zeros(50)
    for count in (1, 2, 3):
        for users in map(list, itertools.permutations(range(6), count)):
            powers_w = snrs(count) / slots["gains"][:, users]
            drawn_w, queues = powers_w + scenario.circuit_power_w, seen["queues"][:, users]
            can = (drawn_w <= seen["batteries_j"][:, users]) & (powers_w <= 1) & (queues > 0)
            best = np.maximum(best, (queues - prices[:, users] * drawn_w).sum(axis=1) * can.all(axis=1))
    own = (seen["queues"] - prices * (slots["powers_w"] + scenario.circuit_power_w)) * slots["delivered"]
    assert own.sum(axis=1) == pytest.approx(best, abs=1e-4) and (slots["delivered"].sum(axis=1) > 1).any()


@pytest.mark.parametrize("name", ["adaptive", "fixed-fraction", "oracle"])
def test_agents_without_queues_refuse_traffic(name):
    with pytest.raises(NotCoveredError, match="traffic"):
        make_agent(name, "EHDeadline-v0")


def test_notes_say_what_the_experts_leave_unused():
    setting = {"control": "power", "harvest_time": "after", "traffic": {"max_per_slot": 2}}
    note = make_agent("greedy", make_scenario("EHDeadline-v0", **setting)).note
    assert "one packet for each user" in note and "harvests for 50%" in note
    assert make_agent("lyapunov", "EHDeadline-v0").note == ""
