"""What a reader of a scenario's numbers must know: the limits that bind without a trace in the score.

The shares come from a fixed sample of paths, so they hold for any kind of channel or harvest.
"""

import functools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.processes.custom import CustomModel
from eh_noma_gym.processes.fading import FadingChannel
from eh_noma_gym.scenario.ids import ENV_IDS
from eh_noma_gym.scenario.load_caveats import best_gains, of_load
from eh_noma_gym.scenario.model import Scenario, make_scenario
from eh_noma_gym.scenario.paths import Paths
from eh_noma_gym.scenario.relay_caveats import of_relays, relay_means_j
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.controls import control_of
from eh_noma_gym.slot.parts.batteries import battery_table
from eh_noma_gym.support.errors import CaveatWarning, UserError, check_whole_number

# The paper's own setting clips 4% of the gains and loses 4% of the harvest, and its γ_min raises 27%.
_NOTABLE_SHARE = 0.1
_NOTABLE_RAISED_SHARE = 0.5
_NEGLIGIBLE_BATTERY_SHARE = 0.02
_WIDEST_CAP_DB = 100.0
_ROUNDING = 1e-9
_SEED = 2**47
_SAMPLED_SLOTS = 2**14
_SAMPLED_GAINS = 2**20
_SAMPLED_EPISODES = 128
_OF_GAINS = ("channel", "max_gain")
_OF_ENERGY = (
    "harvest",
    "slot_s",
    "max_power_w",
    "battery_min_j",
    "battery_max_j",
    "charge_limit_j",
    "charge_efficiency",
)
_OF_RADIO = ("channel", "bandwidth_hz", "harvest_time")
_OF_SENDING = ("direction", "access", "control", "max_senders", "circuit_power_w", "amplifier_efficiency")
_OF_LOAD = ("traffic", "packet_rate", *_OF_SENDING, *_OF_GAINS, *_OF_ENERGY)
_OF_RELAYS = ("relay", *_OF_GAINS, "harvest", "slot_s", "charge_efficiency", "has_floors")


class _Sample(NamedTuple):
    """Shares of the gains, for each user, and a slot's mean energies, for the transmitter or each device."""

    clipped: Floats
    raised: Floats
    offered_j: Floats
    chargeable_j: Floats
    storable_j: Floats
    of_relays: tuple[str, ...]
    storable_by_relays_j: Floats
    best_gains: Floats


def scenario_caveats(scenario: Scenario | str, slots: int | None = None) -> list[str]:
    """Find the reasons why the scores of a scenario may mislead, such as gains that are clipped.

    Args:
        scenario: A `Scenario` or an id.
        slots: The length of the episodes that you score. If you give it, the length is checked too.

    Returns:
        One text for each reason, which names the parameter to change. An unchanged id has none, unless the
        episodes are too short.

    Examples:
        >>> from eh_noma_gym import make_scenario
        >>> scenario_caveats(make_scenario(channel={"snr_db": 30}))
        ['About 9...% of the gains exceed gain_max_db=20 and are clipped, ...']
    """
    scenario = make_scenario(scenario)
    of_additions: list[tuple[Any, tuple[str, ...]]] = [(_of_relays, _OF_RELAYS)] * bool(scenario.num_relays)
    # Under "always" the load is meant to exceed every limit.
    of_additions += [(_of_load, _OF_LOAD)] * bool(scenario.traffic and scenario.traffic.kind != "always")
    of_energy = _OF_ENERGY + _OF_RADIO * (scenario.harvest.kind == "radio")
    judges = [
        judge
        for judge, names in ((_of_gains, _OF_GAINS), (_of_energy, of_energy), *of_additions)
        if not _is_as_in_an_id(scenario, names)
    ]
    caveats = [*scheme_of(scenario).caveats(scenario), *_of_reward(scenario)]
    caveats += [
        f"{role}.correlation has no effect without {role}.doppler_hz, so slots are independent: give both."
        for role, model in scenario.processes.items()
        if isinstance(model, FadingChannel) and model.independent and model.correlation != "jakes"
    ]
    if scenario.control == "user_levels" and scenario.has_floors and scenario.reward_is_sum_rate:
        caveats.append(
            "control='user_levels' does not enforce min_rate, and an outage has no penalty, so the best "
            "reward comes from serving only one user: give outage_penalty."
        )
    if (
        scenario.objective == "min_rate"
        and scenario.most_senders < scenario.num_users
        and not scenario.reward
    ):
        caveats.append(
            f"With max_senders={scenario.max_senders}, some user is silent in every slot, so the reward of "
            "objective='min_rate' is always 0: leave max_senders out."
        )
    if scenario.control == "schedule" and scenario.traffic.max_per_slot != 1:
        caveats.append(
            "control='schedule' gives a sender the power for one packet, so traffic.max_per_slot "
            "has no effect: use control='power' to send more."
        )
    if not judges and slots is None:
        return caveats
    # A file or a user's object may have changed since.
    may_change = {"custom", "file"} & {model.kind for model in scenario.processes.values()}
    sample = (_sample.__wrapped__ if may_change else _sample)(scenario)
    caveats += [caveat for judge in judges for caveat in judge(scenario, sample)]
    if slots is not None:
        check_whole_number("slots", slots, 1)
        caveats += _of_short_run(scenario, sample, slots)
    return caveats


