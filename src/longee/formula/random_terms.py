"""The random terms of a formula, such as `(1 + week | id)`, taken out of its text."""

import re
from typing import NamedTuple

_TOKEN = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|\|\|?|[][(){}]""")
_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_GROUP = re.compile(rf"\s*(?:{_NAME})\s*(?:[:/]\s*(?:{_NAME})\s*)*")
_AS_FACTOR = re.compile(rf"\b(?:C|factor|as\.factor)\(\s*({_NAME})\s*\)")


class RandomText(NamedTuple):
    """A random term as it is written: its `effects`, the columns of its `group`, and the group's `name`.

    `is_independent` says that `||` stands between the two sides.
    """

    effects: str
    group: tuple[str, ...]
    name: str
    is_independent: bool


def split_random_terms(right: str) -> tuple[str, list[RandomText]]:
    """A formula's right side without its random terms, and those terms. `a/b` gives two, as in lme4."""
    if "|" not in right:
        return right, []
    random: list[RandomText] = []
    fixed = ""
    copied = 0
    depth = 0
    start = 0
    bar: re.Match[str] | None = None
    for token in _TOKEN.finditer(right):
        if token[0] in "([{":
            if depth == 0:
                start = token.start()
                bar = None
            depth += 1
        elif token[0].startswith("|") and depth == 1:
            bar = token
        elif token[0] in ")]}":
            depth -= 1
            before = right[:start].rstrip()
            after = right[token.end() :].lstrip()
            stands_alone = before[-1:] in ("", "+") and after[:1] in ("", "+", "-")
            if depth == 0 and bar is not None and token[0] == ")" and stands_alone:
                effects = right[start + 1 : bar.start()].strip()
                groups = _groups(right[bar.end() : token.start()])
                random += [RandomText(effects, *group, bar[0] == "||") for group in groups]
                fixed += right[copied:start].rstrip().removesuffix("+")
                copied = token.end()
    if not random:
        return right, []
    return (fixed + right[copied:]).strip().removeprefix("+").strip() or "1", random


def _groups(text: str) -> list[tuple[tuple[str, ...], str]]:
    """The columns and the name of each level that the right side of a bar gives."""
    plain = _AS_FACTOR.sub(r"\1", text)
    if not _GROUP.fullmatch(plain):
        raise SyntaxError(
            f"after the bar of a random term comes a column, or two as in site/id, and not {text.strip()!r}"
        )
    levels: list[list[str]] = [[]]
    for token in re.findall(rf"{_NAME}|/", plain):
        if token == "/":
            levels.append([])
        else:
            levels[-1].append(token.strip("`"))
    groups = []
    columns: tuple[str, ...] = ()
    for names in levels:
        columns = (*columns, *names)
        groups.append((columns, ":".join(names)))
    return groups
