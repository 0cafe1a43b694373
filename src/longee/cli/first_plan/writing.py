"""YAML as people write it: a key to a line, short values inline, and comments beside them."""

import json
import re
from collections.abc import Mapping
from typing import Any

_WORD = r"[^\W\d][\w./-]*( [\w./-]+)*"
_FORMULA = r"(~|[^\W\d]\w* ~) [\w ()*+]*[\w)]"
_SPECIAL = ("true", "false", "null", "yes", "no", "on", "off")
_COMMENT_COLUMN = 44


def as_yaml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{as_yaml(k)}: {as_yaml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    is_plain = isinstance(value, str) and re.fullmatch(f"{_WORD}|{_FORMULA}", value)
    if is_plain and value.casefold() not in _SPECIAL:
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def block(keys: Mapping[str, Any], depth: int, comments: Mapping[str, str]) -> list[str]:
    return [
        commented(f"{'  ' * depth}{key}: {as_yaml(value)}", comments.get(key))
        for key, value in keys.items()
    ]


def commented(line: str, comment: str | None) -> str:
    return f"{line:{_COMMENT_COLUMN}}  # {' '.join(comment.split())}" if comment else line
