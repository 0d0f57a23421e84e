"""Shortcuts for tests that play an environment."""

import numpy as np

from eh_noma_gym import ENV_IDS, EHEnv, make_scenario

PAPER_IDS = ENV_IDS[:4]
DOWNLINK_IDS = tuple(env_id for env_id in ENV_IDS if not make_scenario(env_id).is_uplink)


def skip_without_weather(env_id):
    if "Solar" in env_id:
        import pytest

        pytest.importorskip("pvlib")


def one_slot_env(gains, battery_j=5.0, **parameters):
    """An environment whose every slot has these gains and no arrival, and its first observation."""
    gains = np.asarray(gains, float)
    env = EHEnv(
        num_users=len(gains), channel=gains[None], harvest=np.zeros(1), battery_init_j=battery_j, **parameters
    )
    return env, env.reset(seed=0)[0]


def action_for(scenario, power_w, *shares):
    """The action that asks for this power and these shares, weakest user first."""
    return 2 * np.concatenate([[power_w / scenario.max_power_w], *shares]) - 1


def action_of(scenario, info):
    """The action that asks for exactly what was played."""
    order = np.argsort(info["gains"], kind="stable")
    shares = [info["powers_w"][order] / (info["power_w"] or 1)]
    if scenario.access == "oma":
        shares.append(info["band_shares"][order])
    return action_for(scenario, info["power_w"], *shares)


def play(env, policy, slots, seed=0):
    """Each key of info, and the observations that the policy saw, stacked over the slots."""
    observation, _ = env.reset(seed=seed)
    rows = []
    for _ in range(slots):
        action = policy(observation)
        following, reward, _, _, info = env.step(action)
        rows.append({**info, "observation": observation, "action": action, "reward": reward})
        observation = following
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def random_policy(env, seed=0):
    rng = np.random.default_rng(seed)
    return lambda observation: rng.uniform(-1.2, 1.2, env.action_space.shape)


def random_setting(seed, solvable=False):
    """Plausible parameters that mix the features; if `solvable`, only mixes whose best split is known."""
    rng = np.random.default_rng(seed)
    users, control = int(rng.integers(1, 7)), ("full", "power", "levels", "price")[seed % 4]
    parameters = {
        "access": ("noma", "oma")[seed // 4 % 2],
        "control": control,
        "num_users": users,
        "battery_max_j": rng.uniform(2.5, 12),
        "leakage_per_slot": rng.choice([0, 0.003]),
        "circuit_power_w": rng.choice([0, 0.03]),
        "amplifier_efficiency": rng.choice([1, 0.6]),
        "observe_arrival": bool(rng.integers(2)),
        "ordered_shares": bool(rng.integers(2)),
        "harvest": ("poisson", "bernoulli", "exponential", "uniform")[rng.integers(4)],
        "channel": {
            "kind": ("rayleigh", "uniform", "constant")[rng.integers(3)],
            "snr_db": rng.uniform(3, 14, users).tolist(),
        },
    }
    objective = ({}, {"rate_weights": rng.uniform(0.2, 2, users)}, {"objective": "min_rate"})[seed // 8 % 3]
    floors = {
        "min_rate": rng.choice([0, 0.2, 0.6], users),
        "floors_raise_power": bool(rng.integers(2)),
        "outage_penalty": 3.0,
    }
    if "rate_weights" in objective and parameters["access"] == "noma" and (solvable or control != "full"):
        parameters["ordered_shares"] = False
    return {**parameters, **objective, **(floors if rng.random() < 0.7 else {})}
