"""The recent slots as a picture: their course on the left, the latest slot on the right."""

from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from numpy.typing import NDArray

from eh_noma_gym.render.history import SHOWN_SLOTS, Packets, Recent, energy_unit, round_top, shown_states
from eh_noma_gym.render.panels import (
    LOSS_COLOUR,
    OUTAGE_COLOUR,
    Bars,
    GroupMap,
    Stack,
    UserMap,
    slot_edges,
    user_colours,
)
from eh_noma_gym.render.relays import RelayBatteries
from eh_noma_gym.scenario import Scenario

# Video codecs want multiples of 16.
WIDTH_PX, HEIGHT_PX = 800, 640
_DPI = 100
_TITLE_LETTERS = 70
_BATTERY_COLOUR, _STORED_COLOUR, _WASTED_COLOUR = "#4d7c8a", "#8cbf5a", "#555555"
_COLOUR_MAPS = {"gain": "Purples", "rate": "GnBu", "queue": "YlOrBr", "age": "YlOrBr", "devices": "Greens"}
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titlepad": 3,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.size": 2,
    "ytick.major.size": 2,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
    "text.parse_math": False,
}
_Scales = dict[str, tuple[float, float]]


class Dashboard:
    """A frame depends on its arguments alone. Axes and labels are drawn again only when a scale changes."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._drawn: tuple[str, _Scales] | None = None
        # The user's own matplotlib settings must not bend the layout.
        with matplotlib.style.context(_STYLE, after_reset=True):
            self._figure = Figure(figsize=(WIDTH_PX / _DPI, HEIGHT_PX / _DPI), dpi=_DPI)
            self._canvas = FigureCanvasAgg(self._figure)
            self._add_axes()
            if not scenario.on_mains:
                self._add_energy_panels()
            if scenario.num_relays:
                self._relays = RelayBatteries(
                    self._course["relay"], self._latest["relay"], scenario.num_users
                )
            self._add_user_panels()
            if scenario.has_floors:
                self._add_floor_panels()
            if scenario.traffic is not None:
                self._add_crosses([], ["sent, but delivered nothing"])
        moving = self._figure.findobj(lambda artist: artist.get_animated())
        self._moving = sorted(moving, key=lambda artist: artist.get_zorder())

    def frame(self, recent: Recent, title: str) -> NDArray[np.uint8]:
        scales = self._scales(recent)
        if self._drawn != (title, scales):
            self._draw_background(title, scales)
        self._canvas.restore_region(self._background)
        self._show(recent)
        for artist in self._moving:
            self._figure.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()

    def _add_axes(self) -> None:
        scenario, unit = self._scenario, energy_unit(self._scenario)[0]
        rate = "Rate of each user (bit/s/Hz)"
        if scenario.has_floors:
            rate = "Rate above each user's minimum (bit/s/Hz), outages in red"
        latest_rate, total = "Rates (bit/s/Hz)", " of all devices" * scenario.is_uplink
        if scenario.traffic is not None:
            rate, latest_rate = "Packets delivered; red is a collision or too little power", "Delivered"
        groups = "Users who share a band have one shade; white is alone"
        if scenario.subchannels:
            groups = f"Subchannel of each user, from 0 (light) to {scenario.subchannels - 1} (dark)"
        # For each row: its height, and the titles on the left and on the right.
        rows = {
            "battery": (1.0, f"Battery ({unit})", f"Latest slot: battery ({unit})"),
            "devices": (1.1, f"Battery of each device ({unit})", f"Latest slot: batteries ({unit})"),
            "arrival": (0.8, f"Arrivals{total} ({unit}), wasted in grey", f"Stored and wasted ({unit})"),
            "share": (0.6, "Share τ of the slot spent harvesting", "τ"),
            "relay": (0.8, f"Relays' batteries ({unit}), in their users' colours", f"Relays ({unit})"),
            "gain": (1.1, "Gain of each user (dB)", "Gains (dB)"),
            "group": (0.9, groups, "Groups" if not scenario.subchannels else "Subchannel: users"),
            "power": (
                1.2,
                f"Power{' while sending' * scenario.shares_slot} (W), stacked by user",
                "Powers (W)",
            ),
            "band": (0.8, "Share of the band, stacked by user", "Shares of the band"),
            "queue": (1.1, "Packets in each queue; black is a lost packet", "Queues"),
            "age": (1.1, "Age of information of each user (slots)", "Ages (slots)"),
            "rate": (1.2, rate, latest_rate),
            "outage": (0.45, "Users in outage", ""),
        }
        del rows["battery" if scenario.is_uplink else "devices"]
        if scenario.on_mains:
            del rows["devices" if scenario.is_uplink else "battery"], rows["arrival"]
        if not scenario.shares_slot:
            del rows["share"]
        for name in {"queue", "age"}.difference(shown_states(scenario)):
            del rows[name]
        if not scenario.forms_groups:
            del rows["group"]
        if not scenario.splits_band or scenario.subchannels:
            del rows["band"]
        if scenario.num_relays:
            phases = "Share of the band: listening in the near user's colour, forwarding in the far one's"
            rows["band"] = (0.8, phases, "Shares of the band")
        else:
            del rows["relay"]
        if not scenario.has_floors:
            del rows["outage"]
        heights = [height for height, *_ in rows.values()]
        grid = self._figure.add_gridspec(len(rows), 2, height_ratios=heights, width_ratios=[3.2, 1.0])
        grid.update(left=0.065, right=0.98, bottom=0.06, top=0.885, wspace=0.26, hspace=0.07 * len(rows))
        self._course: dict[str, Axes] = {}
        self._latest: dict[str, Axes] = {}
        for row, (name, (_, course_title, latest_title)) in enumerate(rows.items()):
            course = self._course[name] = self._figure.add_subplot(grid[row, 0], title=course_title)
            course.set_xlim(-SHOWN_SLOTS, 0)
            course.set_xticks(range(-SHOWN_SLOTS, 1, 10), map(str, range(SHOWN_SLOTS, -1, -10)))
            course.tick_params(labelbottom=row == len(rows) - 1)
            if name != "outage":
                self._latest[name] = self._figure.add_subplot(grid[row, 1], title=latest_title)
                self._latest[name].tick_params(labelbottom=name == "rate")
        course.set_xlabel(f"slots ago (a slot lasts {scenario.slot_s:g} s)", labelpad=2)
        self._title = self._figure.text(0.065, 0.965, "", weight="bold")
        self._status = self._figure.text(0.065, 0.932, "", size=9, animated=True)

    def _add_energy_panels(self) -> None:
        course, latest, fill = self._course, self._latest, (_BATTERY_COLOUR, 0.35)
        colours = [_STORED_COLOUR, _WASTED_COLOUR]
        self._arrivals = Stack(course["arrival"], colours)
        self._arrival_bars = Bars(latest["arrival"], colours)
        if "share" in course:
            self._shares: list[Stack | Bars] = [
                Stack(course["share"], [_BATTERY_COLOUR]),
                Bars(latest["share"], [_BATTERY_COLOUR]),
            ]
        if "battery" not in course:
            return
        self._battery = Polygon(np.zeros((1, 2)), facecolor=fill, linewidth=0, animated=True)
        course["battery"].add_artist(self._battery)
        (self._battery_line,) = course["battery"].plot([], [], color=_BATTERY_COLOUR, animated=True)
        self._battery_line.set(marker="o", markersize=4, markevery=[-1], clip_on=False)
        self._battery_bar = Bars(latest["battery"], [_BATTERY_COLOUR])

    def _add_user_panels(self) -> None:
        scenario, course, latest = self._scenario, self._course, self._latest
        users, colours = scenario.num_users, user_colours(scenario.num_users)
        names = [name for name in (*_COLOUR_MAPS, "power", "band") if name in latest]
        self._bars = {name: Bars(latest[name], colours) for name in names}
        self._stacks = {name: Stack(course[name], colours) for name in ("power", "band") if name in course}
        self._maps = {}
        for name in filter(course.__contains__, _COLOUR_MAPS):
            box = course[name].get_position()
            scale_axes = self._figure.add_axes((box.x1 + 0.008, box.y0, 0.01, box.height))
            self._maps[name] = UserMap(course[name], scale_axes, users, _COLOUR_MAPS[name])
            course[name].set_ylabel("user", labelpad=2)
        if scenario.forms_groups:
            self._groups = GroupMap(course["group"], latest["group"], users, scenario.subchannels)
            course["group"].set_ylabel("user", labelpad=2)
        latest["rate"].set_xlabel("user", labelpad=2)

    def _add_floor_panels(self) -> None:
        self._bars["rate"].add_floors(self._scenario.min_rates)
        self._outages = Stack(self._course["outage"], [OUTAGE_COLOUR])
        self._add_crosses([Line2D([], [], color="black", linewidth=1.2)], ["minimum", "outage"])

    def _add_crosses(self, other_keys: list[Line2D], labels: list[str]) -> None:
        cross: dict[str, Any] = {"marker": "X", "markersize": 7, "color": OUTAGE_COLOUR, "linestyle": ""}
        axes = self._latest["rate"]
        (self._crosses,) = axes.plot([], [], **cross, transform=axes.get_xaxis_transform())
        self._crosses.set(clip_on=False, animated=True, zorder=4)
        keys = [*other_keys, Line2D([], [], **cross)]
        self._figure.legend(
            keys, labels, loc="lower right" if other_keys else "upper right", ncols=2, frameon=False
        )

    def _scales(self, recent: Recent) -> _Scales:
        """The vertical ranges. A name alone holds for both columns."""
        scenario, users = self._scenario, self._scenario.num_users
        least_power_w = 0.1 * np.minimum(scenario.max_power_w, scenario.capacity_j / scenario.slot_s).min()
        least_rate, (low, high) = 1.0 / users, recent.battery_range
        scales = {
            "battery": recent.battery_range,
            "devices": (low, min(high, round_top(recent.batteries, low + 0.1 * (high - low)))),
            "arrival": recent.arrival_range,
            "share": (0.0, 1.0),
            "relay": recent.relay_range,
            "gain": recent.gain_range_db,
            "power": (0.0, round_top(recent.powers_w.sum(axis=1), least_power_w)),
            "latest power": (0.0, round_top(recent.powers_w, least_power_w / users)),
            "rate": (0.0, round_top(recent.rates - scenario.min_rates, least_rate)),
            "latest rate": (0.0, round_top(recent.rates, max(least_rate, 1.1 * scenario.min_rates.max()))),
            "outage": (0.0, users),
        }
        if recent.band_shares is not None:
            scales |= {"band": (0.0, 1.0), "latest band": (0.0, round_top(recent.band_shares, 1.0 / users))}
        if recent.packets is not None:
            scales |= dict.fromkeys(("rate", "latest rate"), (0.0, round_top(recent.packets.delivered, 1.0)))
            scales |= {name: (0.0, round_top(each, 3.0)) for name, each in recent.packets.states.items()}
        return scales

    def _draw_background(self, title: str, scales: _Scales) -> None:
        with matplotlib.style.context(_STYLE, after_reset=True):
            # A long path must not push what follows it, such as "non-causal", out of the picture.
            self._title.set(text=title, size=11.0 * min(1.0, _TITLE_LETTERS / max(len(title), 1)))
            for name, axes in self._course.items():
                if name in self._maps:
                    self._maps[name].set_scale(*scales[name])
                elif name in scales:
                    _set_scale(axes, scales[name])
            for name, axes in self._latest.items():
                if name in scales:
                    _set_scale(axes, scales.get(f"latest {name}", scales[name]))
            self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(self._figure.bbox)
        self._drawn = title, scales

    def _show_energy(self, recent: Recent) -> None:
        arrivals = np.stack([recent.arrivals - recent.wasted, recent.wasted], axis=1)
        self._arrivals.show(arrivals)
        self._arrival_bars.show(arrivals)
        if recent.harvest_shares is not None:
            for panel in self._shares:
                panel.show(recent.harvest_shares[:, None])
        if self._scenario.is_uplink:
            self._maps["devices"].show(recent.batteries)
            self._bars["devices"].show(recent.batteries)
            return
        edges = slot_edges(recent.slots)
        self._battery_line.set_data(edges, recent.battery)
        self._battery.set_xy([(edges[0], 0.0), *zip(edges, recent.battery, strict=True), (0.0, 0.0)])
        self._battery_bar.show(recent.battery[:, None])

    def _show_packets(self, packets: Packets) -> None:
        for name, values in packets.states.items():
            self._maps[name].show(values, packets.lost > 0.0 if name == "queue" else None, LOSS_COLOUR)
            self._bars[name].show(values)
        self._maps["rate"].show(packets.delivered, packets.failed)
        self._bars["rate"].show(packets.delivered)
        failed = np.flatnonzero(packets.failed[-1:])
        self._crosses.set_data(failed, np.full(failed.size, 0.1))

    def _show(self, recent: Recent) -> None:
        floors, unserved = self._scenario.min_rates, np.flatnonzero(recent.outage[-1:])
        in_outage = f", {unserved.size} of {floors.size} in outage" if unserved.size else ""
        self._status.set_text(recent.status + in_outage)
        if not self._scenario.on_mains:
            self._show_energy(recent)
        if recent.relay_batteries is not None:
            self._relays.show(recent.relay_batteries)
        self._maps["gain"].show(recent.gains_db)
        if recent.packets is None:
            self._maps["rate"].show(recent.rates - floors, recent.outage)
            self._bars["rate"].show(recent.rates)
        else:
            self._show_packets(recent.packets)
        if recent.groups is not None:
            self._groups.show(recent.groups, recent.latest_groups())
        self._bars["gain"].show(recent.gains_db)
        for name, split in (("power", recent.powers_w), ("band", recent.band_shares)):
            if split is not None and name in self._stacks:
                self._stacks[name].show(split)
                self._bars[name].show(split)
        if self._scenario.has_floors:
            self._crosses.set_data(unserved, np.full(unserved.size, 0.1))
            counts = recent.outage.sum(axis=1, keepdims=True)
            # One outage among hundreds of users would be less than a pixel high.
            self._outages.show(np.where(counts > 0, np.maximum(counts, 0.08 * floors.size), 0.0))


def _set_scale(axes: Axes, scale: tuple[float, float]) -> None:
    axes.set_ylim(scale)
    axes.set_yticks(scale, [f"{end:.4g}" for end in scale])
