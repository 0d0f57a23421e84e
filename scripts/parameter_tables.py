"""The manual's tables of ids and parameters, as a heading and rows. `doc_tables.py` writes them.

A parameter's default and allowed values come from its model, and its meaning from the `Attributes:` of that
model's docstring.
"""

import inspect
import json
import re
from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np
from gymnasium.spaces import Box
from pydantic import BaseModel

from eh_noma_gym import FadingChannel, MarkovHarvest, PoissonHarvest, Scenario, make_scenario
from eh_noma_gym.processes.geometry import PathLoss, Ring
from eh_noma_gym.processes.harvested import RadioHarvest
from eh_noma_gym.processes.measured import FileChannel, FileHarvest, SolarHarvest
from eh_noma_gym.processes.replay import ArrayReplay
from eh_noma_gym.processes.textbook import BernoulliHarvest, ContinuousHarvest
from eh_noma_gym.processes.traffic import Traffic
from eh_noma_gym.scenario.ids import DESCRIPTIONS, PRESETS
from eh_noma_gym.simulation.observation import action_space, observation_space
from eh_noma_gym.slot.relay_rules import RelayRules

Rows = list[tuple[str, ...]]

# For each table: a model, the prefix of its names, and its fields in the order shown. "*" is all of them.
PARAMETERS: dict[str, list[tuple[type[BaseModel], str, str]]] = {
    "system": [
        (Scenario, "", "access direction num_users slot_s bandwidth_hz sic_residual"),
        (Scenario, "", "channel gain_max_db harvest"),
    ],
    "energy": [
        (Scenario, "", "max_power_w circuit_power_w amplifier_efficiency battery_min_j battery_max_j"),
        (Scenario, "", "battery_init_j charge_limit_j charge_efficiency leakage_per_slot"),
    ],
    "reward": [
        (Scenario, "", "min_rate floors_raise_power outage_penalty ordered_shares"),
        (Scenario, "", "objective rate_weights reward"),
    ],
    "spaces": [
        (Scenario, "", "control power_levels observe_arrival observe_time_of_day recent_harvest_slots"),
        (Scenario, "", "extra_parts"),
    ],
    "hybrid": [(Scenario, "", "max_group_size subchannels")],
    "relay": [(Scenario, "", "relay"), (RelayRules, "relay.", "*")],
    "uplink": [(Scenario, "", "harvest_time decoding max_senders")],
    "traffic": [(Scenario, "", "traffic"), (Traffic, "traffic.", "*")],
    "fading": [
        (FadingChannel, "channel.", "kind snr_db shadowing_db min_db k_factor doppler_hz correlation")
    ],
    "link-budget": [
        (FadingChannel, "channel.", "distance_m"),
        (Ring, "channel.distance_m.", "*"),
        (FadingChannel, "channel.", "path_loss"),
        (PathLoss, "channel.path_loss.", "*"),
        (FadingChannel, "channel.", "noise_dbm_hz noise_figure_db"),
    ],
    "channel-array": [(ArrayReplay, "channel.", "values start")],
    "channel-file": [(FileChannel, "channel.", "paths part test_fraction start")],
    "arrivals": [
        (PoissonHarvest, "harvest.", "floor_j rate packet_j"),
        (MarkovHarvest, "harvest.", "rates transition"),
        (BernoulliHarvest, "harvest.", "probability"),
        (ContinuousHarvest, "harvest.", "mean_j shared"),
    ],
    "solar": [(SolarHarvest, "harvest.", "site panel_peak_w part test_fraction start")],
    "radio": [(RadioHarvest, "harvest.", "efficiency source_w")],
    "harvest-array": [(ArrayReplay, "harvest.", "values start")],
    "harvest-file": [(FileHarvest, "harvest.", "path panel_peak_w scale")],
}
# A higher limit only guards the arithmetic.
_HIGHEST_SHOWN_LIMIT = 1e9
_PLAIN_TYPES = {bool: "`True` or `False`", str: "text", np.ndarray: "an array", Any: "see the meaning"}


