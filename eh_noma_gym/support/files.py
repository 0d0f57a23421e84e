"""Writing files so that a crash leaves the old content or the new, never a part."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from eh_noma_gym.support.errors import UserError

_PARTIAL_PREFIX = ".partial-"


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; it replaces `path` if the block succeeds.

    An `OSError` names `path`, since a full disk names no file and the scratch path means nothing to a user.
    """
    path = Path(path)
    scratch = path.with_name(f"{_PARTIAL_PREFIX}{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        if error.filename is not None and Path(str(error.filename)) not in (scratch, *path.parents):
            raise  # it is about a file that the block reads
        if error.errno is None:
            raise OSError(f"cannot write {path}: {error}") from error
        raise OSError(error.errno, f"cannot write ({error.strerror})", str(path)) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as they are."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode())


@contextmanager
def sole_writer(lock_file: Path, what: str, subfolders: Iterable[Path] = ()) -> Iterator[None]:
    """Keep any other `what` out of the lock file's folder, and remove what a killed one left half written.

    The system frees the lock when this process dies, and no child inherits it.
    """
    from filelock import FileLock, Timeout

    folder, lock = lock_file.parent, FileLock(lock_file)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise UserError(f"another {what} is writing to {folder}: wait, or choose another path") from None
    try:
        for place in (folder, *subfolders):
            for leftover in place.glob(f"{_PARTIAL_PREFIX}*"):
                leftover.unlink()
        yield
    finally:
        lock.release()


def refuse_overwrite(path: str | Path, overwrite: bool) -> None:
    """Raise if `path` is a file or a folder with content, unless the user asked to replace it."""
    path = Path(path)
    if not overwrite and (path.is_file() or (path.is_dir() and any(path.iterdir()))):
        raise UserError(f"{path} already exists: choose another path, or pass --overwrite")
