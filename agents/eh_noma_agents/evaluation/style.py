"""The look of every figure: sized for a paper, and told apart by dashes and markers as well as colour."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style

DPI = 200

_COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#8e44ad", "#b8860b", "#56a0d3", "#cc5599", "#707070")
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.3)), (0, (6, 1.5, 1, 1.5)), (0, (2.5, 1.5)))
_MARKERS = "os^DvP<X>*h"

_SETTINGS = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "figure.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.handlelength": 3.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    # Users' names may hold dollar signs.
    "text.parse_math": False,
    # Publishers refuse the default, Type 3.
    "pdf.fonttype": 42,
}


def paper_style() -> AbstractContextManager[None]:
    """Draw and save inside this. It sets the user's own matplotlib settings aside, and restores them."""
    return matplotlib.style.context(["default", _SETTINGS])


def line_style(index: int) -> dict[str, Any]:
    """The numbers of dashes and markers are coprime, so that 55 curves differ even in grey."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        # Every other marker is hollow and larger, so that it does not hide a neighbour at the same value.
        **({"markerfacecolor": "none", "markersize": 6.5} if index % 2 else {}),
    }
