"""The upper bound for the NOMA uplink with traffic, by Lagrangian relaxation.

If n devices each deliver a packet, the one that is decoded j-th from last is received with at least the SNR
of the highest of j layers. That holds under every control and decoding order. So no policy does better than
the best one in which each such layer has one sender at most. Let that rule hold only on average, and charge
a price for each layer. The devices then do not interact, and the sum of their optima and of the prices
bounds every causal policy.

The prices that make this least are found by cutting planes in a trust region, on coarse grids. The search
stops when it can gain less than 0.01%, or after 40 rounds. Each device is then solved once more, on a fine
grid. Stopping early or a coarse grid can only raise the bound.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.core.base import scenario_of
from eh_noma_agents.core.batteries import batteries_of
from eh_noma_agents.core.cores import spread
from eh_noma_agents.core.queues import may_send_several
from eh_noma_agents.experts.relaxation import laws
from eh_noma_agents.experts.relaxation.device import Device, Grid, Usage
from eh_noma_agents.experts.relaxation.queue_chain import QueueChain, queue_chain
from eh_noma_gym import FadingChannel, NotCoveredError, Scenario
from eh_noma_gym.kernels.jit import python_function
from eh_noma_gym.kernels.numerics import NATS_PER_BIT, Floats, Integers
from eh_noma_gym.slot.packets import layer_snrs
from eh_noma_gym.support.progress import report

_MOST_LAYERS, _MOST_KINDS = 12, 32
# Of the queue, summed over the devices that differ. Counting higher ages may use only half of them.
_MOST_STATES = 4096
_FIRST_MOST_AGE, _RARE, _TOO_OFTEN = 32, 1e-3, 0.1
_MOST_ROUNDS, _TOLERANCE = 40, 1e-4
_MOST_FINE_WORK = 2.5e8


class Relaxation(NamedTuple):
    """The solution on the coarse grids.

    Attributes:
        devices: One for all that are alike; `kinds` has each user's place in it.
        prices: A row for each device, as `Device` takes it.
        tolerance: Of one device's long-run reward.
    """

    chain: QueueChain
    devices: list[Device]
    kinds: Integers
    prices: Floats
    tolerance: float


def upper_bound(env: Any) -> float:
    """A mean reward that no causal policy exceeds in the long run, on a NOMA uplink with traffic.

    The optimum is usually lower. A short run can exceed the bound, because it starts with charged batteries
    and empty queues. docs/traffic-agents.md lists the scenarios that are covered.

    Args:
        env: An environment, an id or a `Scenario`.

    Returns:
        The bound on the reward of one slot, in the unit of the scenario's `objective`.

    Raises:
        NotCoveredError: If the scenario is not covered. The message names the parameter.

    Examples:
        Each of the two layers carries at most one packet in a slot:

        >>> from eh_noma_gym import make_scenario
        >>> scenario = make_scenario("EHDeadline-v0", harvest="mains", traffic="always", max_senders=2)
        >>> round(upper_bound(scenario), 2)
        2.0
    """
    return _upper_bound(scenario_of(env))


@functools.lru_cache(maxsize=32)
def _upper_bound(scenario: Scenario) -> float:
    _, devices, kinds, prices, tolerance = relax(scenario)

    def optimum(kind: int) -> float:
        coarse = devices[kind]
        for times in (8, 6, 4, 3, 2, 1):
            grid = Grid(coarse.grid.steps * times, 0.08 / times, scenario.observe_arrival)
            if (fine := coarse.refined(grid)).work * len(devices) <= _MOST_FINE_WORK:
                break
        return fine.solve(prices[kind], 5.0 * tolerance) + float(prices[kind, -1])

    report("the upper bound, on a fine grid")
    return float(np.array(spread(optimum, range(len(devices))))[kinds].sum() + prices[0, :-1].sum())


def obstacle(scenario: Scenario) -> str:
    """The first requirement that the scenario does not meet, apart from the limits on its size."""
    channel, harvest = scenario.channel, scenario.harvest
    if scenario.traffic is None or not scenario.is_uplink or scenario.access != "noma":
        return "traffic, direction='uplink' and access='noma'"
    needs = {
        "a built-in objective, without reward= or extra_parts": scenario.reward or scenario.extra_parts,
        "harvest_time='always'": scenario.shares_slot,
        "traffic.max_per_slot=1 or control='schedule'": may_send_several(scenario),
        "random packets, and not traffic.values": scenario.traffic.values is not None,
        "a fading channel without doppler_hz": not (
            isinstance(channel, FadingChannel) and channel.independent
        ),
        f"a harvest of one of the kinds {', '.join(laws.HARVEST_KINDS)}": harvest.kind
        not in laws.HARVEST_KINDS,
        "fixed mean SNRs: give one drop, as in episode_scenario(scenario, seed)": scenario.varies_by_episode,
    }
    return next(filter(needs.get, needs), "")


def _refusal(need: str) -> NotCoveredError:
    return NotCoveredError(f"the upper bound and the agent index need {need}")


def _least_snrs(scenario: Scenario) -> Floats:
    """Of the first layer, and of each higher one that some device can reach."""
    nats, snrs = scenario.packet_rate * NATS_PER_BIT, []
    for below in range(min(scenario.most_senders, _MOST_LAYERS + 1)):
        first, growth = python_function(layer_snrs)(nats, scenario.sic_residual, below + 1)
        snrs.append(first * growth**below)
    reach = scenario.max_gain * np.max(scenario.max_power_w) * (1.0 + 1e-6)
    return np.array([snrs[0], *(snr for snr in snrs[1:] if snr <= reach)])


@functools.lru_cache(maxsize=4)
def relax(scenario: Scenario) -> Relaxation:
    """The highest age that is counted doubles until the devices seldom reach it."""
    if need := obstacle(scenario):
        raise _refusal(need)
    snrs = _least_snrs(scenario)
    if snrs.size > _MOST_LAYERS:
        raise _refusal(f"at most {_MOST_LAYERS} layers: set max_senders")
    cells, traffic = batteries_of(scenario), scenario.traffic
    own = (laws.mean_gains(scenario), scenario.weights, traffic.mean_packets, cells.capacity_j)
    traits = np.column_stack(np.broadcast_arrays(*own, cells.charge_limit_j, cells.top_j))
    _, users, kinds = np.unique(traits, axis=0, return_index=True, return_inverse=True)
    if users.size > _MOST_KINDS:
        raise _refusal(f"at most {_MOST_KINDS} devices that differ, and here {users.size} do")

    most_states, kinds, most_age = _MOST_STATES // max(users.size, 2), kinds.ravel(), _FIRST_MOST_AGE
    point, found, at_most_age = np.zeros(snrs.size + users.size), None, 1.0
    while at_most_age > _RARE and (
        chain := queue_chain(scenario, most_age, most_states // (2 if found else 1))
    ):
        devices = [Device(scenario, user, chain, snrs) for user in users]
        point, usages, tolerance = _best_prices(scenario, devices, np.bincount(kinds), point)
        found = Relaxation(chain, devices, kinds, _rows(point, len(devices)), tolerance)
        at_most_age = max(each.at_most_age for each in usages) * (scenario.objective == "age")
        most_age *= 2
    if found is None:
        raise _refusal(
            f"a queue of at most {most_states} states: lower traffic.buffer, or set a short "
            "traffic.deadline_slots"
        )
    if at_most_age > _TOO_OFTEN:
        raise _refusal(
            f"ages that mostly stay below {found.chain.most_age} slots, and one device delivers too rarely "
            "for that: give it more energy or a higher gain"
        )
    return found


def _rows(point: Floats, devices: int) -> Floats:
    """A point of the search is the layers' prices, and then the price of each device's income."""
    return np.column_stack([np.tile(point[:-devices], (devices, 1)), point[-devices:]])


def _best_prices(
    scenario: Scenario, devices: list[Device], counts: Integers, start: Floats
) -> tuple[Floats, list[Usage], float]:
    """Also returns the devices' usage there, and their tolerance. Their values are left at those prices."""
    from scipy.optimize import linprog

    size, layers = len(devices), start.size - len(devices)
    unit = float(scenario.weights.max() + scenario.traffic.loss_penalty)
    slopes, planes, heights = np.concatenate([np.ones(layers), counts, counts]), [], []
    has_price = np.append(np.ones(layers), [not each.grid.steps for each in devices])

    def total_at(point: Floats, tolerance: float) -> tuple[float, list[Usage]]:
        def solved(kind: int) -> Usage:
            devices[kind].solve(prices[kind], tolerance)
            return devices[kind].usage(prices[kind])

        prices = _rows(point, size)
        usages = spread(solved, range(size))
        for own, row, usage in zip(np.eye(size), prices, usages, strict=True):
            planes.append(-np.concatenate([usage.demands[:-1], own * usage.demands[-1], own]))
            heights.append(-usage.reward - usage.demands @ row)
        return float(slopes @ np.append(point, [each.reward for each in usages])), usages

    best, radius = start, 0.25 * max(unit, start.max() * 0.2)
    least = total_at(best, 1e-3 * unit / counts.sum())[0]
    for round_number in range(_MOST_ROUNDS):
        report(f"the layers' prices, round {round_number + 1}")
        tolerance = _TOLERANCE * max(abs(least), 0.01 * unit)
        ends = np.column_stack([(best - radius).clip(0.0), best + radius]) * has_price[:, None]
        plan = linprog(slopes, planes, heights, bounds=[*ends, *[(None, None)] * size])
        if not plan.success or least - plan.fun <= tolerance:
            break
        point = plan.x[:-size].clip(0.0)
        total = total_at(point, 10.0 * tolerance / counts.sum())[0]
        if total < least:
            radius *= 2.0 if least - total > 0.6 * (least - plan.fun) else 1.0
            best, least = point, total
        else:
            radius *= 0.6
    return best, total_at(best, tolerance / counts.sum())[1], tolerance / counts.sum()
