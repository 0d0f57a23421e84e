from pathlib import Path

import pytest

from eh_noma_agents import benchmark

NOTEBOOK = Path(__file__).parents[1] / "examples" / "tour.ipynb"


def test_the_tour_runs_and_shows_pictures_and_tables(tmp_path):
    for module in ("stable_baselines3", "ipykernel"):
        pytest.importorskip(module)
    notebook = pytest.importorskip("nbformat").read(NOTEBOOK, as_version=4)
    pytest.importorskip("nbclient").execute(notebook, cwd=str(tmp_path))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    errors = "".join(output.text for output in outputs if output.get("name") == "stderr")
    assert [line for line in errors.splitlines() if not line.startswith("eh-noma-gym: compiling")] == []
    shown = [output.data for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) == 2
    first, second = (data["text/html"] for data in shown if "text/html" in data)
    assert "<table" in first and "my ppo" in first and "of optimal" in first and "bit/J" in second
    assert list(tmp_path.iterdir()) == []


def test_a_users_label_stays_text_in_a_notebook():
    results = benchmark("EHNoma-v0", {"<script>$x$</script>": "greedy"}, slots=5, seeds=1, yardsticks=False)
    html = results._repr_html_()
    assert "&lt;script&gt;" in html and "<script>" not in html and "tex2jax_ignore" in html
