"""Reading and checking a sweep's file, and the identity of its jobs."""

import importlib
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from eh_noma_agents import LearnedAgent, make_agent
from eh_noma_agents.cli import main
from eh_noma_agents.learned.agent import shipped_file
from eh_noma_agents.sweep import digests, list_jobs, plan
from eh_noma_agents.sweep.job import Outcome, Reply
from eh_noma_agents.sweep.progress import TimeLeft
from eh_noma_agents.sweep.spec import read_sweep
from eh_noma_agents.sweep.store import Store
from eh_noma_gym import UserError
from sweeping import write_trace

FORMATS = Path(__file__).parents[1] / "formats"
START = 'envs = ["EHNoma-v0"]\nagents = ["greedy"]\n'
ENVS = 'envs = ["EHNoma-v0"]\n'


def jobs_of(file):
    with tempfile.TemporaryDirectory() as root:
        return {str(entry): entry.job for entry in plan.make_plan(file, Path(root)).entries}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (START + "slot = 5", "'slot': did you mean 'slots'"),
        (START + "slots = 0", "slots=0"),
        (START + "seeds = true", "seeds=True"),
        (START + "format = 2", "upgrade eh-noma-gym"),
        (START + "slots = ", "not valid TOML"),
        (START + 'title = "C:\\data"', "single quotes"),
        (START + "grid = 3", "grid must be a table"),
        (START + "files = ['absent.npy']", "files: there is no file"),
        (START + "[grid]\nharvest.rat = [1]", "did you mean 'harvest.rate'"),
        (START + "[grid]\nharvest.rate = [1, -1]", "harvest.rate=-1"),
        (START + "[grid]\nharvest.rate = [1, nan]", "harvest.rate=nan"),
        (START + "[grid]\nharvest.rate = 1", "grid.harvest.rate must be a list"),
        (START + "[grid]\nharvest.rate = []", "grid.harvest.rate must be a list"),
        (START + "[grid]\nharvest.rate = [1, 1.0]", "twice"),
        (START + "[grid]\nharvest.rate = [1]\n'harvest.rate' = [2]", "grid.harvest.rate is given twice"),
        (START + "[grid]\nharvest = ['~absent.csv']", "~absent.csv"),
        (START + "[grid]\nharvest = ['broken.py']", "at EHNoma-v0, harvest=broken.py"),
        (START + "[grid]\nseeds = [1]", "put seeds above the first table"),
        (START + "[grid]\nharvest = [{rate = 1}]\n[set]\n'harvest.rate' = 2", "harvest.rate is given inside"),
        (START + "[grid]\nharvest = ['broken.py']\n[set]\nsite = 'miami'", "harvest.site would replace"),
        (START + "[grid]\nchannel = ['uniform']\n[set]\nchannel.kind = 'constant'", "inside channel too"),
        (
            START + "[grid]\nrelay = [{harvest = {rate = 3}}]\n[set]\nrelay.harvest.rate = 1",
            "relay.harvest.rate is given inside relay too",
        ),
        (START + "[set]\nharvest.site = 'miami'\n[grid]\nsite = ['greensboro']", "the same parameter"),
        (START + "[set]\nnum_users = 2\n[grid]\nnum_users = [3]", "set.num_users and grid.num_users"),
        (START + f"[grid]\nslot_s = {list(range(400))}\nnum_users = {list(range(400))}", "160,000 jobs"),
        (START + "[train]\nsteps = 5", "train.steps must be a table"),
        (START + "[train.a]\nstep = 5", "did you mean 'train.a.steps'"),
        (START + "[train.a]\nalgo = 'a2c'", "train.a: unknown algorithm"),
        (START + "[train.a]\nrecipe.gamma = 2", "train.a: recipe.gamma=2"),
        (START + "[train.a]\nwarm_start = 'lyapunof'", "train.a: warm_start: unknown agent"),
        (START + "[train.a]\nwarm_start = 'oracle'", "knows the future"),
        (START + "[train.greedy]", "train.greedy has the name"),
        ('agents = ["greedy"]', "envs is required"),
        ('envs = ["EHNoma-v1"]\nagents = ["greedy"]', "envs: unknown environment id"),
        (ENVS, "agents is required"),
        (ENVS + "agents = [1]", "agents must be a list"),
        (ENVS + 'agents = ["gredy"]', "did you mean 'greedy'"),
        (ENVS + 'agents = ["lyapunov[V=-1]"]', "V=-1"),
        (ENVS + 'agents = ["optimal[V=1]"]', "option of optimal"),
        (ENVS + 'agents = ["absent_module:act"]', "no module 'absent_module'"),
        (ENVS + 'agents = ["broken.py:act"]', "ZeroDivisionError"),
        (ENVS + 'agents = ["random:random"]', "Python's own modules"),
        (ENVS + '[agents]\noptimal = "greedy"', "agents.optimal: this label is reserved"),
        (ENVS + '[agents]\n"a\\nb" = "greedy"', "control character"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named_before_anything_starts(text, words, tmp_path, capsys):
    (tmp_path / "broken.py").write_text("1 / 0")
    (tmp_path / "s.toml").write_text(text)
    assert main(["sweep", str(tmp_path / "s.toml"), "--out", str(tmp_path / "out")]) == 2
    error = capsys.readouterr().err
    assert words in error and "s.toml" in error and error.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_spellings_and_encodings_mean_the_same(encoding, tmp_path):
    (tmp_path / "a.toml").write_text(START + 'title = "é"\n[grid]\n"harvest.rate" = [1, 2]', "utf-8")
    other = 'envs = "EHNoma-v0"\r\nagents = "greedy"\r\ntitle = "é"\r\n[grid.harvest]\r\nrate = [1, 2]'
    (tmp_path / "b.toml").write_bytes(other.encode(encoding))
    assert read_sweep(tmp_path / "a.toml") == read_sweep(tmp_path / "b.toml")


def test_a_dry_run_lists_the_jobs_of_format_1_and_writes_nothing(tmp_path, capsys):
    assert main(["sweep", str(FORMATS / "sweep-v1.toml"), "--out", str(tmp_path / "out"), "--dry-run"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "to do  paper on EHNoma-v0, harvest.rate=0.5"
    assert lines[-2:] == ["to do  cloned (training seed 2) on EHOma-v0, harvest.rate=1.5", "16 jobs, 0 done"]
    assert not any(tmp_path.iterdir())


def test_stored_jobs_of_format_1_are_read_and_newer_ones_refused(tmp_path):
    folder = Path(shutil.copytree(FORMATS / "sweep-v1", tmp_path / "out"))
    (stored,) = (folder / "jobs").iterdir()
    job = next(iter(jobs_of(FORMATS / "sweep-v1.toml").values()))
    vars(job)["key"] = stored.stem
    store = Store(folder)
    store.check_ours(overwrite=False)
    assert len(store.outcome(job).metrics["sum_rate"]) == 2
    for path, read in (
        (stored, lambda: store.outcome(job)),
        (folder / "sweep.json", lambda: store.check_ours(True)),
    ):
        path.write_text(path.read_text().replace('"format": 1', '"format": 2'))
        with pytest.raises(UserError, match="format 2 is newer"):
            read()


@pytest.fixture
def study(tmp_path):
    folder = tmp_path / "study"
    (folder / "code" / "parts").mkdir(parents=True)
    write_trace(folder / "sun.csv")
    (folder / "code" / "mine.py").write_text("import helper\ndef make(env, table): return helper.act")
    (folder / "code" / "helper.py").write_text("from parts.inner import act")
    (folder / "code" / "parts" / "inner.py").write_text("def act(observation): return [0] * 5")
    for name in ("table.txt", "listed.txt", "unused.py"):
        (folder / name).write_text("1")
    (folder / "s.toml").write_text(
        ENVS
        + "files = ['listed.txt']\n[agents]\ngreedy = 'greedy'\nmine = 'code/mine.py:make[table=table.txt]'\n"
        "[grid]\nharvest = ['poisson', 'sun.csv']"
    )
    return folder / "s.toml"


def changed_by(file, change):
    before = {name: job.key for name, job in jobs_of(file).items()}
    change()
    return [job.key != before[name] for name, job in jobs_of(file).items()]


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        ("sun.csv", [False, False, True, True]),
        ("unused.py", [False] * 4),
        ("s.toml", [False] * 4),
        *[
            (name, [False, True, False, True])
            for name in ("code/mine.py", "code/helper.py", "code/parts/inner.py", "table.txt", "listed.txt")
        ],
    ],
)
def test_a_file_changes_exactly_the_jobs_that_read_it(study, name, changed):
    path = study.parent / name
    assert changed_by(study, lambda: path.write_text(path.read_text() + "\n")) == changed
    assert "mine" not in sys.modules


@pytest.mark.parametrize("line", ["slots = 9", "seeds = 9", "first_seed = 9", "set.num_users = 2"])
def test_a_setting_changes_every_job(study, line):
    assert all(changed_by(study, lambda: study.write_text(f"{line}\n{study.read_text()}")))


def test_moving_the_study_or_renaming_an_agent_changes_no_job(study, tmp_path):
    keys = [job.key for job in jobs_of(study).values()]
    moved = study.parent.rename(tmp_path / "moved") / study.name
    moved.write_text(moved.read_text().replace("mine =", "ours ="))
    assert [job.key for job in jobs_of(moved).values()] == keys


def test_installed_code_and_our_own_source_are_part_of_a_job(tmp_path, monkeypatch):
    (tmp_path / "lib" / "lab").mkdir(parents=True)
    source = tmp_path / "lib" / "lab" / "__init__.py"
    source.write_text("def act(observation): return [0] * 5")
    monkeypatch.syspath_prepend(tmp_path / "lib")
    (tmp_path / "s.toml").write_text(ENVS + 'agents = ["greedy", "lab:act"]')
    try:
        assert changed_by(tmp_path / "s.toml", lambda: source.write_text("act = len")) == [False, True]
        assert {"env.py", "processes/fading.py"} <= digests.module_files("eh_noma_gym").keys()
        monkeypatch.setattr(plan, "release_digest", digests.release_digest.__wrapped__)
        assert all(changed_by(tmp_path / "s.toml", lambda: monkeypatch.setattr(digests, "__version__", "9")))
        monkeypatch.setattr(digests, "OWN_PACKAGES", ("lab",))
        assert all(changed_by(tmp_path / "s.toml", lambda: source.write_text("act = sum")))
    finally:
        sys.modules.pop("lab", None)
        importlib.invalidate_caches()


def test_a_failure_and_a_damaged_result_count_as_missing(study, tmp_path):
    store, jobs = Store(tmp_path / "out"), list(jobs_of(study).values())
    for job, status in zip(jobs, ("not covered", "failed", "ok", "not covered"), strict=True):
        store.keep(job, Reply(Outcome(status=status)))
    (tmp_path / "out" / "jobs" / f"{jobs[3].key}.json").write_text('{"format": 1, "ke')
    assert [is_done for _words, is_done in list_jobs(study, tmp_path / "out")] == [True, False, False, False]


def test_the_time_left_follows_each_kind_of_job(study):
    greedy, mine, *rest = jobs = list(jobs_of(study).values())
    now = [0.0]
    time_left = TimeLeft(jobs, clock=lambda: now[0])
    assert str(time_left) == "time left unknown"
    now[0] = 60.0  # two workers have done 120 s of work, and as much is left
    time_left.finish(greedy, 100.0)
    time_left.finish(mine, 20.0)
    assert str(time_left) == "about 0:01:00 left"
    time_left.finish(rest[0], None)
    assert str(time_left) == "about 0:00:10 left"


def test_a_users_own_agent_keeps_the_name_of_an_agent_for_traffic(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in (Path("index"), Path("greedy")):
        folder.mkdir()
        shutil.copy(shipped_file("ppo", "EHNoma-v0"), folder / "policy.npz")
    env_id = "EHNoma-v0"
    assert isinstance(make_agent("index", env_id), LearnedAgent)
    Path("study.toml").write_text(ENVS + '[agents]\naloha = "greedy"\nindex = "index"\nmine = "./greedy"')
    jobs = jobs_of(tmp_path / "study.toml")
    assert jobs[f"aloha on {env_id}"].agent == "greedy"
    assert jobs[f"index on {env_id}"].needs.files
    assert jobs[f"mine on {env_id}"].agent == "./greedy"
