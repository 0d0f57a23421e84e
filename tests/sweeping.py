"""What the tests of sweeps and reports share."""

import csv
import sys
import time
from html.parser import HTMLParser

COMMAND = [sys.executable, "-m", "eh_noma_agents.cli", "sweep"]

# Stops in its job at `rate` for as long as the file `gate` exists, after saying which process it is.
GATED_AGENT = """
import os, time
from pathlib import Path
import numpy as np

def make(env, signals, rate):
    if env.unwrapped.scenario.harvest.scale == rate:
        with Path(signals, "started").open("a") as log:
            log.write(f"{os.getpid()} {__file__}\\n")
        while Path(signals, "gate").exists():
            time.sleep(0.02)
    return lambda observation: np.random.uniform(-1, 1, env.action_space.shape)
"""


def write_study(folder):
    """A sweep with a trace and a user's agent. Returns its file, and the folder for that agent's signals."""
    signals = folder / "signals"
    signals.mkdir()
    (folder / "gated.py").write_text(GATED_AGENT)
    write_trace(folder / "sun.csv")
    (folder / "study.toml").write_text(
        f"""
        envs = ["EHNoma-v0"]
        slots = 200
        seeds = 3
        [agents]
        lyapunov = "lyapunov"
        random = "random"
        optimal = "optimal"
        mine = "gated.py:make[signals='{signals.as_posix()}',rate=2]"
        [set]
        harvest = "sun.csv"
        [grid]
        harvest.scale = [0.5, 1, 2]
        """
    )
    return folder / "study.toml", signals


def write_trace(path, peak_w=0.3):
    rows = [f"{second},{peak_w * (second % 7) / 6:.4f}" for second in range(300)]
    path.write_text("\n".join(["time (s),power (W)", *rows]) + "\n")


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def wait_for(condition, timeout_s=240.0):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def waiting_worker(signals):
    """The id of the first process to reach the gate, and the file that it imported the agent from."""
    log = signals / "started"
    line = wait_for(lambda: log.exists() and log.read_text().endswith("\n") and log.read_text())
    process_id, _, file = line.splitlines()[0].partition(" ")
    return int(process_id), file


class PageText(HTMLParser):
    """The tags of a page, and its texts as a browser would show them."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)
