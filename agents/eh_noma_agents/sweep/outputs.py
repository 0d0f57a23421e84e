"""The tables, figures and page of a finished sweep."""

from pathlib import Path

from eh_noma_agents.evaluation.page import Page
from eh_noma_agents.evaluation.remarks import OTHER_DYNAMICS
from eh_noma_agents.evaluation.spreadsheet import csv_text
from eh_noma_agents.sweep.curves import sweep_charts
from eh_noma_agents.sweep.latex import latex_table
from eh_noma_agents.sweep.scores import Scores
from eh_noma_agents.sweep.tables import caveat_notes, score_cells


def write_outputs(scores: Scores, tracebacks: list[str], folder: Path) -> list[Path]:
    """Return the files written. The data comes first, so that a fault in a figure cannot cost it."""
    page, text_columns = Page(scores.sweep.title, folder), 1 + len(scores.sweep.grid)
    page.attach("results.csv", csv_text(scores.tidy_rows()))
    page.attach("summary.csv", csv_text(scores.summary_rows()))
    if user_rows := scores.user_rows():
        page.attach("users.csv", csv_text(user_rows))
    if tracebacks:
        page.attach("failures.log", "\n".join(tracebacks))
        page.paragraph(f"{len(tracebacks)} job(s) failed: see failures.log.")
    for index, metric in enumerate(scores.metrics):
        cells = score_cells(scores, metric)
        name = f"table-{metric.replace('_', '-')}.tex" if index else "table.tex"
        typeset = [note for note in cells.notes if OTHER_DYNAMICS in note] + caveat_notes(scores)
        page.attach(name, latex_table(cells, text_columns, typeset))
        page.heading(cells.title)
        page.table(cells.header, cells.rows, text_columns)
    page.notes(cells.notes)
    for chart in sweep_charts(scores):
        page.chart(chart)
    page.write()
    return page.files
