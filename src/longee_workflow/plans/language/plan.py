"""What a plan says, once all that can be checked without its data is right."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from longee.analysis.definitions import OPTIONS, READING
from longee.analysis.models import model_named
from longee.errors import InputError
from longee.options import number_between, whole_number
from longee_workflow.pipeline.digest import digest
from longee_workflow.plans.language.analyses import Analysis, read_analyses
from longee_workflow.plans.language.document import MAX_BYTES, Document
from longee_workflow.plans.language.functions import source_digests
from longee_workflow.plans.language.simulation import Simulation, read_simulation

PLAN_FORMAT = 1
KEYS = (
    "format",
    "title",
    "seed",
    "alpha",
    "include_data",
    "data",
    "common",
    "analyses",
    "simulation",
)
DATA_OPTIONS = {**READING, "id": OPTIONS["id"], "time": OPTIONS["time"], "columns": OPTIONS["id"]}


@dataclass(frozen=True)
class Data:
    """`file` is relative to the plan, and `options` are the reader's, parsed."""

    file: str
    options: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Plan:
    document: Document
    title: str
    seed: int
    alpha: float
    include_data: bool
    data: Data | None
    analyses: tuple[Analysis, ...]
    simulation: Simulation | None

    @classmethod
    def read(cls, path: Path) -> "Plan":
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(
                f"{path} is too large for a plan, which has {MAX_BYTES >> 10} KiB at most."
            )
        is_wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        try:
            return cls.of(content.decode("utf-16" if is_wide else "utf-8-sig"), path.name)
        except UnicodeDecodeError as error:
            line = content[: error.start].count(b"\n") + 1
            raise InputError(f"{path}, line {line}: This is not UTF-8. Save the plan so.") from None

    @classmethod
    def of(cls, text: str, name: str) -> "Plan":
        document = Document(text, name)
        version = document.mapping(document.content, ()).get("format")
        if type(version) is int and version > PLAN_FORMAT:
            raise document.error(
                ("format",),
                f"It has format {version}, and this longee reads up to {PLAN_FORMAT}. Upgrade longee.",
            )
        given = document.mapping(document.content, (), KEYS, ["analyses"])
        given = {key: value for key, value in given.items() if value is not None}
        if type(version) is not int or version < 1:
            raise document.error(
                ("format",), f"A plan starts with the line `format: {PLAN_FORMAT}`."
            )
        if not given.keys() & {"data", "simulation"}:
            raise document.error((), "A plan needs `data`, `simulation` or both.")
        with document.blaming((), {key: (key,) for key in KEYS}):
            title = OPTIONS["term"].parse("title", given.get("title", Path(name).stem))
            seed = whole_number("seed", _whole(given.get("seed", 0)), 0)
            alpha = number_between("alpha", given.get("alpha", 0.05), 0, 0.5, ends=False)
            include_data = OPTIONS["checks"].parse("include_data", given.get("include_data", False))
        analyses = read_analyses(document, given.get("common", {}), given["analyses"])
        names = [one.name for one in analyses]
        return cls(
            document=document,
            title=title,
            seed=seed,
            alpha=alpha,
            include_data=include_data,
            data=_data(document, given["data"]) if "data" in given else None,
            analyses=analyses,
            simulation=read_simulation(document, given["simulation"], names)
            if "simulation" in given
            else None,
        )

    def data_file(self, folder: Path) -> Path:
        assert self.data is not None
        return folder / Path(self.data.file).expanduser()

    def options(self, analysis: Analysis) -> dict[str, Any]:
        """An analysis's own options, with the plan's seed unless it has one."""
        takes_seed = analysis.model is not None and "seed" in model_named(analysis.model).options
        return {"seed": self.seed} | analysis.options if takes_seed else analysis.options

    def options_on_file(self, analysis: Analysis) -> dict[str, Any]:
        """Those with the reader's. Conditions and lists add to those of `data`, and the rest replace."""
        assert self.data is not None
        options = self.options(analysis)
        shared = {key: one for key, one in self.data.options.items() if key in READING}
        merged = shared | options
        for key in shared.keys() & options.keys() & {"where", "fill", "missing", "text"}:
            merged[key] = shared[key] + options[key]
        if "levels" in shared and "levels" in options:
            own = {name.casefold() for name in options["levels"]}
            kept = {k: v for k, v in shared["levels"].items() if k.casefold() not in own}
            merged["levels"] = kept | options["levels"]
        return merged

    def analysis_digest(self, analysis: Analysis, folder: Path) -> str:
        """Covers what an analysis computes from any table. `folder` has the plan's functions."""
        with self.document.blaming(analysis.place("function")):
            sources = source_digests(analysis.function, folder) if analysis.function else None
        # As the plan has them, so that the digest outlasts changes in parsing. Keys become text.
        stated = json.loads(json.dumps(analysis.stated))
        return digest(stated, sources, self.alpha, self.seed)

    def fingerprint(self, folder: Path) -> str:
        """Covers the analyses, and neither `data` nor `simulation`, nor comments or layout."""
        return digest([(one.name, self.analysis_digest(one, folder)) for one in self.analyses])


def _whole(given: Any) -> Any:
    return int(given) if isinstance(given, str) and given.isdecimal() else given


def _data(document: Document, given: Any) -> Data:
    given = document.mapping(given, ("data",), ["file", *DATA_OPTIONS], ["file"])
    options = {}
    for key, value in given.items():
        if value is not None:
            with document.blaming(("data", key)):
                options[key] = DATA_OPTIONS.get(key, OPTIONS["term"]).parse(key, value)
    return Data(options.pop("file"), options)
