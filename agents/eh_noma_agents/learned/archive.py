"""A stable-baselines3 .zip, as far as it can be read without torch or pickle."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eh_noma_agents.learned.policy_file import newer_format
from eh_noma_gym import UserError

# A run has the format of its policy file, and with DDPG at least format 2.
RUN_FORMAT = 3
# One more member of the archive, which stable-baselines3 ignores: one rename then stores a whole checkpoint.
STATE_MEMBER = "eh_noma.json"
A_MODEL = "a stable-baselines3 model"


def is_model(path: Path) -> bool:
    # By its name: a file that claims to be a policy file is never unpickled, whatever it holds.
    return path.suffix.lower() == ".zip" and not path.is_dir()


def checkpoint_state(path: Path) -> dict[str, Any]:
    """What a run's checkpoint adds; nothing for a plain model."""
    with reading(path, A_MODEL), zipfile.ZipFile(path) as archive:
        if STATE_MEMBER not in archive.namelist():
            return {}
        state: dict[str, Any] = json.loads(archive.read(STATE_MEMBER))
        if state["format"] > RUN_FORMAT:
            raise newer_format(path, state["format"], RUN_FORMAT)
    return state


@contextmanager
def reading(path: Path, expected: str) -> Iterator[None]:
    try:
        yield
    except UserError:
        raise
    except ModuleNotFoundError as error:
        is_contrib = str(error.name).startswith("sb3_contrib")
        fix = "pip install sb3-contrib" if is_contrib else "install it, or put it on the path"
        raise UserError(f"{path} needs the module {error.name}: {fix}") from error
    except Exception as error:  # zipfile, pickle and torch each have errors of their own
        cause = " ".join(str(error).split())[:120]
        raise UserError(
            f"{path} is damaged or is not {expected} ({cause}): restore it, or name another"
        ) from error
