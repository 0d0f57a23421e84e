"""Hooks for `mkdocs build`. The pages stay plain Markdown that reads well in the repository too.

The README becomes the home page, the public names get a reference, and equations become MathML.
"""

import html
import importlib
import inspect
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = (
    "eh_noma_gym",
    "eh_noma_gym.traces",
    "eh_noma_agents",
    "eh_noma_agents.training",
    "eh_noma_agents.sweep",
    "eh_noma_agents.reproduction",
)

_WITH_PRIVATE_BASES = ("EHEnv", "EHVectorEnv", "Scenario")
_LINK = re.compile(r"\]\((?!https?:|#)([^)#]+)")
_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_CSS = """
.md-grid { max-width: 76rem }
.md-typeset math { font-size: 1.15em } .md-typeset div.equation { overflow-x: auto; padding: .4em 0 }
.md-typeset table code { white-space: nowrap }
"""


def on_files(files: Files, config: MkDocsConfig) -> None:
    home = _LINK.sub(
        lambda link: f"]({link[1][5:] if link[1].startswith('docs/') else '../' + link[1]}", _readme()
    )
    for name, text in {"index.md": home, "reference.md": _reference(), "site.css": _CSS}.items():
        files.append(File.generated(config, name, content=text))
    linked = {path for page in files.documentation_pages() for path in _LINK.findall(page.content_string)}
    for path in linked:
        if path.startswith("../") and path != "../README.md":
            files.append(File.generated(config, _copy_of(path), abs_src_path=str(ROOT / path[3:])))


def on_page_markdown(markdown: str, **_context: object) -> str:
    markdown = markdown.replace("](../README.md", "](index.md")
    return _LINK.sub(
        lambda link: f"]({_copy_of(link[1]) if link[1].startswith('../') else link[1]}", markdown
    )


def on_page_content(content: str, **_context: object) -> str:
    def typeset(match: re.Match[str]) -> str:
        mathml = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
        return f'<{match[1]} class="equation">{mathml}</{match[1]}>'

    return _MATH.sub(typeset, content)


def _readme() -> str:
    return (ROOT / "README.md").read_text(encoding="utf-8")


def _copy_of(path: str) -> str:
    """Where the site keeps a file of the repository that a page links to. Browsers show text in place."""
    return f"repository/{path[3:]}{'' if path.endswith('.ipynb') else '.txt'}"


def _reference() -> str:
    lines = ["# Classes and functions", "The public names. They keep working in later releases."]
    for name in PACKAGES:
        package = importlib.import_module(name)
        lines.append(f"## {name}")
        for public in package.__all__:
            value = getattr(package, public)
            if inspect.isclass(value) or inspect.isfunction(value):
                inherits = "\n    options: {inherited_members: true}" * (public in _WITH_PRIVATE_BASES)
                lines.append(f"::: {value.__module__}.{value.__name__}{inherits}")
            else:
                lines += [f"### `{public}`", ", ".join(f"`{each}`" for each in value)]
    return "\n\n".join(lines)
