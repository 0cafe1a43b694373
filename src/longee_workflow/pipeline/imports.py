"""Following the `import` statements of our modules, or of a user's, without running them."""

import ast
import json
import re
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]

# A release's number changes no result, and neither does a plot.
_VERSION_MODULE = "longee._version"
_PLOTS = "longee.plots"


@cache
def module_file(module: str, folder: Path | None = None) -> Path | None:
    """The file of a module in `folder`, or by default of one of ours."""
    # Once installed, our packages stand beside every other.
    if folder is None and module.partition(".")[0].partition("_")[0] != "longee":
        return None
    base = (folder or SOURCE).joinpath(*module.split("."))
    candidates = (base / "__init__.py", base.with_suffix(".py"))
    return next((path for path in candidates if path.is_file()), None)


def _statements(node: ast.AST, with_type_checking: bool) -> Iterator[ast.AST]:
    """The nodes below this node, without expressions, which makes it many times faster than ast.walk."""
    for child in ast.iter_child_nodes(node):
        is_for_types = (
            isinstance(child, ast.If) and getattr(child.test, "id", "") == "TYPE_CHECKING"
        )
        if isinstance(child, ast.If) and is_for_types and not with_type_checking:
            child = ast.Module(child.orelse, [])
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child, with_type_checking)


@cache
def imported_names(
    module: str, folder: Path | None = None, with_type_checking: bool = True
) -> frozenset[str]:
    """The full name of everything that a module imports, at its top or inside a function."""
    path = module_file(module, folder)
    if path is None:
        raise ModuleNotFoundError(f"A study refers to {module}, which does not exist.")
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    names: set[str] = set()
    for node in _statements(ast.parse(path.read_bytes(), path), with_type_checking):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            members = [f"{origin}.{alias.name}" for alias in node.names]
            takes_only_our_modules = folder is None and all(map(module_file, members))
            names.update(members if takes_only_our_modules else [origin, *members])
    return frozenset(names)


def _enclosing_packages(name: str) -> Iterator[str]:
    package = name.rpartition(".")[0]
    while package:
        yield package
        package = package.rpartition(".")[0]


def modules_used(
    references: Iterable[str], folder: Path | None = None, *, draws: bool = False
) -> list[str]:
    """The modules of these "module:function" references, and all beside them that they can run.

    That includes the `__init__.py` of each enclosing package. Our own packages load their names on first
    use, and list them under TYPE_CHECKING, so those count only where the package itself is imported.
    Our plots are left out, unless the step `draws`.
    """
    followed: set[tuple[str, bool]] = set()
    waiting = [(reference.partition(":")[0], True) for reference in references]
    while waiting:
        module, is_named = waiting.pop()
        is_irrelevant = module == _VERSION_MODULE or (module.startswith(_PLOTS) and not draws)
        if (module, is_named) in followed or is_irrelevant:
            continue
        followed.add((module, is_named))
        names = imported_names(module, folder, is_named or folder is not None)
        packages = {package for name in (module, *names) for package in _enclosing_packages(name)}
        waiting += [(name, True) for name in names if module_file(name, folder)]
        waiting += [(name, False) for name in packages if module_file(name, folder)]
    return sorted({module for module, _ in followed})


def notebook_imports(notebook: Path) -> list[str]:
    """The modules of ours that a notebook's code imports, as `from module import names`."""
    cells = json.loads(notebook.read_bytes() or "{}").get("cells", [])
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    names = []
    for origin, members in re.findall(r"(?m)^from ([\w.]+) import (\([^)]*|.*)", code):
        names += [origin, *(f"{origin}.{member}" for member in re.findall(r"\w+", members))]
    return [name for name in names if module_file(name)]
