"""Opening an artifact that may come from anybody: its files are data, and are never run."""

import hashlib
import shutil
import stat
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from longee.errors import InputError
from longee_workflow.artifact.description import CHECKSUMS

MAX_ENTRY_BYTES = 1024**3
MAX_TOTAL_BYTES = 16 * 1024**3
MAX_ENTRIES = 100_000


def _require_inside(name: str) -> None:
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or "\\" in name or ":" in name or not path.parts:
        raise InputError(f"The artifact is refused: its entry {name!r} would escape the folder.")


def extract(artifact: Path, folder: Path) -> set[str]:
    """Unpack a zip after checking every entry, and return the names of its files."""
    try:
        with zipfile.ZipFile(artifact) as archive:
            files = _checked_entries(archive.infolist())
            for name, entry in files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                # zipfile stops at the size that the entry declares, which was checked.
                with archive.open(entry) as source, (folder / name).open("xb") as target:
                    shutil.copyfileobj(source, target)
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
        raise InputError(f"{artifact} cannot be unpacked: {error}") from error
    return set(files)


def _checked_entries(entries: list[zipfile.ZipInfo]) -> dict[str, zipfile.ZipInfo]:
    if len(entries) > MAX_ENTRIES or sum(entry.file_size for entry in entries) > MAX_TOTAL_BYTES:
        raise InputError(
            f"The artifact is refused: it exceeds the limit of {MAX_ENTRIES} entries or "
            f"{MAX_TOTAL_BYTES >> 30} GiB."
        )
    files = {}
    for entry in entries:
        name = entry.filename
        _require_inside(name)
        if stat.S_ISLNK(entry.external_attr >> 16):
            raise InputError(
                f"The artifact is refused: {name!r} is a link, which could escape the folder."
            )
        if entry.file_size > MAX_ENTRY_BYTES:
            raise InputError(
                f"The artifact is refused: {name!r} exceeds {MAX_ENTRY_BYTES >> 20} MiB."
            )
        if name in files:
            raise InputError(f"The artifact is refused: it holds {name!r} twice.")
        if not entry.is_dir():
            files[name] = entry
    return files


def listed_checksums(folder: Path) -> dict[str, str]:
    """The checksum that an unpacked artifact lists for each file, by the file's name."""
    if not (folder / CHECKSUMS).is_file():
        raise InputError(f"This is not a longee artifact: it has no {CHECKSUMS}.")
    lines = (folder / CHECKSUMS).read_text(encoding="utf-8", errors="replace").splitlines()
    sums = {name: checksum for checksum, _, name in (line.partition("  ") for line in lines)}
    for name in sums:
        _require_inside(name)
        if not (folder / name).resolve().is_relative_to(folder.resolve()):
            raise InputError(
                f"The artifact is refused: {name!r} is a link that escapes the folder."
            )
    return sums


def checksum_differences(folder: Path, sums: dict[str, str], present: set[str]) -> Iterator[str]:
    """A message for each file that is missing or changed, or is `present` and not listed."""
    for name in sorted(present - sums.keys() - {CHECKSUMS}):
        yield f"{name} is not listed in {CHECKSUMS}."
    for name, checksum in sums.items():
        if not (folder / name).is_file():
            yield f"{name} is missing."
            continue
        with (folder / name).open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != checksum:
                yield f"{name} does not match its checksum."
