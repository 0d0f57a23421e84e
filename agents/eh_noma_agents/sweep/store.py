"""A sweep's folder. Only the process that holds its lock writes to it, and always atomically."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from eh_noma_agents.sweep.job import METRICS, Job, Outcome, Reply
from eh_noma_agents.sweep.spec import SWEEP_FORMAT, blaming, check_format
from eh_noma_gym import UserError
from eh_noma_gym.support.files import atomic_path, sole_writer, write_text


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest, self._lock = folder / "sweep.json", folder / ".sweep.lock"

    def check_ours(self, overwrite: bool) -> None:
        """Refuse a folder that holds something else than a sweep that this release can read."""
        if self.folder.is_file():
            raise UserError(f"{self.folder} is a file: name a folder for the sweep")
        is_ours = "outputs" in self._read(self._manifest) or self._lock.exists()
        if not (is_ours or overwrite) and self.folder.is_dir() and any(self.folder.iterdir()):
            raise UserError(
                f"{self.folder} holds other files and no sweep: choose another folder, or pass --overwrite"
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        with sole_writer(self._lock, "sweep", (self.folder / "jobs", self.folder / "policies")):
            if "outputs" not in self._read(self._manifest):
                self.set_outputs([])
            yield

    def outcome(self, job: Job) -> Outcome | None:
        """The stored outcome. A damaged one counts as missing."""
        stored = self._read(self._outcome_path(job))
        with suppress(ValueError, KeyError):
            outcome = Outcome.model_validate(stored["outcome"])
            names = (*METRICS, *outcome.metrics)
            is_whole = all(len(outcome.metrics.get(name, ())) == job.seeds for name in names)
            if stored["key"] == job.key and (is_whole or outcome.status == "not covered"):
                return outcome
        return None

    def policy(self, job: Job) -> bytes | None:
        """The stored policy of a job that trains one. A damaged one counts as missing."""
        from eh_noma_agents.learned.policy_file import Policy

        if job.policy_key is not None:
            with suppress(UserError, OSError):
                Policy.load(self.folder / policy_name(job))
                return (self.folder / policy_name(job)).read_bytes()
        return None

    def keep(self, job: Job, reply: Reply) -> None:
        if reply.policy is not None:
            with atomic_path(self.folder / policy_name(job)) as scratch:
                scratch.write_bytes(reply.policy)
        if reply.outcome.status != "failed":
            self._write(self._outcome_path(job), key=job.key, outcome=reply.outcome.model_dump(mode="json"))

    def set_outputs(self, paths: list[Path]) -> None:
        """Record the tables and figures just written, and remove those that only an earlier run had."""
        names = sorted(path.name for path in paths)
        earlier = self._read(self._manifest).get("outputs", [])
        for path in self.folder.iterdir():
            if path.name in earlier and path.name not in names and path.is_file():
                path.unlink()
        self._write(self._manifest, outputs=names)

    def _outcome_path(self, job: Job) -> Path:
        return self.folder / "jobs" / f"{job.key}.json"

    def _read(self, path: Path) -> dict[str, Any]:
        try:
            values = dict(json.loads(path.read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            return {}
        with blaming(str(path)):
            check_format(values.get("format"))
        return values

    def _write(self, path: Path, **values: Any) -> None:
        write_text(path, json.dumps({"format": SWEEP_FORMAT, **values}, indent=1) + "\n")


def policy_name(job: Job) -> str:
    """Within the sweep's folder."""
    return f"policies/{job.policy_key}.npz"
