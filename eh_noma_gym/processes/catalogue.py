"""From whatever a user passes as `channel=` or `harvest=` to a validated model."""

import os
from collections.abc import Mapping
from typing import Any

from eh_noma_gym.errors import UserError, unknown_name
from eh_noma_gym.parameters import Parameters, validated
from eh_noma_gym.processes.custom import CustomModel
from eh_noma_gym.processes.fading import FadingChannel
from eh_noma_gym.processes.measured import FileChannel, FileHarvest, SolarHarvest
from eh_noma_gym.processes.packets import MarkovHarvest, PoissonHarvest
from eh_noma_gym.processes.replay import ArrayReplay

Channel = FadingChannel | FileChannel | ArrayReplay | CustomModel
Harvest = PoissonHarvest | MarkovHarvest | SolarHarvest | FileHarvest | ArrayReplay | CustomModel

_KINDS: dict[str, dict[str, type[Parameters]]] = {
    "channel": {
        **dict.fromkeys(("rayleigh", "exponential", "uniform", "rician"), FadingChannel),
        "file": FileChannel,
        "array": ArrayReplay,
    },
    "harvest": {
        "poisson": PoissonHarvest,
        "markov": MarkovHarvest,
        "solar": SolarHarvest,
        "file": FileHarvest,
        "array": ArrayReplay,
    },
}
# Keys that name their kind without a "kind".
_TELLING_KEYS = {"path": "file", "paths": "file", "site": "solar", "values": "array", "rates": "markov"}
# What an id's default still says when the user picks another kind.
_KEPT_ACROSS_KINDS = ("packet_j", "floor_j", "panel_peak_w")


def model_from(role: str, given: Any, default: Any = None) -> Any:
    """The model for `role` ("channel" or "harvest"). A dict overrides the fields of `default`."""
    if isinstance(given, (CustomModel, *_KINDS[role].values())):
        return given
    if callable(getattr(given, "draw", None)) and not isinstance(given, type):
        return CustomModel(model=given)
    fields = _as_fields(role, given)
    implied = (kind for key, kind in _TELLING_KEYS.items() if key in fields and kind in _KINDS[role])
    kind = fields.get("kind") or next(implied, default.kind if default else next(iter(_KINDS[role])))
    if kind == "custom":
        name = fields.get("model", "an object")
        raise UserError(
            f"the {role} is a custom model ({name}), which has no fields here: pass {role}=object"
        )
    if not isinstance(kind, str) or kind not in _KINDS[role]:
        raise unknown_name(f"{role}.kind", kind, _KINDS[role])
    cls = _KINDS[role][kind]
    inherited = {
        name: value
        for name, value in (default or ())
        if type(default) is cls or (name in _KEPT_ACROSS_KINDS and name in cls.model_fields)
    }
    if "path" in fields:
        inherited.pop("paths", None)
    if kind != getattr(default, "kind", None):
        inherited.pop("k_factor", None)
    return validated(cls, {**inherited, **fields, "kind": kind}, f"{role}.")


def _as_fields(role: str, given: Any) -> dict[str, Any]:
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
