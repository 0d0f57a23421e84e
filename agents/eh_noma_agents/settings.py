"""Lists and `name=value` settings as users type them."""

import ast
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from eh_noma_gym.support.errors import UserError

_WORDS = {"true": True, "false": False, "null": None, "none": None}
# These options quote a file, in which 007 is not 7. They are read as `eh-noma trace` reads its flags.
_QUOTES_A_FILE = re.compile(r"(^|\.)((time_|id_)?column|ids|table|missing_value)$")


def split_list(text: str) -> list[str]:
    """Split at the commas that stand outside brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "[({") - (character in "])}")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items if item.strip()]


def parse_settings(settings: Iterable[str], earlier: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Of a name that is repeated the last value counts, but a dict changes only what it names."""
    values = dict(earlier or {})
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals or not name.strip():
            raise UserError(f"cannot read the setting {setting!r}: write name=value, as in harvest.rate=1.5")
        values = _merged(values, {name.strip(): _parse_value(text.strip() or text, name.strip())})
    return values


def _merged(earlier: dict[str, Any], later: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    values = dict(earlier)
    for name, value in later.items():
        old = values.get(name)
        if isinstance(old, dict) and isinstance(value, dict):
            value = _merged(old, value, f"{prefix}{name}.")
        elif name in values and (isinstance(old, dict) or isinstance(value, dict)):
            raise UserError(f"{prefix}{name} is given twice, as {old!r} and as {value!r}: keep one")
        values[name] = value
    return values


def _parse_value(text: str, name: str = "") -> Any:
    """A Python or JSON literal; anything else is text, and a list's items need no quotes."""
    if text.lower() == "none" and name.endswith("_column"):
        return "none"  # None would ask for the column to be detected
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _QUOTES_A_FILE.search(name) and re.fullmatch(r"[-+.,\w ]+", text):
        is_list = re.fullmatch(r"\d+(, ?\d+)+", text) and name.endswith(("column", "ids"))
        return tuple(split_list(text)) if is_list else text
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        if text[:1] + text[-1:] == "[]":
            return [_parse_value(item, name) for item in split_list(text[1:-1])]
        if text[:1] + text[-1:] == "{}":
            pairs = (item.partition(":") for item in split_list(text[1:-1]))
            fields = {_parse_value(key.strip()): value.strip() for key, _, value in pairs}
            return {key: _parse_value(value, str(key)) for key, value in fields.items()}
        return text


def split_options(name: str) -> tuple[str, dict[str, Any]]:
    """ "lyapunov[V=0.05,C=9]" as the name and its options."""
    match = re.fullmatch(r"(.+?)\[(.*=.*)\]", name)
    if match is None or Path(name).exists():
        return name, {}
    return match[1], parse_settings(split_list(match[2]))
