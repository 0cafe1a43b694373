"""The libraries that a user's function imports, whose upgrades can change its result."""

import sys
from collections.abc import Iterable
from functools import cache
from importlib import metadata, util
from pathlib import Path

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

from longee_workflow.pipeline.digest import code_digest, digest, file_digest, installed_version
from longee_workflow.pipeline.imports import imported_names, module_file, modules_used
from longee_workflow.plans.language.functions import source_modules

_distributions_by_package = cache(metadata.packages_distributions)


def function_libraries(reference: str, folder: Path) -> dict[str, str]:
    """The version of each library that the function imports, and of all that those require.

    A module that no installer put in its place, as on PYTHONPATH or in an editable install, can be edited
    without a new version. It gets a digest of its source, and its own imports are followed.
    """
    waiting = _outside_imports(source_modules(reference, folder), folder)
    versions: dict[str, str] = {}
    seen: set[str] = set()
    while waiting - seen:
        name = min(waiting - seen)
        seen.add(name)
        package = name.partition(".")[0]
        if module_file(name):
            versions[f"{name} (source)"] = code_digest(name)
        elif module_file(package) or (home := _folder_of(package)) is None:
            continue
        elif distributions := _installed_in(package, home):
            _add_with_requirements(distributions, versions)
        elif module_file(name, home):
            modules = modules_used([name], home)
            files = [file_digest(module_file(module, home)) for module in modules]
            versions[f"{name} (source)"] = digest(files)
            waiting |= _outside_imports(modules, home)
    return dict(sorted(versions.items()))


def _outside_imports(modules: Iterable[str], folder: Path) -> set[str]:
    """The names that these modules import, but for Python's own and those in their folder."""
    names = {name for module in modules for name in imported_names(module, folder)}
    outside = set()
    for name in names:
        package = name.partition(".")[0]
        if package in sys.stdlib_module_names:
            continue
        if not (module_file(package, folder) or module_file(name, folder)):
            outside.add(name)
    return outside


def _folder_of(package: str) -> Path | None:
    """The folder from which a top-level name would be imported. Nothing is run to find it."""
    try:
        spec = util.find_spec(package)
    except (ImportError, ValueError):
        return None
    places = [*(spec.submodule_search_locations or [spec.origin or ""])] if spec else []
    return Path(places[0]).parent if places and places[0] else None


def _installed_in(package: str, home: Path) -> list[str]:
    """The distributions that installed a package in this folder."""
    return [
        name
        for name in _distributions_by_package().get(package, ())
        if Path(str(metadata.distribution(name).locate_file(""))).resolve() == home.resolve()
    ]


def _add_with_requirements(distributions: Iterable[str], versions: dict[str, str]) -> None:
    for name in map(canonicalize_name, distributions):
        if name not in versions and installed_version(name) != "absent":
            versions[name] = installed_version(name)
            _add_with_requirements(_required_by(name), versions)


def _required_by(distribution: str) -> Iterable[str]:
    for text in metadata.requires(distribution) or ():
        try:
            required = Requirement(text)
        except InvalidRequirement:
            continue
        if required.marker is None or required.marker.evaluate({"extra": ""}):
            yield required.name