def efficiency_has_no_maximum(scenario: Scenario) -> bool:
    """Whether it is the reward, and grows for ever as the power falls: nothing keeps the power from 0."""
    is_bounded = (
        scenario.circuit_power_w or scenario.min_rates.all() or control_of(scenario).power_step_w(scenario)
    )
    sends_whole_packets = scenario.control in ("schedule", "layers") or (
        scenario.traffic is not None and scenario.control == "power" and not scenario.is_uplink
    )
    return str(scenario.reward) == "energy_efficiency" and not (is_bounded or sends_whole_packets)


def _of_reward(scenario: Scenario) -> Iterator[str]:
    if efficiency_has_no_maximum(scenario):
        yield (
            "Without circuit power, energy efficiency has no maximum: it rises as the power falls, and is 0 "
            "in silence. Give circuit_power_w."
        )
    replaced = {
        "outage_penalty": scenario.outage_penalty and scenario.has_floors,
        "rate_weights": (scenario.weights != 1.0).any(),
        "objective": scenario.objective not in ("sum_rate", "throughput"),
        "traffic.loss_penalty": scenario.traffic and scenario.traffic.loss_penalty,
    }
    if (
        scenario.traffic
        and scenario.reward
        and scenario.reward.is_ready_made
        and scenario.control != "schedule"
    ):
        yield (
            f"reward={scenario.reward.name!r} counts the rates of all signals, also of those that deliver no "
            "packet: to count packets, give a function of info['delivered']."
        )
    if scenario.reward is not None and (names := " and ".join(filter(replaced.get, replaced))):
        yield (
            "reward= replaces the whole reward, so only the experts and the environment's power allocation "
            f"still use {names}: put everything that should count into your function."
        )


def warn_of_caveats(scenario: Scenario) -> None:
    try:
        caveats = scenario_caveats(scenario)
    except UserError:  # a user's model that draws bad values is refused when it runs
        return
    for caveat in caveats:
        # From this one line, so that Python shows each text once however many environments are made.
        warnings.warn(caveat, CaveatWarning, stacklevel=1)


def _is_as_in_an_id(scenario: Scenario, names: tuple[str, ...]) -> bool:
    """The ids' limits are meant, and the usual `gym.make` is spared the sample."""
    ids = map(_scenario_of_id, ENV_IDS)
    return any(all(getattr(scenario, name) == getattr(plain, name) for name in names) for plain in ids)


_scenario_of_id = functools.cache(make_scenario)


def _of_gains(scenario: Scenario, sample: _Sample) -> Iterator[str]:
    if sample.clipped.max() > _NOTABLE_SHARE:
        cap_db = 10.0 * np.log10(scenario.max_gain)
        of_radio = " and the radio harvest is cut too" * (scenario.harvest.kind == "radio")
        yield (
            f"{_share_of_gains(sample.clipped)} exceed gain_max_db={cap_db:.4g} and are clipped, so a "
            f"stronger channel hardly raises the rate{of_radio}: raise gain_max_db."
        )
    if sample.raised.max() > _NOTABLE_RAISED_SHARE:
        yield (
            f"{_share_of_gains(sample.raised)} are raised to channel.min_db={scenario.channel.min_db:g}, so "
            "a weaker channel hardly lowers the rate: lower channel.min_db."
        )


def _of_short_run(scenario: Scenario, sample: _Sample, slots: int) -> Iterator[str]:
    """Of the first battery that is large for the run."""
    own = np.broadcast(scenario.capacity_j, sample.storable_j)
    owners = [f"device {k}'s" for k in range(scenario.num_users)] if scenario.is_uplink else ["a"]
    batteries = [
        (whose, size_j, each_j)
        for whose, (size_j, each_j) in zip(owners, own, strict=True)
        if not scenario.on_mains
    ]
    if scenario.relay is not None:
        sizes_j = scenario.relay.each("battery_max_j", scenario.num_relays)
        batteries += [("a relay's", *each) for each in zip(sizes_j, sample.storable_by_relays_j, strict=True)]
    for whose, capacity_j, storable_j in batteries:
        if capacity_j > _NEGLIGIBLE_BATTERY_SHARE * slots * storable_j:
            yield (
                f"Only {slots * storable_j:.3g} J can be stored in an episode, which is little for {whose} "
                f"battery of {capacity_j:.3g} J. So the charge at the start and at the end can change the "
                "ranking of the agents, and optimal is best only in the long run. Use more slots."
            )
            return


def _of_relays(scenario: Scenario, sample: _Sample) -> Iterator[str]:
    yield from sample.of_relays


def _of_load(scenario: Scenario, sample: _Sample) -> Iterator[str]:
    return of_load(scenario, sample.best_gains, sample.storable_j, _NOTABLE_SHARE)


