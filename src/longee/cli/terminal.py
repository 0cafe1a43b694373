"""What a command shows and writes: results on stdout, and all else on stderr."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from longee.cli.flags import as_flags
from longee.errors import InputError
from longee.output.atomic import write_atomically
from longee.output.screen import show

_SECONDS_BETWEEN_LINES = 5


def tell(kind: str, message: str) -> None:
    show(f"{kind}: {as_flags(message)}", to_stderr=True)


@contextmanager
def progress(stage: str) -> Iterator[Callable[[int, int], None]]:
    """Show that a stage is running, and yield a function to call with the refits finished and in all.

    A terminal gets a bar. A log gets a line every few seconds.
    """
    if not sys.stderr.isatty():
        yield _progress_lines()
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(stage, total=None)
        yield lambda finished, total: bar.update(task, completed=finished, total=total)


def _progress_lines() -> Callable[[int, int], None]:
    last = time.monotonic()

    def report(finished: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            show(f"Refitted {finished} of {total} samples.", to_stderr=True)

    return report


def check_outputs(source: Path, outputs: Mapping[str, Path | None]) -> None:
    """Before any work, refuse an output that is the input, another output or no plain file."""
    taken = {"the input file": source}
    for flag, path in outputs.items():
        if path is None:
            continue
        for name, taken_path in taken.items():
            is_link = path.exists() and taken_path.exists() and path.samefile(taken_path)
            if is_link or os.path.realpath(path) == os.path.realpath(taken_path):
                raise InputError(f"{flag} {path} would overwrite {name}. Choose another name.")
        if path.exists() and not path.is_file():
            raise InputError(f"{flag} {path} is a folder or a device. Give the name of a file.")
        taken[f"the file of {flag}"] = path


def save_new(contents: Mapping[Path, str], flag: str = "--output") -> None:
    """Write all the files, unless one would replace something else."""
    for path, content in contents.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content.encode()):
            raise InputError(f"{path} exists and was left alone. Give another name with {flag}.")
    for path, content in contents.items():
        save(path, content)


def save(path: Path, content: str) -> None:
    try:
        write_atomically(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error