def parameters(group: str) -> Rows:
    rows: Rows = [("name", "default", "allowed values", "meaning")]
    for model, prefix, names in PARAMETERS[group]:
        for name in model.model_fields if names == "*" else names.split():
            field = model.model_fields[name]
            has_default = not field.is_required() and field.default != {}
            default = f"`{_as_python(field.default)}`" if has_default else ""
            allowed = _allowed(field.annotation, field.metadata)
            rows.append((f"`{prefix}{name}`", default, allowed, _meaning(model, name)))
    return rows


def ids() -> Rows:
    rows: Rows = [("id", "what it simulates", "entries of the observation", "entries of the action")]
    for env_id, description in DESCRIPTIONS.items():
        scenario = make_scenario(env_id)
        seen, chosen = observation_space(scenario), action_space(scenario)
        kind = "" if isinstance(chosen, Box) else " whole numbers"
        rows.append((f"`{env_id}`", description, str(seen.low.size), f"{np.size(chosen.sample())}{kind}"))
    return rows


def id_parameters() -> Rows:
    """Each id as the changes to the earlier id that needs the fewest."""
    rows: Rows = [("id", "starts from", "changes")]
    earlier: dict[str, dict[str, Any]] = {}
    for env_id, preset in PRESETS.items():
        own = {"access": "noma", **dict(_dotted(preset))}
        changes = {
            base: [f"`{name}={_as_python(value)}`" for name, value in own.items() if other.get(name) != value]
            for base, other in earlier.items()
            if other.keys() <= own.keys()
        }
        if changes:
            base = min(changes, key=lambda each: len(changes[each]))
            rows.append((f"`{env_id}`", f"`{base}`", ", ".join(changes[base])))
        earlier[env_id] = own
    return rows


def _dotted(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _as_python(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_as_python, value))}]"
    if isinstance(value, float):
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")
    return json.dumps(value) if isinstance(value, str) else repr(value)


def _meaning(model: type[BaseModel], name: str) -> str:
    for owner in model.__mro__:
        attributes = inspect.cleandoc(owner.__doc__ or "").partition("Attributes:\n")[2].partition("\n\n")[0]
        if found := re.search(rf"^    {name}: (.*(?:\n        .*)*)", attributes, re.MULTILINE):
            return " ".join(found[1].split())
    raise LookupError(f"describe {name} under 'Attributes:' in the docstring of {model.__name__}")


def _allowed(annotation: Any, limits: list[Any]) -> str:
    origin, members = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        inner = [limit for each in members[1:] for limit in getattr(each, "metadata", ())]
        return _allowed(members[0], limits + inner)
    if origin in (Union, UnionType):
        return ", or ".join(
            "a list" if get_origin(each) is tuple else _allowed(each, limits) for each in members
        )
    if origin is Literal:
        return ", ".join(f"`{_as_python(each)}`" for each in members)
    if origin is tuple:
        return "a list" if members[0] is str or get_origin(members[0]) is tuple else _list_of(members[0])
    if annotation in (int, float):
        return _range(annotation is int, limits)
    return "`None`" if annotation is NoneType else _PLAIN_TYPES.get(annotation, "a dict")


def _list_of(member: Any) -> str:
    return f"a list, each {_allowed(member, [])}"


def _range(is_whole: bool, limits: list[Any]) -> str:
    ends = {
        key: _as_python(float(end)).replace("-", "−")
        for limit in limits
        for key in ("gt", "ge", "lt", "le")
        if (end := getattr(limit, key, None)) is not None and end <= _HIGHEST_SHOWN_LIMIT
    }
    if ends.keys() == {"ge", "le"}:
        words = f"{ends['ge']} to {ends['le']}"
    else:
        signs = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
        words = " and ".join(f"{signs[key]} {end}" for key, end in ends.items())
    return f"integer {words}" if is_whole else words or "a number"