def _share_of_gains(shares: Floats) -> str:
    worst = f" ({shares.max():.0%} of one user's)" if shares.max() > shares.mean() + _NOTABLE_SHARE else ""
    return f"About {shares.mean():.0%} of the gains{worst}"


def _of_energy(scenario: Scenario, sample: _Sample) -> Iterator[str]:
    if scenario.on_mains:
        return
    cells = np.asarray(battery_table(scenario))
    lost = (sample.offered_j - sample.storable_j) / np.maximum(sample.offered_j, 1e-300)
    worst = int(np.argmax(lost))
    offered_j, chargeable_j, storable_j = (
        sample.offered_j[worst],
        sample.chargeable_j[worst],
        sample.storable_j[worst],
    )
    if storable_j < (1.0 - _NOTABLE_SHARE) * offered_j:
        limits = []
        if chargeable_j < offered_j:
            limits.append(f"charge_limit_j from {cells['charge_limit_j'][worst]:g}")
        if storable_j < chargeable_j:
            limits.append(f"battery_max_j from {cells['battery_max_j'][worst]:g}")
        when = "if it harvests for a whole slot" if scenario.shares_slot else "whatever the agent does"
        yield (
            f"About {lost[worst]:.0%} of the harvest{_whose(scenario, lost)} is lost {when}, "
            f"since the battery cannot store one slot's arrival: raise {' and '.join(limits)}."
        )
    tops_w = cells["max_power_w"][: sample.storable_j.size]
    spendable_j = np.array([scenario.drawn_w(top_w) for top_w in tops_w]) * scenario.slot_s
    unspent = 1.0 - spendable_j / np.maximum(sample.storable_j, 1e-300)
    worst = int(np.argmax(unspent))
    if unspent[worst] > _NOTABLE_SHARE and not scenario.shares_slot:
        yield (
            f"About {unspent[worst]:.0%} of the energy{_whose(scenario, unspent)} that can "
            "be stored cannot be spent, so the agent has little to decide: raise max_power_w from "
            f"{tops_w[worst]:g}."
        )


def _whose(scenario: Scenario, shares: Floats) -> str:
    """On the uplink: the device with the highest share, and how many others have a notable one."""
    others = int((shares > _NOTABLE_SHARE).sum()) - 1
    also = f" (and over {_NOTABLE_SHARE:.0%} for {others} more)" * bool(others)
    return f" of device {np.argmax(shares)}{also}" if scenario.is_uplink else ""


@functools.lru_cache(maxsize=32)
def _sample(scenario: Scenario) -> _Sample:
    is_widest = scenario.max_gain >= 10.0 ** (_WIDEST_CAP_DB / 10.0)
    unclipped = scenario if is_widest else scenario.replace(gain_max_db=_WIDEST_CAP_DB)
    paths = Paths(unclipped)
    slots = min(_SAMPLED_SLOTS, _SAMPLED_GAINS // scenario.num_gains)
    drawn = {}
    episodes = [_episodes_to_sample(model) for model in scenario.processes.values()]
    for count in set(episodes):
        paths.restart([np.random.default_rng(_SEED + episode) for episode in range(count)])
        drawn[count] = paths.draw(slots // count)
    gains = np.moveaxis(drawn[episodes[0]][0], 2, 0).reshape(scenario.num_gains, -1)
    relays: tuple[str, ...] = ()
    by_relays_j = np.empty(0)
    if scenario.num_relays:
        inputs = drawn[episodes[-1]][1].reshape(slots // episodes[-1] * episodes[-1], -1)
        to_relays_j, by_relays_j = relay_means_j(scenario, inputs[:, 1 : scenario.num_batteries])
        relays = tuple(of_relays(scenario, gains.T, to_relays_j, by_relays_j, _NOTABLE_SHARE))
        gains = gains[: scenario.num_users]
    clipped = gains >= min(scenario.max_gain * (1.0 + _ROUNDING), unclipped.max_gain)
    min_db = getattr(scenario.channel, "min_db", None)
    raised = gains < (0.0 if min_db is None else 10.0 ** (min_db / 10.0) * (1.0 + _ROUNDING))
    own = scenario.num_users if scenario.is_uplink else 1
    offered_j = drawn[episodes[1]][1][..., :own] * scenario.charge_efficiency
    chargeable_j = np.minimum(offered_j, scenario.charge_limit_j)
    energies_j = (offered_j, chargeable_j, np.minimum(chargeable_j, scenario.capacity_j))
    offered, chargeable, storable = (each.mean(axis=(0, 1)) for each in energies_j)
    shares = clipped.mean(axis=1), raised.mean(axis=1)
    best = np.empty(0) if scenario.traffic is None else best_gains(gains)
    return _Sample(*shares, offered, chargeable, storable, relays, by_relays_j, best)


def _episodes_to_sample(model: object) -> int:
    """Many short ones meet what is drawn once an episode; a replay from a fixed start needs a long one."""
    if isinstance(model, CustomModel):  # it may be slow, and is asked for whole blocks
        return _SAMPLED_EPISODES // 8
    return _SAMPLED_EPISODES if getattr(model, "start", "random") == "random" else 1
