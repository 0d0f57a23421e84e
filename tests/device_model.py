"""The uplink and the packet queues, written plainly from their equations, and random settings for both."""

import math

import numpy as np

from eh_noma_gym import EHEnv, sample_path


def uplink_rates(snrs, scenario, bands=None, sending=1.0):
    if bands is not None:
        return np.array(
            [sending * a * math.log2(1 + s / a) if a > 0 else 0.0 for s, a in zip(snrs, bands, strict=True)]
        )
    users = list(range(len(snrs)))
    order = users if scenario.decoding == "fixed" else sorted(users, key=lambda k: -snrs[k])
    rates, left_over = np.zeros(len(snrs)), 0.0
    for place, k in enumerate(order):
        rates[k] = sending * math.log2(1 + snrs[k] / (1 + sum(snrs[order[place + 1 :]]) + left_over))
        is_cancelled = rates[k] * (1 + 1e-9) >= scenario.packet_rate
        left_over += snrs[k] * (scenario.sic_residual if is_cancelled else 1.0)
    return rates


def each(scenario, name):
    return np.full(scenario.num_users, getattr(scenario, name), float)


def uplink_slot(scenario, levels, gains, arrivals, action, may_send=True):
    """One slot under control="full": the powers, the rates, the next levels and the waste."""
    users, unit, low = scenario.num_users, (np.clip(action, -1, 1) + 1) / 2, scenario.battery_min_j
    share = 0.0 if scenario.harvest_time == "always" else unit[-1]
    arrivals = arrivals * (1.0 if scenario.harvest_time == "always" else share)
    offered = np.minimum(arrivals * scenario.charge_efficiency, each(scenario, "charge_limit_j"))

    def stored(levels):
        return np.minimum(offered, each(scenario, "battery_max_j") - levels)

    harvested = stored(levels) if scenario.harvest_time == "before" else 0.0
    levels, seconds = levels + harvested, (1 - share) * scenario.slot_s
    most = ((levels - low) / seconds if seconds else 0 * levels) - scenario.circuit_power_w
    asked = unit[:users] * each(scenario, "max_power_w") * may_send
    powers = np.minimum(asked, np.maximum(most, 0) * scenario.amplifier_efficiency)
    powers[np.argsort(-powers * gains, kind="stable")[scenario.max_senders or users :]] = 0
    weights = unit[users : 2 * users] + (not unit[users : 2 * users].any())
    bands = weights / weights.sum() if scenario.access == "oma" else None
    drawn = (powers / scenario.amplifier_efficiency + scenario.circuit_power_w * (powers > 0)) * seconds
    levels = low + np.maximum(levels - low - drawn, 0) * (1 - scenario.leakage_per_slot)
    if scenario.harvest_time != "before":
        harvested = stored(levels)
        levels = levels + harvested
    return powers, uplink_rates(powers * gains, scenario, bands, 1 - share), levels, arrivals - harvested


class Queues:
    """Each queue is a list of the slots in which its packets were first seen."""

    def __init__(self, scenario):
        self.scenario, self.traffic, self.now = scenario, scenario.traffic, 0
        self.packets = [[0] * (self.traffic.kind == "always") for _ in range(scenario.num_users)]
        self.ages = np.ones(scenario.num_users)

    def step(self, rates, arrivals):
        traffic, rows = self.traffic, []
        for user, queue in enumerate(self.packets):
            fit = int(rates[user] * (1 + 1e-9) / self.scenario.packet_rate)
            sent = [queue.pop(0) for _ in range(min(len(queue), traffic.max_per_slot or 10**9, fit))]
            self.ages[user] = self.now - sent[-1] + 1 if sent else self.ages[user] + 1
            waiting, offered = len(queue), len(queue) + arrivals[user]
            queue[:] = [born for born in queue if self.now + 1 - born < (traffic.deadline_slots or math.inf)]
            queue += [self.now + 1] * int(arrivals[user])
            size = 1 if traffic.kind == "always" else traffic.buffer
            queue[:] = queue[-size:] if traffic.kind == "always" or traffic.drop == "oldest" else queue[:size]
            delays = sum(self.now - born + 1 for born in sent)
            rows.append((len(sent), offered - len(queue), len(queue), delays, waiting))
        self.now += 1
        delivered, lost, queues, delays, waiting = np.array(rows, float).T
        gained = {
            "throughput": self.scenario.weights @ delivered,
            "delay": -waiting.sum(),
            "age": -self.ages.mean(),
        }
        reward = gained[self.scenario.objective] - traffic.loss_penalty * lost.sum()
        return reward, {
            "delivered": delivered,
            "lost": lost,
            "queues": queues,
            "delays": delays,
            "ages": self.ages,
        }


