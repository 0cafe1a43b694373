"""The user's own Python, which a plan names with `function:`. Only `load_function` runs it."""

import hashlib
import re
import sys
from collections.abc import Callable
from importlib import util
from pathlib import Path
from typing import Any

from longee.errors import InputError
from longee_workflow.pipeline.imports import imported_names, module_file, modules_used

_NAME = r"[^\W\d]\w*"


def checked_reference(reference: object) -> str:
    if not (
        isinstance(reference, str) and re.fullmatch(rf"{_NAME}(\.{_NAME})*:{_NAME}", reference)
    ):
        raise InputError(
            f"function= takes module:name, as in mine:fit for `fit` in mine.py, not {reference!r}."
        )
    return reference


def source_modules(reference: str, folder: Path) -> dict[str, Path]:
    """The function's module and those in `folder` that it can run, with their files."""
    module = reference.partition(":")[0]
    if module_file(module, folder) is None:
        raise InputError(f"There is no {module.replace('.', '/')}.py beside the plan.")
    try:
        files = {name: module_file(name, folder) for name in modules_used([reference], folder)}
    except SyntaxError as error:
        name = Path(error.filename or module).name
        raise InputError(
            f"{name} is not valid Python: {error.msg} in line {error.lineno}."
        ) from None
    except (ImportError, ValueError) as error:
        raise InputError(f"The imports of {module} cannot be followed: {error}.") from None
    return {name: path for name, path in files.items() if path}


def source_digests(reference: str, folder: Path) -> dict[str, str]:
    """A digest of each source file that a function can run, by the file's name from `folder`.

    Line endings do not count. An empty `__init__.py` runs nothing, and so counts only if its package
    is imported by name.
    """
    modules = source_modules(reference, folder)
    named = {name for module in modules for name in imported_names(module, folder)}
    digests = {}
    for module, path in modules.items():
        lines = path.read_bytes().splitlines()
        if any(lines) or module in named:
            name = path.relative_to(folder).as_posix()
            digests[name] = hashlib.sha256(b"\n".join(lines)).hexdigest()
    return digests


def load_function(reference: str, folder: Path) -> Callable[..., Any]:
    """Import a user's function from `folder`.

    The module is loaded by its path, since a name such as `statistics` or `test` may be Python's too.
    """
    module, _, name = reference.partition(":")
    # Nothing is written beside the plan.
    sys.dont_write_bytecode = True
    if str(folder.resolve()) not in sys.path:
        sys.path.insert(0, str(folder.resolve()))
    unused_name = f"plan_{module}" if module in sys.modules else module
    spec = util.spec_from_file_location(unused_name, module_file(module, folder))
    assert spec is not None
    assert spec.loader is not None
    loaded = util.module_from_spec(spec)
    sys.modules[unused_name] = loaded
    spec.loader.exec_module(loaded)
    if not callable(getattr(loaded, name, None)):
        raise InputError(f"The module {module} has no function {name!r}.")
    return getattr(loaded, name)
