"""Copies of the user's files. Jobs read only these, so an edit during a sweep cannot reach a result."""

import ast
import importlib.util
import os
import shutil
import sys
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from eh_noma_agents.learned.policy_file import POLICY_FILE
from eh_noma_agents.registry import AGENTS, names_built_in, split_options
from eh_noma_agents.sweep.digests import OWN_PACKAGES, file_digest, module_digest, module_files
from eh_noma_gym import Scenario, UserError
from eh_noma_gym.support.errors import unknown_name

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


@dataclass(frozen=True)
class Needs:
    """What a job depends on, beyond this package.

    Attributes:
        files: The digest of each copied file, by its path among the copies.
        modules: For each of the user's modules among them, the folder to import it from.
        installed: The digest of each of the user's modules that is imported from where it is installed.
    """

    files: dict[str, str] = field(default_factory=dict)
    modules: dict[str, str] = field(default_factory=dict)
    installed: dict[str, str] = field(default_factory=dict)

    def __or__(self, other: "Needs") -> "Needs":
        return Needs(self.files | other.files, self.modules | other.modules, self.installed | other.installed)


class Inputs:
    """Copies files into `root`. Paths are taken from the current folder, and keep their names."""

    def __init__(self, root: Path, agents_files: list[str]) -> None:
        self._root = root
        self._digests: dict[str, str] = {}
        self._agents_files = Needs()
        root.mkdir(parents=True, exist_ok=True)
        for name in agents_files:
            path = _expanded(name)
            for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
                if not file.is_dir() and "__pycache__" not in file.parts:
                    self._copy(file, self._agents_files)

    def scenario(self, scenario: Scenario) -> tuple[Scenario, Needs]:
        """The scenario as it reads the copies."""
        needs = Needs()
        changes: dict[str, Any] = {}
        for role, model in sorted(scenario.processes.items(), reverse=True):
            if model.kind == "file" and role.endswith("harvest"):
                changes[f"{role}.path"] = self._copy(Path(model.path), needs)
            elif model.kind == "file":
                changes[f"{role}.paths"] = [self._copy(Path(path), needs) for path in model.paths]
        return scenario.replace(**changes), needs

    def reward(self, given: Any) -> tuple[Any, Needs]:
        """A scenario's `reward` as it reads the copies."""
        if not isinstance(given, str) or ":" not in given:
            return given, Needs()
        needs = Needs()
        return self._copy_code(given, needs), needs | self._agents_files

    def agent(self, spec: str, has_traffic: bool) -> tuple[str, Needs]:
        """The agent's name and options as they read the copies."""
        name, options = split_options(spec)
        needs = Needs()
        if names_built_in(name, has_traffic):
            pass
        elif _expanded(name).exists():
            name = self._copy_policy(_expanded(name), needs)
            name = f"./{name}" if name in AGENTS else name
        elif ":" in name:
            name = self._copy_code(name, needs)
            needs |= self._agents_files
        else:
            raise unknown_name("agent or run folder", name, AGENTS)
        for option, value in options.items():
            if option == "wrap" and isinstance(value, str) and ":" in value:
                options[option] = self._copy_code(value, needs)
                needs |= self._agents_files
            elif _names_a_file(value):
                options[option] = self._copy_policy(_expanded(value), needs)
        settings = ",".join(f"{option}={value!r}" for option, value in options.items())
        return f"{name}[{settings}]" if options else name, needs

    def _copy(self, path: Path, needs: Needs) -> str:
        path = _expanded(path)
        name = _name_among_copies(path)
        if name not in self._digests:
            if not path.is_file():
                raise UserError(f"there is no file {path.absolute()}: paths start at the sweep file's folder")
            (self._root / name).parent.mkdir(parents=True, exist_ok=True)
            self._digests[name] = file_digest(Path(shutil.copyfile(path, self._root / name)))
        needs.files[name] = self._digests[name]
        return name

    def _copy_policy(self, path: Path, needs: Needs) -> str:
        """A file, or of a run folder only the policy."""
        self._copy(path / POLICY_FILE if path.is_dir() else path, needs)
        return _name_among_copies(path)

    def _copy_code(self, name: str, needs: Needs) -> str:
        module, _, attribute = name.rpartition(":")
        folder, top = Path(), module.partition(".")[0]
        if module.endswith(".py"):
            path = _expanded(module)
            folder, top, module = path.parent, path.stem, self._copy(path, needs)
        if top in sys.stdlib_module_names:
            raise UserError(f"{top!r} is the name of one of Python's own modules: rename your file")
        if not self._follow(top, folder, needs):
            if not top.isidentifier() or importlib.util.find_spec(top) is None:
                raise UserError(f"there is no module {top!r} in {Path.cwd()}, and none is installed")
            needs.installed[top] = module_digest(top)
        return f"{module}:{attribute}"

    def _follow(self, top: str, folder: Path, needs: Needs) -> bool:
        """Copy a module that lies in `folder`, and all that it imports from there. False if none does."""
        if top in needs.modules:
            return True
        sources = _sources(top, folder)
        if sources:
            needs.modules[top] = _name_among_copies(folder)
        for source in sources:
            copy = self._root / self._copy(source, needs)
            for imported in sorted(_imports(copy) - set(OWN_PACKAGES) - sys.stdlib_module_names):
                found = self._follow(imported, folder, needs) or self._follow(imported, Path(), needs)
                if not found and imported not in needs.installed and _is_under_development(imported):
                    needs.installed[imported] = module_digest(imported)
        return bool(sources)


def _expanded(path: str | Path) -> Path:
    """Unlike `Path.expanduser`, this takes a name like ~draft.csv as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def _names_a_file(value: Any) -> bool:
    try:
        path = _expanded(value)
        return bool(value) and (path.is_file() or (path / POLICY_FILE).is_file())
    except (TypeError, ValueError, OSError):
        return False


def _name_among_copies(path: Path) -> str:
    """A path inside the copies' folder. Files that were neighbours stay neighbours."""
    parts = ["_up_" if part == ".." else part for part in path.parts]
    if path.anchor:
        parts[0] = "_root_" + path.drive.strip(":\\/")
    return PurePosixPath(*parts).as_posix()


def _sources(top: str, folder: Path) -> list[Path]:
    package, single = folder / top, folder / f"{top}.py"
    if top in OWN_PACKAGES or not top:
        return []
    if not (package / "__init__.py").is_file():
        if single.is_file():
            return [single]
        # As in Python itself, a plain folder gives way to an installed module of its name.
        if not package.is_dir() or getattr(importlib.util.find_spec(top), "origin", None):
            return []
    return sorted(package.rglob("*.py"))


def _imports(source: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(source.read_bytes())))
    except (SyntaxError, ValueError):
        return set()  # importing it will say what is wrong
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    return {name.partition(".")[0] for name in names} - {"__main__"}


def _is_under_development(top: str) -> bool:
    """An editable install, or a folder on PYTHONPATH: code that changes without a new version."""
    spec = importlib.util.find_spec(top)
    places = [] if spec is None else [*(spec.submodule_search_locations or ()), spec.origin or ""]
    is_library = any(_LIBRARY_FOLDERS & set(Path(place).parts) for place in places)
    return not is_library and bool(module_files(top))
