"""The one judge of what is stale: a step's stamp, which records the content of what it read and wrote.

No date counts, so a folder can be copied, unpacked or restored in any order.
"""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from longee.output.atomic import write_atomically
from longee_workflow.pipeline.digest import digest
from longee_workflow.pipeline.manifest import refuse_newer_format

STAMP_FORMAT = 1


def _content_digest(path: Path) -> str | None:
    """A digest of a file, or of the visible files in a folder. It is None if there is no such thing."""
    if path.is_dir():
        return digest({file.name: _content_digest(file) for file in path.glob("[!.]*")})
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except FileNotFoundError:
        return None


@dataclass(frozen=True)
class Stamps:
    """The stamps in a `folder`. The files that they name are relative to `root`, where the steps run."""

    folder: Path
    root: Path = Path()

    def write(self, arguments: str, inputs: Iterable[str], outputs: Sequence[str]) -> None:
        """Record that a step has made these outputs. Its `arguments` hold the digest of its code."""
        stamp = self._fresh_stamp(arguments, inputs, outputs)
        write_atomically(self._path(outputs[0]), json.dumps(stamp, indent=1) + "\n")

    def is_current(self, arguments: str, inputs: Iterable[str], outputs: Sequence[str]) -> bool:
        """Whether these very outputs were made with these arguments, from these very inputs."""
        stamp = self._read(outputs[0])
        return stamp is not None and stamp == self._fresh_stamp(arguments, inputs, outputs)

    def is_intact(self, first_output: Path) -> bool:
        """Whether all that a step read and wrote is still as its stamp has it."""
        stamp = self._read(first_output.relative_to(self.root).as_posix())
        return stamp is not None and all(
            files == self._content_digests(files) for files in (stamp["inputs"], stamp["outputs"])
        )

    def _content_digests(self, files: Iterable[str]) -> dict[str, str | None]:
        return {name: _content_digest(self.root / name) for name in files}

    def _fresh_stamp(
        self, arguments: str, inputs: Iterable[str], outputs: Sequence[str]
    ) -> dict[str, object]:
        """The stamp that a step would get now, from its files as they are."""
        return {
            "format": STAMP_FORMAT,
            "arguments": digest(arguments),
            "inputs": self._content_digests(inputs),
            "outputs": self._content_digests(outputs),
        }

    def _path(self, first_output: str) -> Path:
        return self.folder / f"{digest(first_output)}.json"

    def _read(self, first_output: str) -> dict[str, Any] | None:
        """The stamp of the step with this first output, or None if it is missing or damaged.

        A damaged stamp costs only a rerun of the step.
        """
        path = self._path(first_output)
        refuse_newer_format(path, STAMP_FORMAT)
        try:
            stamp = json.loads(path.read_bytes())
            return stamp | {name: dict(stamp[name]) for name in ("inputs", "outputs")}
        except (OSError, ValueError, TypeError, KeyError):
            return None
