"""The recent slots of an episode, and what every frame says about them."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from eh_noma_gym.kernels.numerics import Flags, Floats
from eh_noma_gym.scenario import Scenario

SHOWN_SLOTS = 60
# In place of the group of a member that has no signal in its band. An outage is -1.
SENT_NOTHING = -2
_GAIN_SPAN_DB = 30.0
_JOULES_PER_WH = 3600.0


class History:
    """What the environment keeps for rendering. Adding a slot does no arithmetic."""

    def __init__(self, start_battery_j: float | Floats) -> None:
        """On the uplink, the level is one for all devices or one for each."""
        self.start_battery_j = start_battery_j
        self.slots_played = 0
        # One more than is shown, for the battery's level before the oldest slot.
        self.infos: deque[dict[str, Any]] = deque(maxlen=SHOWN_SLOTS + 1)

    def add(self, info: dict[str, Any]) -> None:
        self.infos.append(info.copy())  # wrappers edit the dict that they are handed
        self.slots_played += 1


class Packets(NamedTuple):
    """Each array has shape (slots, K).

    Attributes:
        failed: Who sent and delivered nothing: after a collision, or with too little power.
        states: Those of "queue" and "age" that matter in this scenario, after each slot.
    """

    delivered: Floats
    failed: Flags
    lost: Floats
    states: dict[str, Floats]


def shown_states(scenario: Scenario) -> list[str]:
    """The keys of `Packets.states`. Under "always" a fresh packet replaces the old one, so nothing queues."""
    if scenario.traffic is None:
        return []
    has_queues = scenario.traffic.kind != "always"
    return ["queue"] * has_queues + ["age"] * (scenario.objective == "age" or not has_queues)


class Recent:
    """A history as arrays, oldest slot first. Per-user arrays have shape (slots, K), in the users' order.

    Energies are in `energy_unit`. `battery` has one more entry: the level before the oldest slot.
    On the uplink it is the devices' total, and `batteries` has each one's level after each slot.
    """

    def __init__(self, scenario: Scenario, history: History) -> None:
        self.scenario, self.slots_played = scenario, history.slots_played
        infos = list(history.infos)
        owners = scenario.num_users if scenario.is_uplink else 1
        start_j, sizes_j = np.full(owners, history.start_battery_j), np.full(owners, scenario.battery_max_j)
        first_j = infos.pop(0)["battery_j"] if len(infos) > SHOWN_SLOTS else start_j.sum()
        self.slots = len(infos)

        def totals(key: str) -> Floats:
            return np.array([info[key] for info in infos], dtype=np.float64)

        def per_user(key: str) -> Floats:
            return totals(key).reshape(self.slots, scenario.num_users)

        self.energy_unit, unit_j = energy_unit(scenario)
        levels_j = np.append(first_j, totals("battery_j"))
        # Float32 actions leave a crumb in a battery that was emptied.
        self.battery = np.where(levels_j < 1e-7 * sizes_j.sum(), 0.0, levels_j) / unit_j
        self.battery_range = (scenario.battery_min_j / unit_j, float(sizes_j.max()) / unit_j)
        own_j = per_user("batteries_j") if scenario.is_uplink else totals("battery_j")[:, None]
        self.batteries = np.where(own_j < 1e-7 * sizes_j, 0.0, own_j) / unit_j
        self.harvest_shares = totals("harvest_share") if scenario.shares_slot else None
        self.arrivals, self.wasted = totals("arrival_j") / unit_j, totals("wasted_j") / unit_j
        least_arrival_j = 0.1 * np.minimum(scenario.charge_limit_j, scenario.capacity_j).min()
        self.arrival_range = (0.0, round_top(self.arrivals, least_arrival_j / unit_j))
        self.relay_batteries: Floats | None = None
        self.relay_range = (0.0, 1.0)
        self.powers_w, self.rates = per_user("powers_w"), per_user("rates")
        self.band_shares = per_user("band_shares") if scenario.splits_band else None
        self.outage = per_user("outage") > 0.0
        self.packets: Packets | None = None
        if scenario.traffic is not None:
            delivered, states = (
                per_user("delivered"),
                {key: per_user(f"{key}s") for key in shown_states(scenario)},
            )
            failed = (self.powers_w > 0.0) & (delivered == 0.0)
            self.packets = Packets(delivered, failed, per_user("lost") * ("queue" in states), states)
        if scenario.relay is not None and self.band_shares is not None:
            shape = (self.slots, scenario.num_relays)
            self.relay_batteries = totals("relay_batteries_j").reshape(shape) / unit_j
            self.relay_range = (0.0, float(np.max(scenario.relay.battery_max_j)) / unit_j)
            # So that a stack shows each band once: a pair's listening phase, and then its forwarding.
            bands = self.band_shares.reshape(*shape, 2).max(axis=2)
            listens = totals("listen_shares").reshape(shape)
            self.band_shares = np.stack([listens, bands - listens], axis=2).reshape(self.band_shares.shape)
        self.groups = per_user("groups").astype(np.int64) if scenario.forms_groups else None
        gains = totals("gains").reshape(self.slots, *scenario.gain_shape)
        if self.groups is not None and self.band_shares is not None:
            if gains.ndim == 3:  # on the user's own subchannel, or in an outage on its best
                own = np.take_along_axis(gains, self.groups[..., None], axis=2)[..., 0]
                gains = np.where(self.outage, gains.max(axis=2), own)
            self.groups[(self.groups >= 0) & (self.rates <= 0.0)] = SENT_NOTHING
            # Members get equal parts of their group's band, so that a stack shows each band once.
            members = (self.groups[:, :, None] == self.groups[:, None, :]).sum(axis=2)
            self.band_shares *= (self.groups >= 0) / members
        with np.errstate(divide="ignore"):
            self.gains_db = 10.0 * np.log10(gains[:, : scenario.num_users])

    def latest_groups(self) -> list[str]:
        """The members of each group, as in "0+3"; on subchannels, after its number."""
        if self.groups is None or not self.slots:
            return []
        latest, is_numbered = self.groups[-1], bool(self.scenario.subchannels)
        return [
            f"{label}: " * is_numbered + "+".join(map(str, np.flatnonzero(latest == label)))
            for label in (sorted(set(latest)) if is_numbered else dict.fromkeys(latest))
            if label >= 0
        ] or ["unused"]

    @property
    def gain_range_db(self) -> tuple[float, float]:
        """A scale for the gains in whole tens of dB. Deeper fades than its span lie below it."""
        finite = self.gains_db[np.isfinite(self.gains_db)].round(6)
        if not finite.size:
            finite = np.array([self.scenario.cap_db])
        top = 10.0 * float(np.ceil(finite.max() / 10.0))
        bottom = float(np.clip(10.0 * np.floor(finite.min() / 10.0), top - _GAIN_SPAN_DB, top - 10.0))
        return bottom + 0.0, top + 0.0  # no negative zero

    @property
    def status(self) -> str:
        """One line on the latest slot."""
        name = "batteries" if self.batteries.shape[1] > 1 else "battery"
        battery = f"{name} {self.battery[-1]:.3g} {self.energy_unit}"
        battery = "mains power" if self.scenario.on_mains else battery
        if not self.slots:
            return f"before the first slot, {battery}"
        earned = f"sum rate {self.rates[-1].sum():.2f} bit/s/Hz"
        if (packets := self.packets) is not None:
            earned = f"{packets.delivered[-1].sum():.0f} delivered, {packets.failed[-1].sum()} failed"
        return f"slot {self.slots_played}, {battery}, power {self.powers_w[-1].sum():.3g} W, {earned}"


def energy_unit(scenario: Scenario) -> tuple[str, float]:
    """The name of the unit that suits the battery, and its size in joules."""
    relay = scenario.relay if scenario.on_mains else None
    size_j = np.max((relay or scenario).battery_max_j)
    if size_j >= _JOULES_PER_WH:
        return "Wh", _JOULES_PER_WH
    return ("J", 1.0) if size_j >= 0.1 else ("mJ", 1e-3) if size_j >= 1e-4 else ("µJ", 1e-6)


def round_top(values: Floats, least: float) -> float:
    """The top of a scale: 1, 2, 3 or 5 times a power of ten, so that it seldom changes between frames."""
    largest = max(float(values.max(initial=0.0)), least) * (1.0 - 1e-6)
    decade = 10.0 ** np.floor(np.log10(largest))
    return float(next(step * decade for step in (1, 2, 3, 5, 10) if step * decade >= largest))
