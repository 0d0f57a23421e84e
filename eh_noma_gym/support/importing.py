"""Finding what `module:name` or `file.py:name` stands for."""

import hashlib
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from eh_noma_gym.support.errors import UserError, unknown_name


def import_target(name: str) -> Any:
    """The object that `module:attribute` or `file.py:attribute` names. The current folder is searched too."""
    module_name, _, attribute = name.rpartition(":")
    file = Path(module_name).resolve() if module_name.endswith(".py") else None
    folder = Path.cwd() if file is None else file.parent
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    try:
        target: Any = importlib.import_module(module_name) if file is None else _import_file(file)
    except (ImportError, SyntaxError, TypeError, ValueError, OSError) as error:
        raise UserError(f"cannot import {name!r} (looked in {folder} too): {error}") from error
    for part in attribute.split("."):
        if not hasattr(target, part):
            raise unknown_name(f"name in {module_name}", part, [key for key in dir(target) if key[0] != "_"])
        target = getattr(target, part)
    return target


def _import_file(file: Path) -> ModuleType:
    """Under a name made from its path and content, since two folders may each hold a policy.py."""
    name = f"{file.stem}.{hashlib.sha256(bytes(file) + file.read_bytes()).hexdigest()[:12]}"
    if name not in sys.modules:
        spec: Any = importlib.util.spec_from_file_location(name, file)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
