"""Digests of the code that a step runs, so that an edit reruns only what depends on it."""

import hashlib
import json
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

_SOURCE = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(
    r"^\s*(?:from (longee[\w.]*) import (\([^)]*\)|.*)|import (longee[\w.]*))", re.MULTILINE
)


@cache
def _file(module: str) -> Path | None:
    base = _SOURCE.joinpath(*module.split("."))
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


@cache
def _imports(module: str) -> frozenset[str]:
    path = _file(module)
    if path is None:
        raise ModuleNotFoundError(f"A study refers to {module}, which does not exist.")
    found = set()
    for package, names, plain in _IMPORT.findall(path.read_text(encoding="utf-8")):
        found.add(package or plain)
        found.update(f"{package}.{name}" for name in re.findall(r"\w+", names))
    return frozenset(name for name in found if _file(name))


def modules_used(references: Iterable[str]) -> list[str]:
    """The modules of these "module:function" references, and all of ours that they import."""
    seen: set[str] = set()
    waiting = [reference.partition(":")[0] for reference in references]
    while waiting:
        module = waiting.pop()
        if module not in seen:
            seen.add(module)
            waiting.extend(_imports(module))
    return sorted(seen)


@cache
def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(*parts: Any) -> str:
    """A short digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def code_digest(*references: str) -> str:
    return digest({module: file_digest(_file(module)) for module in modules_used(references)})


def template_digest() -> str:
    return digest({p.name: file_digest(p) for p in _SOURCE.glob("longee*/**/templates/*")})
