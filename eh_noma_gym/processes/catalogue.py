"""From whatever a user passes as `channel=` or `harvest=` to a validated model."""

import os
from collections.abc import Mapping
from typing import Any

from eh_noma_gym.processes.custom import CustomModel
from eh_noma_gym.processes.fading import DEFAULT_SNR_DB, FadingChannel
from eh_noma_gym.processes.harvested import RadioHarvest
from eh_noma_gym.processes.mains import Mains
from eh_noma_gym.processes.measured import FileChannel, FileHarvest, SolarHarvest
from eh_noma_gym.processes.packets import MarkovHarvest, PoissonHarvest
from eh_noma_gym.processes.replay import ArrayReplay
from eh_noma_gym.processes.textbook import BernoulliHarvest, ContinuousHarvest
from eh_noma_gym.support.errors import UserError, unknown_name
from eh_noma_gym.support.parameters import Parameters, validated

Channel = FadingChannel | FileChannel | ArrayReplay | CustomModel
Harvest = (
    PoissonHarvest
    | MarkovHarvest
    | BernoulliHarvest
    | ContinuousHarvest
    | Mains
    | RadioHarvest
    | SolarHarvest
    | FileHarvest
    | ArrayReplay
    | CustomModel
)

_KINDS: dict[str, dict[str, type[Parameters]]] = {
    "channel": {
        **dict.fromkeys(("rayleigh", "exponential", "uniform", "rician", "constant"), FadingChannel),
        "file": FileChannel,
        "array": ArrayReplay,
    },
    "harvest": {
        "poisson": PoissonHarvest,
        "markov": MarkovHarvest,
        "bernoulli": BernoulliHarvest,
        **dict.fromkeys(("exponential", "uniform"), ContinuousHarvest),
        "mains": Mains,
        "radio": RadioHarvest,
        "solar": SolarHarvest,
        "file": FileHarvest,
        "array": ArrayReplay,
    },
}
# Keys that name their kind without a "kind".
_TELLING_KEYS = {
    "path": "file",
    "paths": "file",
    "site": "solar",
    "values": "array",
    "rates": "markov",
    "probability": "bernoulli",
    "source_w": "radio",
}
# What an id's default still says when the user picks another kind.
_KEPT_ACROSS_KINDS = ("packet_j", "floor_j", "panel_peak_w", "shared")


def model_from(role: str, given: Any, default: Any = None) -> Any:
    """The model for `role` ("channel" or "harvest"). A dict overrides the fields of `default`."""
    if isinstance(given, (CustomModel, *_KINDS[role].values())):
        return given
    if callable(getattr(given, "draw", None)) and not isinstance(given, type):
        return CustomModel(model=given)
    fields = as_fields(role, given)
    kind = named_kind(role, fields) or (default.kind if default else next(iter(_KINDS[role])))
    if role == "channel" and "shared" in fields:
        raise UserError("channel.shared is not a parameter: only a harvest can be shared")
    if kind == "custom" and fields.keys() == {"shared"}:
        return validated(CustomModel, {**dict(default), **fields}, f"{role}.")
    if kind == "custom":
        name = fields.get("model", "an object")
        raise UserError(
            f"the {role} is a custom model ({name}), which has no fields here: pass {role}=object"
        )
    if not isinstance(kind, str) or kind not in _KINDS[role]:
        raise unknown_name(f"{role}.kind", kind, _KINDS[role])
    cls = _KINDS[role][kind]
    if role == "harvest" and "mean_j" in fields and cls is not ContinuousHarvest:
        raise UserError(f"harvest.mean_j needs harvest.kind 'exponential' or 'uniform', not {kind!r}")
    kept = cls.model_fields.keys() & _KEPT_ACROSS_KINDS
    inherited = {name: value for name, value in (default or ()) if type(default) is cls or name in kept}
    if "path" in fields:
        inherited.pop("paths", None)
    if kind != getattr(default, "kind", None):
        inherited.pop("k_factor", None)
    if inherited.get("snr_db") == DEFAULT_SNR_DB:  # it gives way to distances
        del inherited["snr_db"]
    return validated(cls, {**_overridden(inherited, fields), "kind": kind}, f"{role}.")


def changed_model(role: str, model: Any, overrides: Mapping[str, Any], dotted: Mapping[str, Any]) -> Any:
    """`model` after `overrides[role]`, if that is given, and then the fields that had dotted names."""
    if role not in overrides:
        return model_from(role, dotted, model) if dotted else model
    whole = overrides[role]
    if isinstance(whole, Mapping) and not (named_kind(role, whole) and named_kind(role, dotted)):
        # Keys that need or exclude each other are judged together.
        return model_from(role, {**whole, **dotted}, model)
    first = model_from(role, whole, model)
    second = model_from(role, dotted, first) if dotted else first
    if type(second) is not type(first):
        raise UserError(
            f"{role} is given as {first.kind!r}, which {' and '.join(f'{role}.{name}' for name in dotted)} "
            f"would replace by {second.kind!r}: keep one"
        )
    return second


def named_kind(role: str, fields: Mapping[str, Any]) -> Any:
    """The kind that these fields give or imply, if any."""
    implied = (kind for key, kind in _TELLING_KEYS.items() if key in fields and kind in _KINDS[role])
    return fields.get("kind") or next(implied, None)


def _overridden(inherited: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    """A dict, or a dotted name such as "distance_m.max", changes only what it names of a group."""
    values = dict(inherited)
    for dotted in sorted(fields, key=lambda key: "." in str(key)):
        name, _, key = str(dotted).partition(".")
        value, earlier = {key: fields[dotted]} if key else fields[dotted], values.get(name)
        is_change = isinstance(value, Mapping) and isinstance(earlier, Parameters | Mapping)
        values[name] = {**dict(earlier or ()), **value} if is_change else value
    return values


def as_fields(role: str, given: Any) -> dict[str, Any]:
    """The dict that a file's name, a kind's name or an array stands for."""
    if isinstance(given, Mapping):
        return {key: _paths_as_text(value) for key, value in given.items()}
    given = _paths_as_text(given)
    if isinstance(given, str):
        names_a_model = given in _KINDS[role] and given not in ("file", "array")
        return {"kind": given} if names_a_model else {"path": given}
    if isinstance(given, list | tuple) and given and all(isinstance(item, str) for item in given):
        if role == "harvest":
            raise UserError("harvest takes one file, not a list of files")
        return {"paths": given}
    if isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0:
        return {"values": given}
    raise UserError(
        f"{role}={given!r} is not allowed: pass a dict, an array, a file name or an object with a draw method"
    )


def _paths_as_text(value: Any) -> Any:
    if isinstance(value, list | tuple) and any(isinstance(item, os.PathLike) for item in value):
        return [_paths_as_text(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