def random_uplink(seed):
    """Plausible parameters that mix the uplink's features, under control="full"."""
    rng = np.random.default_rng([seed, 22])
    users, access = int(rng.choice([1, 2, 3, 5, 9])), ("noma", "oma")[seed % 2]

    def one_or_each(low, high):
        return rng.uniform(low, high, users) if rng.random() < 0.5 else rng.uniform(low, high)

    setting = {
        "direction": "uplink",
        "access": access,
        "num_users": users,
        "slot_s": rng.choice([1.0, 0.5]),
        "battery_min_j": rng.choice([0, 0.1]),
        "battery_max_j": one_or_each(0.6, 3),
        "charge_limit_j": one_or_each(0.2, 1),
        "max_power_w": one_or_each(0.3, 2),
        "charge_efficiency": rng.choice([1, 0.8]),
        "leakage_per_slot": rng.choice([0, 0, 0.01, 1]),
        "circuit_power_w": rng.choice([0, 0.03]),
        "amplifier_efficiency": rng.choice([1, 0.6]),
        "harvest_time": ("always", "before", "after")[seed // 2 % 3],
        "max_senders": int(rng.integers(1, users + 1)) if rng.random() < 0.4 else None,
        "observe_arrival": bool(rng.integers(2)),
        "harvest": {
            "kind": ("poisson", "bernoulli", "exponential")[rng.integers(3)],
            "shared": rng.random() < 0.3,
        },
        "channel": {"snr_db": rng.uniform(3, 14, users).tolist()},
    }
    if access == "noma":
        setting |= {
            "sic_residual": rng.choice([0, 0.05]),
            "decoding": str(rng.choice(["strongest", "fixed"])),
        }
    return setting


def random_traffic(seed, users):
    rng = np.random.default_rng([seed, 23])
    counts = rng.poisson(0.6, (37, users))
    arrivals = (
        {"probability": rng.uniform(0.1, 0.9, users)},
        {"rate": rng.uniform(0.2, 3)},
        {"values": counts},
    )
    queue = {"buffer": int(rng.choice([1, 3, 16])), "drop": str(rng.choice(["newest", "oldest"]))}
    queue["deadline_slots"] = (None, 1, 2, 6)[rng.integers(4)]
    traffic = {"kind": "always"} if seed % 7 == 6 else arrivals[rng.integers(3)] | queue
    traffic |= {"rate_per_packet": rng.choice([0.3, 1.0]), "loss_penalty": rng.choice([0, 0.7])}
    traffic["max_per_slot"] = (1, 2, None)[rng.integers(3)]
    objective = ("throughput", "delay", "age")[rng.integers(3)]
    weights = rng.uniform(0.5, 2, users) if objective == "throughput" and rng.random() < 0.5 else 1.0
    return {"traffic": traffic, "objective": objective, "rate_weights": weights}


def random_slots(setting, slots, seed=0):
    """For each slot of random actions: the action, what the path brings, the reward, info and observation."""
    env, rng = EHEnv(**setting), np.random.default_rng(seed)
    path = sample_path(env.scenario, seed, slots)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    for slot in range(slots):
        action = env.action_space.sample()
        if action.dtype == np.float32:
            action = rng.uniform(-1.3, 1.3, action.shape) - (slot // 10 % 2) * rng.random()
        observation, reward, _, _, info = env.step(action)
        yield (
            action,
            path.arrivals_j[slot],
            getattr(path, "packets", path.gains)[slot],
            reward,
            info,
            observation,
        )
