"""Runs the examples of the README and the docs.

A page's `python` blocks run in order as one program, and the `eh-noma` lines of its `bash` blocks as
commands, in an empty folder. A block with `title="name"` is written to that file. The commands of a
`console` block are slow or need a user's files, so only their names and flags are checked. On the
pages of `EXACT_OUTPUT`, a `text` block must be what the `python` block before it printed.

A `bash` line `NUMBA_DISABLE_JIT=1 python name` runs such a file in a process of its own, so that what it
registers reaches no other test. The `text` block after it must be what it printed.
"""

import os
import re
import runpy
import shlex
import subprocess
import sys
from itertools import pairwise
from pathlib import Path
from typing import get_args
from unittest import mock

import pytest
import typer

from eh_noma_agents import AGENT_NAMES
from eh_noma_agents.cli import app, main
from eh_noma_gym import ENV_IDS, EHEnv, Scenario
from eh_noma_gym.processes.catalogue import Channel, Harvest
from eh_noma_gym.processes.traffic import Traffic
from eh_noma_gym.slot.relay_rules import RelayRules
from eh_noma_gym.traces.options import ReadOptions

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
EXTRAS_OF_PAGE = {"training.md": "stable_baselines3", "several-agents.md": "pettingzoo"}
EXACT_OUTPUT = ("README.md", "tutorial.md", "decision-process.md")
EXACT_OUTPUT += ("how-to-state-a-model.md", "how-to-use-a-reward.md")
with mock.patch.object(sys, "path", [*sys.path, str(ROOT / "scripts")]):
    TABLES = runpy.run_path(str(ROOT / "scripts" / "doc_tables.py"))
EXTRAS_OF_PAGE["uplink.md"] = "pettingzoo"
EXTRAS_OF_PAGE |= dict.fromkeys(("stable-baselines3.md", "how-to-train.md"), "stable_baselines3")
EXTRAS_OF_PAGE["how-to-train-several-agents.md"] = "supersuit"
EXACT_OUTPUT += ("how-to-report.md",)
PLAIN_PYTHON = "NUMBA_DISABLE_JIT=1 python "
WITH_PLAIN_PYTHON = [page for page in PAGES if f"bash\n{PLAIN_PYTHON}" in page.read_text("utf-8")]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def commands(text, prompt=""):
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line[len(prompt) :], comments=True) for line in lines if line.startswith(prompt)]


def check_exists(words):
    if words[0] == "eh-noma":
        command = typer.main.get_command(app).commands[words[1]]
        flags = {
            "--help",
            *(flag for option in command.params for flag in option.opts + option.secondary_opts),
        }
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= flags, words
    for word in words:
        assert not word.startswith(("scripts/", "examples/")) or (ROOT / word.split(":")[0]).exists(), word


@each_page
@pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    if page.name in EXTRAS_OF_PAGE:
        pytest.importorskip(EXTRAS_OF_PAGE[page.name])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    names = {"__name__": "__main__"}
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            capsys.readouterr()
            exec(compile(text, page.name, "exec"), names)
        elif language == "text" and page.name in EXACT_OUTPUT:
            assert capsys.readouterr().out == text
        elif language in ("bash", "console"):
            for words in filter(None, commands(text, "$ " if language == "console" else "")):
                check_exists(words)
                assert language == "console" or words[0] != "eh-noma" or main(words[1:]) == 0, words


@pytest.mark.parametrize("page", WITH_PLAIN_PYTHON, ids=lambda page: page.name)
def test_the_files_that_run_without_the_compiler_print_what_the_page_shows(page, tmp_path):
    blocks, printed, shown = BLOCK.findall(page.read_text(encoding="utf-8")), [], []
    for (language, title, text), following in pairwise(blocks):
        if title:
            (tmp_path / title).write_text(text, encoding="utf-8")
        elif language == "bash" and text.startswith(PLAIN_PYTHON):
            command, variables = [sys.executable, text.split()[-1]], os.environ | {"NUMBA_DISABLE_JIT": "1"}
            printed.append(subprocess.check_output(command, cwd=tmp_path, env=variables, text=True))
            shown.append(following[2])
    assert printed and printed == shown


@each_page
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target


@each_page
def test_generated_tables_are_those_of_the_code_and_of_the_results(page):
    text = page.read_text(encoding="utf-8")
    assert TABLES["with_tables"](text) == text, "run python scripts/doc_tables.py"


@each_page
def test_a_page_has_at_most_2000_words(page):
    assert len(page.read_text(encoding="utf-8").split()) <= 2000


def test_every_page_parameter_and_name_is_documented():
    def text(name):
        return (ROOT / name).read_text(encoding="utf-8")

    assert [page.name for page in PAGES[1:] if f": {page.name}" not in text("mkdocs.yml")] == []
    assert [env_id for env_id in ENV_IDS if f"`{env_id}`" not in text("docs/ids.md")] == []
    tables = "".join(table() for name, table in TABLES["TABLES"].items() if name.startswith("parameters-"))
    pages = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [row for row in tables.splitlines() if row not in pages] == []
    groups = [("", Scenario), ("relay.", RelayRules), ("traffic.", Traffic)]
    groups += [("channel.", model) for model in get_args(Channel)]
    groups += [("harvest.", model) for model in get_args(Harvest)]
    names = {
        prefix + name
        for prefix, model in groups
        for name in model.model_fields
        if not (issubclass(model, ReadOptions) and name in ReadOptions.model_fields)
    }
    not_keywords = {"channel.model", "harvest.model", "channel.shared", "harvest.kind"}
    assert sorted(name for name in names - not_keywords if f"| `{name}` |" not in tables) == []
    for env_id, pattern in (
        ("EHOma-v0", "environment.md"),
        ("EHWirelessPowered-v0", "uplink.md"),
        ("EHAge-v0", "traffic*.md"),
    ):
        env = EHEnv(env_id)
        env.reset()
        files = {"environment.md", *(page.name for page in (ROOT / "docs").glob(pattern))}
        files |= {"uplink.md"} if env.scenario.is_uplink else set()
        own = "".join(text(f"docs/{file}") for file in files)
        assert [key for key in env.step(env.action_space.sample())[-1] if f"`{key}`" not in own] == []
    assert [name for name in AGENT_NAMES if f"`{name}`" not in text("docs/agents.md")] == []
