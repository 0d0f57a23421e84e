"""A sweep's TOML file, read and checked key by key."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from eh_noma_agents.registry import AGENT_NAMES, AGENTS
from eh_noma_gym import UserError
from eh_noma_gym.support.parameters import Parameters, validated

SWEEP_FORMAT = 1

_MOST_BYTES = 16_000_000
_MOST_SEEDS = 10_000


class _Table(Parameters):
    model_config = ConfigDict(strict=True)


class TrainTable(_Table):
    """An agent that is trained at each point, once for each of `seeds` training seeds."""

    algo: str | None = None
    steps: int | None = Field(default=None, ge=1)
    seeds: int = Field(default=3, ge=1, le=_MOST_SEEDS)
    first_seed: int = Field(default=0, ge=0, lt=2**31)
    warm_start: str | None = None
    recipe: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)


class SweepFile(_Table):
    """docs/sweeps.md describes each key. `agents` and `train` are by label; parameters have dotted names."""

    format: int = Field(default=SWEEP_FORMAT, ge=1)
    title: str
    envs: list[str] = Field(min_length=1)
    agents: dict[str, str]
    slots: int = Field(default=10_000, ge=1)
    seeds: int = Field(default=8, ge=1, le=_MOST_SEEDS)
    first_seed: int = Field(default=0, ge=0, lt=2**32)
    files: list[str]
    set: dict[str, Any]
    grid: dict[str, list[Any]]
    train: dict[str, TrainTable]


@contextmanager
def blaming(where: str) -> Iterator[None]:
    """Put the file or the key before the message of a user's mistake."""
    try:
        yield
    except UserError as error:
        raise UserError(f"{where}: {error}") from error


def check_format(version: Any) -> None:
    if isinstance(version, int) and version > SWEEP_FORMAT:
        raise UserError(
            f"format {version} is newer than this release's format {SWEEP_FORMAT}: upgrade eh-noma-gym"
        )


def read_sweep(path: Path) -> SweepFile:
    values = _parse(path)
    check_format(values.get("format"))
    for table in ("set", "grid", "train"):
        if not isinstance(values.setdefault(table, {}), dict):
            raise UserError(f"{table} must be a table: start it with the line [{table}]")
    values["set"], values["grid"] = _dotted(values["set"], "set."), _dotted(values["grid"], "grid.")
    _check_parameters(values["set"], values["grid"])
    values["agents"] = _by_label(values.get("agents", {}))
    values["train"] = {label: _train_table(label, table) for label, table in values["train"].items()}
    if "envs" in values:
        values["envs"] = _as_list(values["envs"])
    values["files"] = _as_list(values.get("files", []))
    sweep = validated(SweepFile, {"title": path.stem, **values})
    _refuse_repeats("envs", sweep.envs)
    _check_labels(sweep)
    return sweep


def value_text(value: Any) -> str:
    """A parameter's value as tables show it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _parse(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise UserError("no such file: name a sweep's TOML file")
    if path.stat().st_size > _MOST_BYTES:
        raise UserError(
            f"the file is over {_MOST_BYTES // 10**6} MB: keep measurements in files of their own"
        )
    content = path.read_bytes()
    try:
        # Editors on Windows save UTF-16 and byte-order marks, which JSON's detector knows.
        text = content.decode(json.detect_encoding(content))
    except UnicodeError:
        raise UserError("the file is not UTF-8 text: save it as UTF-8") from None
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))
    except (ValueError, RecursionError) as error:
        hint = "; write a path with / or in 'single quotes'" if "\\" in text else ""
        raise UserError(f"this is not valid TOML: {error}{hint}") from None


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _dotted(table: dict[str, Any], where: str, prefix: str = "") -> dict[str, Any]:
    """TOML reads harvest.rate without quotes as a nested table. Both spellings mean the same here."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = prefix + key
        entries = _dotted(value, where, f"{name}.") if value and isinstance(value, dict) else {name: value}
        for repeated in entries.keys() & flat.keys():
            raise UserError(f"{where}{repeated} is given twice: keep one")
        flat |= entries
    return flat


def _check_parameters(fixed: dict[str, Any], grid: dict[str, Any]) -> None:
    for table, names in (("set", fixed), ("grid", grid)):
        for name in names.keys() & SweepFile.model_fields.keys():
            fix = f"put {name} above the first table of the file"
            raise UserError(f"{table}.{name} is not a parameter of the environment: {fix}")
    for name, values in grid.items():
        if not isinstance(values, list) or not values:
            raise UserError(
                f"grid.{name} must be a list of at least one value: a single one goes under [set]"
            )
        _refuse_repeats(f"grid.{name}", values)
    # Of two spellings of one parameter the last would win, and a grid would vary nothing.
    spellings = {"site": "harvest.site", "harvest": "harvest.path", "channel": "channel.paths"}
    spellings["channel.path"] = "channel.paths"
    seen: dict[str, str] = {}
    for table, names in (("set", fixed), ("grid", grid)):
        for name in names:
            short = r"(?<![^.])(harvest|channel|channel\.path)$|^site$"
            full = re.sub(short, lambda end: spellings[end[0]], name)
            earlier = seen.setdefault(full, f"{table}.{name}")
            if earlier != f"{table}.{name}":
                raise UserError(f"{earlier} and {table}.{name} give the same parameter: keep one")


def _by_label(agents: Any) -> dict[str, str]:
    names = list(agents.values()) if isinstance(agents, dict) else _as_list(agents)
    if not isinstance(names, list) or not all(isinstance(name, str) and name.strip() for name in names):
        raise UserError(
            'agents must be a list of names, or a table of label = "name" (a label with a dot needs quotes)'
        )
    if isinstance(agents, dict):
        return agents
    _refuse_repeats("agents", names)
    return {name: name for name in names}


def _train_table(label: str, table: Any) -> TrainTable:
    if not isinstance(table, dict):
        raise UserError(f"train.{label} must be a table: name each trained agent, as in [train.my-ppo]")
    return validated(TrainTable, table, f"train.{label}.")


def _check_labels(sweep: SweepFile) -> None:
    if not sweep.agents and not sweep.train:
        raise UserError(f"agents is required, or a [train.NAME] table: choose from {', '.join(AGENTS)}")
    for label in sweep.agents.keys() & sweep.train.keys():
        raise UserError(f"train.{label} has the name of an entry of agents: rename it")
    for table, labels in (("agents", sweep.agents), ("train", sweep.train)):
        for label in labels:
            if not label.strip() or any(unicodedata.category(letter) == "Cc" for letter in label):
                raise UserError(
                    f"{table}: the label {label!r} is blank or has a control character: rename it"
                )
            is_itself = sweep.agents.get(label, "ppo").partition("[")[0] == label
            if label in AGENT_NAMES and not is_itself:
                raise UserError(f"{table}.{label}: this label is reserved for the built-in agent: rename it")


def _refuse_repeats(key: str, values: Iterable[Any]) -> None:
    seen = set()
    for value in values:
        text = value_text(int(value) if isinstance(value, float) and value.is_integer() else value)
        if text in seen:
            raise UserError(f"{key} lists {value!r} twice: keep one")
        seen.add(text)
