"""YAML as people write it: a key to a line, short values inline, and comments beside them."""

import json
import re
from collections.abc import Mapping

import numpy as np

_WORD = r"[^\W\d][\w./-]*( [\w./-]+)*"
_FORMULA = r"(~|[^\W\d]\w* ~) [\w ()*+]*[\w)]"
_SPECIAL = ("true", "false", "null", "yes", "no", "on", "off")
_COMMENT_COLUMN = 44


def plan_value(value: object) -> int | float | str:
    """A cell as a plan would spell it."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, int | float) else str(value).removesuffix(" 00:00:00")


def as_yaml(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{as_yaml(key)}: {as_yaml(inner)}" for key, inner in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    if (
        isinstance(value, str)
        and re.fullmatch(f"{_WORD}|{_FORMULA}", value)
        and value.casefold() not in _SPECIAL
    ):
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def block(keys: Mapping[str, object], depth: int, comments: Mapping[str, str]) -> list[str]:
    return [
        commented(f"{'  ' * depth}{key}: {as_yaml(value)}", comments.get(key))
        for key, value in keys.items()
    ]


def commented(line: str, comment: str | None) -> str:
    return f"{line:{_COMMENT_COLUMN}}  # {' '.join(comment.split())}" if comment else line
