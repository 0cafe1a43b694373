"""artifact.json: what an artifact holds, and what was left out of it."""

import json
from dataclasses import asdict, dataclass

from longee_studies.pipeline.manifest import require_format

ARTIFACT_FORMAT = 1
DESCRIPTION = "artifact.json"
CHECKSUMS = "SHA256SUMS"


@dataclass(frozen=True)
class Description:
    """`withheld` gives, for each data set that is left out, its `file` name and `sha256`."""

    version: str
    scale: str
    studies: list[str]
    withheld: dict[str, dict[str, str]]
    commit: str | None

    def to_json(self) -> str:
        return json.dumps({"format": ARTIFACT_FORMAT, **asdict(self)}, indent=1) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> "Description":
        stored = json.loads(text)
        require_format(stored, ARTIFACT_FORMAT, "The artifact")
        del stored["format"]
        return cls(**stored)
