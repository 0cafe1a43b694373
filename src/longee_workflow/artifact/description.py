"""artifact.json: what an artifact holds, and what was left out of it."""

import json
from dataclasses import asdict, dataclass

from longee_workflow.pipeline.manifest import require_format, require_plain_names

# Format 3 has the description of format 2, and ledgers with the column `cause`.
ARTIFACT_FORMAT = 3
DESCRIPTION = "artifact.json"
CHECKSUMS = "SHA256SUMS"

# Format 1 did not list the experiments that it left out. Only this experiment read a data set.
_EXPERIMENTS_OF_FORMAT_1 = {"indonesian": "ipw/masks"}


@dataclass(frozen=True, kw_only=True)
class Description:
    """The content of a reproduction's artifact.json.

    `withheld` gives, for each data set that is left out, its `file` name and `sha256`.

    `withheld_experiments` names, as "study/experiment", those whose replicates are left out with it.
    """

    version: str
    scale: str
    studies: list[str]
    withheld: dict[str, dict[str, str]]
    withheld_experiments: list[str]
    commit: str | None

    def to_json(self) -> str:
        return json.dumps({"format": ARTIFACT_FORMAT, **asdict(self)}, indent=1) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> "Description":
        stored = json.loads(text)
        require_format(stored, ARTIFACT_FORMAT, "The artifact")
        if stored.pop("format") == 1:
            stored["withheld_experiments"] = [
                name
                for data, name in _EXPERIMENTS_OF_FORMAT_1.items()
                if data in stored["withheld"]
            ]
        description = cls(**stored)
        require_plain_names([description.scale, *description.studies], "The artifact")
        return description
