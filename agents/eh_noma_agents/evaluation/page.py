"""One HTML page that needs no other file, no script and no network. All text is escaped here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from eh_noma_agents.evaluation.charts import Chart
from eh_noma_agents.evaluation.drawing import save_chart
from eh_noma_gym import __version__
from eh_noma_gym.support.files import write_text

PAGE_NAME = "index.html"

_LONGEST_UNBROKEN_CELL = 32
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; max-width: 96rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1, p, ul, figure { max-width: 62rem }
h1 { font-size: 1.5rem } h2 { font-size: 1.15rem; margin-top: 2.2rem }
.scroll, pre { overflow-x: auto }
table { border-collapse: collapse; font-size: .875rem; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .45rem; text-align: right; vertical-align: top }
th { border-bottom: 2px solid #1b1b1b; vertical-align: bottom } td { border-bottom: 1px solid #ddd }
.text { text-align: left } .long { overflow-wrap: anywhere; min-width: 10rem }
figure { margin: 2rem 0; break-inside: avoid } img { max-width: 100%; max-height: 95vh; zoom: .62 }
figcaption, ul, footer { color: #484848; font-size: .9rem } footer { margin-top: 2rem }
"""


class Page:
    """Built from top to bottom. `files` lists what has been written into its folder."""

    def __init__(self, title: str, folder: Path) -> None:
        self.files: list[Path] = []
        self._title, self._folder = title, folder
        self._parts = [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def notes(self, lines: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>")

    def listing(self, summary: str, text: str) -> None:
        """Preformatted text, folded away."""
        body = f"<summary>{escape(summary)}</summary><pre>{escape(text)}</pre>"
        self._parts.append(f"<details>{body}</details>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
        """The first `text_columns` hold words, and the rest numbers."""

        def line(tag: str, cells: Sequence[str]) -> str:
            tagged = []
            for column, cell in enumerate(cells):
                classes = ["text"] * (column < text_columns) + ["long"] * (len(cell) > _LONGEST_UNBROKEN_CELL)
                # In a narrow window, an interval moves under its mean as a whole.
                text = escape(cell if column < text_columns else cell.replace("± ", "±\N{NO-BREAK SPACE}"))
                tagged.append(f'<{tag} class="{" ".join(classes)}">{text}</{tag}>')
            return f"<tr>{''.join(tagged)}</tr>\n"

        head, body = line("th", header), "".join(line("td", row) for row in rows)
        self._parts.append(f'<div class="scroll"><table><thead>{head}</thead>\n{body}</table></div>')

    def chart(self, chart: Chart) -> None:
        """Show it, and write it beside the page as PNG, PDF and CSV."""
        paths = save_chart(chart, self._folder)
        self.files += paths
        picture = base64.b64encode(paths[0].read_bytes()).decode()
        caption, names = escape(chart.caption), escape(", ".join(path.name for path in paths))
        image = f'<img alt="{caption}" src="data:image/png;base64,{picture}">'
        self._parts.append(f"<figure>{image}\n<figcaption>{caption} Files: {names}.</figcaption></figure>")

    def attach(self, name: str, text: str) -> None:
        """Write a file beside the page."""
        write_text(self._folder / name, text)
        self.files.append(self._folder / name)

    def write(self) -> Path:
        lines = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(self._title)}</title><style>{_CSS}</style></head><body>",
            *self._parts,
            f"<footer>Made with eh-noma-gym {__version__}.</footer></body></html>\n",
        ]
        self.attach(PAGE_NAME, "\n".join(lines))
        return self._folder / PAGE_NAME
