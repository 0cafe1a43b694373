"""The record of one study's run: its settings, its data sources and its chunks of replicates."""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from longee.errors import LongeeError

# The manifest itself is as in format 1. Format 2 adds two verdicts and two columns to claims.csv,
# and format 3 the column `cause`.
MANIFEST_FORMAT = 3


class StoredResultError(LongeeError):
    """A stored file is damaged, or does not belong to the run that asks for it."""


class BadChunkError(StoredResultError):
    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(f"{path} {problem}")
        self.path = path

    def set_aside(self) -> str:
        """Rename the chunk, so that the next run computes it again, and return a message that says so."""
        with suppress(FileNotFoundError):
            self.path.replace(self.path.with_suffix(".rejected"))
        return f"{self} It was set aside, to be computed again."


def require_format(stored: Mapping[str, object], newest: int, subject: object) -> None:
    """Refuse stored content whose format is not from 1 to `newest`. `subject` opens the message."""
    version = stored.get("format")
    if not isinstance(version, int) or not 1 <= version <= newest:
        raise StoredResultError(
            f"{subject} has format version {version!r}, and this longee reads up to {newest}. "
            "Upgrade longee to open it."
        )


def refuse_newer_format(path: Path, newest: int) -> None:
    """Refuse a JSON file of a later release, before it is overwritten. A damaged one is let through."""
    version = None
    with suppress(OSError, ValueError, TypeError, KeyError):
        version = json.loads(path.read_bytes())["format"]
    if isinstance(version, int) and version > newest:
        require_format({"format": version}, newest, path)


def require_plain_names(names: Iterable[str], subject: str) -> None:
    """Refuse a name that is unsafe in a path, since it may come from somebody else's artifact."""
    for name in names:
        if not re.fullmatch(r"[\w-]+", name):
            raise StoredResultError(f"{subject} has the impossible name {name!r}.")


@dataclass(frozen=True)
class DataSource:
    """Where a data set came from. `digest` is a real file's SHA-256, or covers code and seed."""

    kind: Literal["synthetic", "public", "real"]
    digest: str


@dataclass(frozen=True)
class Chunks:
    """An experiment's stored replicates. The last chunk may run past `replicates`."""

    fingerprint: str
    replicates: int
    spans: list[str]


@dataclass(frozen=True)
class Manifest:
    study: str
    version: str
    seed: int
    scale: str
    replicates: int
    sources: dict[str, DataSource]
    chunks: dict[str, Chunks]

    def to_json(self, indent: int | None = None) -> str:
        return json.dumps({"format": MANIFEST_FORMAT, **asdict(self)}, indent=indent)

    @classmethod
    def from_json(cls, text: str) -> "Manifest":
        stored = json.loads(text)
        require_format(stored, MANIFEST_FORMAT, "The run's manifest")
        del stored["format"]
        stored["sources"] = {
            name: DataSource(**fields) for name, fields in stored["sources"].items()
        }
        stored["chunks"] = {name: Chunks(**fields) for name, fields in stored["chunks"].items()}
        manifest = cls(**stored)
        names = [manifest.study, manifest.scale, *manifest.sources, *manifest.chunks]
        for chunks in manifest.chunks.values():
            names += [chunks.fingerprint, *chunks.spans]
        require_plain_names(names, "The run's manifest")
        return manifest


def span_name(first: int, stop: int) -> str:
    """The name of the chunk that holds the replicates from `first` up to, but without, `stop`."""
    return f"{first:06d}-{stop:06d}"


def span_range(span: str) -> range:
    first, stop = span.split("-")
    return range(int(first), int(stop))


def chunk_tag(fingerprint: str, span: str) -> str:
    """What a chunk carries in its own metadata, to show which replicates it holds."""
    return f"{fingerprint}/{span}"
