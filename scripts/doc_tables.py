"""Write the manual's generated tables: `python scripts/doc_tables.py`.

A page marks the place of a table with the lines `<!-- generated: NAME -->` and `<!-- end -->`. The tests
fail if a table is out of date.
"""

import re
import tomllib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import parameter_tables
import yaml

from eh_noma_agents.training.recipes import ALGORITHMS, UNUSED_FIELDS, recipe_for
from eh_noma_gym import ENV_IDS, make_scenario

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_PLACE = re.compile(r"(<!-- generated: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)

_EXTRAS = {
    "train": "training with stable-baselines3 and PyTorch",
    "traces": "weather files, and the ids with sunshine",
    "multiagent": "the PettingZoo environment for several agents",
    "ray": "sweeps on a Ray cluster",
    "rllib": "the example for RLlib",
    "minari": "the example that records a data set for offline RL",
    "docs": "building the manual as a web site",
    "dev": "the full tests and the checks of the code",
    "quick": "the quick tests",
}
_BASELINES = ("lyapunov-tuned", "adaptive", "index", "fixed-fraction", "greedy")
_BEST_KNOWN = {"optimal": "optimal policy", "upper bound": "upper bound", "oracle": "knows the future"}


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (f"| {' | '.join(row)} |\n" for row in rows)
    return f"| {' | '.join(heading)} |\n|{'---|' * len(heading)}\n{''.join(lines)}"


def contents() -> str:
    sections = yaml.safe_load((ROOT / "mkdocs.yml").read_text("utf-8"))["nav"][1:]
    rows = []
    for name, pages in (section.popitem() for section in sections):
        titled = (page.popitem() for page in pages)
        rows.append(
            (name, " · ".join(f"[{title}](docs/{file})" for title, file in titled if file != "reference.md"))
        )
    return table(("section", "pages"), rows)


def extras() -> str:
    names = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    return table(("extra", "needed for"), ((f"`{name}`", _EXTRAS[name]) for name in names))


def _recipe_cell(value: object) -> str:
    if isinstance(value, tuple):
        return str(list(value)).replace(" ", "")
    return f"{value:_}" if type(value) is int and value >= 10_000 else str(value)


def recipes() -> str:
    of_algo = {algo: dict(recipe_for("EHNoma-v0", algo)) for algo in ALGORITHMS}
    rows = (
        (
            f"`{name}`",
            *("-" if name in UNUSED_FIELDS[algo] else _recipe_cell(of_algo[algo][name]) for algo in of_algo),
        )
        for name in of_algo["ppo"]
        if name != "algo"
    )
    return table(("field", *(f"`{algo}`" for algo in of_algo)), rows)


def recipes_of_ids(**parameters: str) -> str:
    """How PPO's recipe on each id differs from that on `EHNoma-v0`. No control is changed with traffic."""
    plain, ids_of_changes = dict(recipe_for("EHNoma-v0")), defaultdict(list)
    for env_id in ENV_IDS:
        if not parameters or make_scenario(env_id).traffic is None:
            recipe = recipe_for(make_scenario(env_id, **parameters))
            changes = (f"`{name}={_recipe_cell(value)}`" for name, value in recipe if value != plain[name])
            ids_of_changes[", ".join(changes) or "none"].append(f"`{env_id}`")
    return table(("ids", "changes"), ((", ".join(ids), changes) for changes, ids in ids_of_changes.items()))


def scores() -> dict[str, dict[str, str]]:
    """For each id, each agent's mean reward in the first table of the results that has a column for it."""
    found: dict[str, dict[str, str]] = {}
    text = "".join(page.read_text("utf-8") for page in PAGES if page.name.startswith("results"))
    for block in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        heading, _, *rows = ([cell.strip() for cell in row.split("|")[1:-1]] for row in block.splitlines())
        for column, name in enumerate(heading):
            if name.strip("`") in ENV_IDS:
                own = {re.sub(r"`| \(.*", "", row[0]): row[column].partition(" ")[0] for row in rows}
                found.setdefault(
                    name.strip("`"), {agent: cell for agent, cell in own.items() if re.search(r"\d", cell)}
                )
    return found


def headline() -> str:
    rows = []
    for env_id, own in sorted(scores().items(), key=lambda pair: ENV_IDS.index(pair[0])):
        if "Oma" not in env_id:
            rule = max(
                (name for name in _BASELINES if name in own),
                key=lambda name: float(own[name].replace("−", "-")),
            )
            best = next(name for name in _BEST_KNOWN if name in own)
            cells = (
                own.get("lyapunov", "not defined"),
                f"{own[rule]} (`{rule}`)",
                own["ppo"],
                f"{own[best]} ({_BEST_KNOWN[best]})",
            )
            rows.append((f"`{env_id}`", *cells))
    return table(("environment id", "`lyapunov`", "best baseline", "`ppo`", "optimum or bound"), rows)


TABLES: dict[str, Callable[[], str]] = {"contents": contents, "extras": extras, "headline": headline}
TABLES |= {
    "recipes": recipes,
    "recipes-of-ids": recipes_of_ids,
    "recipes-for-prices": lambda: recipes_of_ids(control="price"),
}


def with_heading(rows: Callable[..., parameter_tables.Rows], *arguments: str) -> str:
    heading, *others = rows(*arguments)
    return table(heading, others)


TABLES["ids"] = partial(with_heading, parameter_tables.ids)
TABLES["id-parameters"] = partial(with_heading, parameter_tables.id_parameters)
for _group in parameter_tables.PARAMETERS:
    TABLES[f"parameters-{_group}"] = partial(with_heading, parameter_tables.parameters, _group)


def with_tables(text: str) -> str:
    return _PLACE.sub(lambda place: f"{place[1]}\n{TABLES[place[2]]()}\n{place[3]}", text)


if __name__ == "__main__":
    for path in PAGES:
        if (written := with_tables(old := path.read_text("utf-8"))) != old:
            path.write_text(written, "utf-8")
