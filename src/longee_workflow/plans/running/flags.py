"""The command that `longee run` gives Snakemake, and what Snakemake's own parser says that it asks for."""

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import chdir, suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from longee.errors import InputError
from longee.options import suggestion
from longee_workflow.pipeline.flags import PROFILES, parsed, with_our_profile

TARGETS = ("analyses", "simulation", "artifact")

# With any of these settings, Snakemake runs no job, and what it prints is what the user asked for.
INSPECTIONS = (
    "lint list_target_rules list_rules print_compilation containerize generate_unit_tests dag rulegraph "
    "filegraph d3dag unlock cleanup_metadata conda_cleanup_envs conda_create_envs_only list_conda_envs "
    "cleanup_shadow container_cleanup_images list_changes list_input_changes list_params_changes "
    "list_untracked summary detailed_summary archive delete_all_output delete_temp_output"
)
# The settings that name files, which count from where the user is and not from the results.
_FILE_SETTINGS = ("profile", "workflow_profile", "configfile")


@dataclass(frozen=True, kw_only=True)
class Invocation:
    """A command that starts Snakemake in a plan's results. `cores` is None on a cluster."""

    command: list[str]
    cores: int | None
    config: dict[str, Any] = field(default_factory=dict)
    is_dry_run: bool = False
    only_inspects: bool = False


def require_installed(modules: Sequence[str], extras: str) -> None:
    if not all(map(find_spec, modules)):
        raise InputError(
            f'This needs more packages. Install them with: pip install "longee[{extras}]"'
        )
    if os.name != "posix":
        raise InputError("Plans run on Linux and macOS. On Windows, use WSL.")


def split_target(words: Sequence[str]) -> tuple[str | None, list[str]]:
    """The target among the words, and the rest. A target's name that a flag needs is that flag's value."""
    if words and not words[0].startswith("-") and words[0] not in TARGETS:
        raise InputError(f"There is no target {words[0]!r}. {suggestion(words[0], TARGETS)}")
    places = [
        place
        for place, word in enumerate(words)
        if word in TARGETS and (place == 0 or _can_be_left_out(words, place))
    ]
    if len(places) > 1:
        raise InputError(f"Give one target, not {' and '.join(words[place] for place in places)}.")
    rest = [word for place, word in enumerate(words) if place not in places]
    return words[places[0]] if places else None, rest


def _can_be_left_out(words: Sequence[str], place: int) -> bool:
    if not words[place - 1].startswith("-"):
        return True
    with suppress(InputError):
        parsed([*words[:place], *words[place + 1 :]])
        return True
    return False


def _with_absolute_paths(words: Sequence[str]) -> list[str]:
    """The words, with each profile or configuration file by a path that holds in the results too.

    A word names one if Snakemake's parser puts its replacement in that setting.
    """
    words = list(words)
    for place, word in enumerate(words):
        flag, equals, value = word.partition("=") if word.startswith("-") else ("", "", word)
        if value != "slurm" and not (value and os.path.exists(value)):
            continue
        path = str(PROFILES / value) if value == "slurm" else os.path.abspath(value)
        changed = [*words[:place], f"{flag}{equals}{path}", *words[place + 1 :]]
        with suppress(InputError):
            settings = parsed(changed)
            if any(_has_path(getattr(settings, name), path) for name in _FILE_SETTINGS):
                words = changed
    if any(word.endswith(str(PROFILES / "slurm")) for word in words):
        require_installed(["snakemake_executor_plugin_slurm"], "plans,slurm")
    return words


def _has_path(setting: object, path: str) -> bool:
    """Whether a setting of Snakemake's is this path, or is a list that has it."""
    return path in map(str, setting if isinstance(setting, list) else [setting])


def invocation(target: str | None, words: Sequence[str], results: Path) -> Invocation:
    """How to start Snakemake for a target, with the user's further words. `results` must exist."""
    arguments = [
        "artifact" if target == "artifact" else "all",
        *("--snakefile", str(Path(__file__).with_name("plan.smk")), "--keep-going", "--nocolor"),
        *with_our_profile(_with_absolute_paths(words)),
    ]
    command = [sys.executable, "-P", "-m", "snakemake", *arguments]
    if not (words or os.environ.get("SNAKEMAKE_PROFILE")):
        return Invocation(command=command, cores=os.cpu_count())
    with chdir(results):
        settings = parsed(arguments, with_profiles=True)
        config = _config(settings)
    is_reporting = (settings.report or settings.reporter) and not settings.report_after_run
    is_local = settings.executor in (None, "local")
    return Invocation(
        command=command,
        cores=min(filter(None, [settings.cores, settings.jobs]), default=1) if is_local else None,
        config=config,
        is_dry_run=settings.dryrun or settings.executor == "dryrun",
        only_inspects=bool(is_reporting)
        or any(getattr(settings, name) for name in INSPECTIONS.split()),
    )


def _config(settings: Namespace) -> dict[str, Any]:
    from snakemake.cli import parse_config
    from snakemake.common.configfile import load_configfile

    try:
        files = [load_configfile(path) for path in settings.configfile or ()]
        return {key: value for file in files for key, value in file.items()} | parse_config(
            settings.config
        )
    except Exception as error:
        raise InputError(f"In the arguments for Snakemake: {error}") from None
