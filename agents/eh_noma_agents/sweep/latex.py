"""Tables for LaTeX that need no package, and in which users' text stays text."""

import re
from collections.abc import Sequence

from eh_noma_agents.evaluation.table import Cells

_ESCAPES = str.maketrans(
    {
        **{special: f"\\{special}" for special in "&%$#_{}"},
        # After \\ a bracket or a star would be read as its argument, and ?` would be joined.
        **{special: f"{{{special}}}" for special in "[]*`'"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "±": r"$\pm$",
        "×": r"$\times$",
    }
)


def latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", _one_line(text).translate(_ESCAPES))


def latex_table(cells: Cells, text_columns: int, caveats: Sequence[str] = ()) -> str:
    """A tabular for \\input, under comments that say what it holds. Caveats are typeset beneath its rows."""
    comments = [f"% {_one_line(line)}" for line in (cells.title, *cells.notes)]
    header, *rows = (" & ".join(map(latex_text, row)) + r" \\" for row in (cells.header, *cells.rows))
    alignment = "l" * text_columns + "r" * (len(cells.header) - text_columns)
    rule = r"\hline"
    span = rf"\multicolumn{{{len(cells.header)}}}{{p{{0.9\linewidth}}}}"
    foot = [rf"{span}{{\footnotesize {latex_text(caveat)}}} \\" for caveat in caveats]
    lines = [rf"\begin{{tabular}}{{{alignment}}}", rule, header, rule, *rows, rule, *foot, r"\end{tabular}"]
    return "\n".join([*comments, *lines]) + "\n"


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
