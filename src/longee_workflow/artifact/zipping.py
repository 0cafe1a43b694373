"""Writing an artifact's zip with its checksums. Its bytes depend only on what is in it."""

import hashlib
import re
import zipfile
from pathlib import Path

from longee.errors import InputError
from longee.output.atomic import atomic_path
from longee_workflow.artifact.description import CHECKSUMS

# An entry is a file to copy, or generated text.
Entries = dict[str, Path | str]


def write_zip(entries: Entries, output: Path, private: re.Pattern[bytes] | None = None) -> None:
    """Write the entries and their checksums as a zip. A text that matches `private` is refused."""
    with atomic_path(output) as temporary, zipfile.ZipFile(temporary, "w") as archive:

        def add(name: str, content: bytes) -> None:
            info = zipfile.ZipInfo(name, date_time=(1980, 1, 2, 0, 0, 0))
            info.external_attr = (0o100755 if content.startswith(b"#!") else 0o100644) << 16
            is_compressed = name.endswith((".parquet", ".png", ".pdf", ".zip"))
            if private and not is_compressed and (match := private.search(content)):
                raise InputError(
                    f"{name} holds the path {match[0].decode()} of this machine. Remove it."
                )
            archive.writestr(
                info, content, zipfile.ZIP_STORED if is_compressed else zipfile.ZIP_DEFLATED
            )

        sums = []
        for name, entry in sorted(entries.items()):
            content = entry.encode() if isinstance(entry, str) else entry.read_bytes()
            add(name, content)
            sums.append(f"{hashlib.sha256(content).hexdigest()}  {name}\n")
        add(CHECKSUMS, "".join(sums).encode())
