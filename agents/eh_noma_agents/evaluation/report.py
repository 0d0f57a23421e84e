"""A benchmark as a folder: one HTML page, its figures and its data."""

from pathlib import Path

from eh_noma_agents.evaluation.page import Page
from eh_noma_agents.evaluation.report_charts import report_charts
from eh_noma_agents.evaluation.results import Benchmark
from eh_noma_gym.support.files import refuse_overwrite


def write_report(results: Benchmark, folder: str | Path, overwrite: bool = False) -> Path:
    """Write index.html, results.csv, results.json, and each figure as PDF, PNG and CSV.

    Args:
        results: A benchmark made with `record=True`.
        overwrite: Write into a folder that is not empty. Files of other names are left alone.

    Returns:
        The page's path.
    """
    refuse_overwrite(folder, overwrite)
    charts, cells = report_charts(results), results.cells()
    page = Page(cells.title, Path(folder))
    page.table(cells.header, cells.rows)
    page.notes(cells.notes)
    page.attach("results.csv", results.to_csv())
    page.attach("results.json", results.to_json() + "\n")
    for chart in charts:
        page.chart(chart)
    values = results.scenario.settings()
    settings = (f"{name} = {value}" for name, value in values.items() if value is not None)
    page.listing("The scenario's parameters", "\n".join(settings))
    return page.write()
