"""Sets up `.venv` in the clone, at the tested versions. Needs nothing but Python."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
VERSIONS = ROOT / "scripts" / "tested-versions.txt"


def run(*arguments: str | Path, folder: Path | None = None) -> int:
    """Run the environment's Python and return its exit status."""
    with subprocess.Popen([PYTHON, *arguments], cwd=folder) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:  # it got the signal too, and may have a run to save
                continue


def install(extras: str) -> None:
    """Install the project with these extras, unless that was done for the same requirements."""
    if not (3, 11) <= sys.version_info[:2] <= (3, 13):
        sys.exit(f"eh-noma-gym is tested on Python 3.11 to 3.13, and this is {sys.version.split()[0]}")
    requirements = VERSIONS.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()
    done = VENV / f"installed-{hashlib.sha256(requirements).hexdigest()[:12]}"
    if done.exists():
        return
    print(f"Installing eh-noma-gym[{extras}] into {VENV}", flush=True)
    if not any(VENV.glob("installed-*")):
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    if run(
        "-m", "pip", "install", "--quiet", "--constraint", VERSIONS, "--editable", f".[{extras}]", folder=ROOT
    ):
        sys.exit("The installation failed: see pip's message above.")
    done.touch()
