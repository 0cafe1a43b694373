"""What a plan says, once all that can be checked without its data is right."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

from longee.analysis.definitions import OPTIONS, READING
from longee.errors import InputError
from longee.options import number_between, whole_number
from longee_workflow.pipeline.digest import digest
from longee_workflow.plans.language.analyses import Analysis, parsed_option, read_analyses
from longee_workflow.plans.language.document import MAX_BYTES, Document
from longee_workflow.plans.language.functions import source_digests
from longee_workflow.plans.language.hypotheses import Hypothesis, read_hypotheses
from longee_workflow.plans.language.numbers import as_whole
from longee_workflow.plans.language.report_keys import ReportKeys, read_report
from longee_workflow.plans.language.simulation import Simulation, read_simulation
from longee_workflow.plans.language.testing import TestingStep, read_testing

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
    "hypotheses",
    "testing",
    "report",
    "simulation",
)
DATA_OPTIONS = {**READING, "id": OPTIONS["id"], "time": OPTIONS["time"], "columns": OPTIONS["id"]}


@dataclass(frozen=True)
class Data:
    """A plan's `data`: its `file`, relative to the plan, and the reader's parsed `options`."""

    file: str
    options: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A plan that has passed every check that needs neither its data nor its generator."""

    document: Document
    title: str
    seed: int
    alpha: float
    include_data: bool
    data: Data | None
    analyses: tuple[Analysis, ...]
    hypotheses: tuple[Hypothesis, ...]
    testing: tuple[TestingStep, ...]
    report: ReportKeys
    simulation: Simulation | None

    @classmethod
    def read(cls, path: Path, *, with_simulation: bool = True) -> "Plan":
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(
                f"{path} is too large for a plan, which has {MAX_BYTES >> 10} KiB at most."
            )
        is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        try:
            text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        except UnicodeDecodeError as error:
            line = content[: error.start].count(b"\n") + 1
            raise InputError(f"{path}, line {line}: This is not UTF-8. Save the plan so.") from None
        return cls.of(text, path.name, with_simulation=with_simulation)

    @classmethod
    def of(
        cls, text: str, name: str, *, keeps_spellings: bool = True, with_simulation: bool = True
    ) -> "Plan":
        """The plan with this text, from a file of this name. `keeps_spellings` is as for `Document`.

        Unless it is read `with_simulation`, a fault in that section does not matter.
        """
        document = Document(text, name, keeps_spellings=keeps_spellings)
        version = as_whole(document.mapping(document.content, ()).get("format"))
        if type(version) is int and version > PLAN_FORMAT:
            raise document.error(
                ("format",),
                f"It has format {version}, and this longee reads up to {PLAN_FORMAT}. Upgrade longee.",
            )
        keys = document.mapping(document.content, (), KEYS, ["analyses"])
        keys = {key: value for key, value in keys.items() if value is not None}
        if type(version) is not int or version < 1:
            raise document.error(
                ("format",), f"A plan starts with the line `format: {PLAN_FORMAT}`."
            )
        if not keys.keys() & {"data", "simulation"}:
            raise document.error((), "A plan needs `data`, `simulation` or both.")
        with document.blaming((), {key: (key,) for key in KEYS}):
            title = OPTIONS["term"].parse("title", keys.get("title", Path(name).stem))
            seed = whole_number("seed", _seed(keys.get("seed", 0)), 0)
            alpha = number_between("alpha", keys.get("alpha", 0.05), 0, 0.5, ends=False)
            include_data = OPTIONS["checks"].parse("include_data", keys.get("include_data", False))
        analyses = read_analyses(document, keys.get("common", {}), keys["analyses"])
        hypotheses = read_hypotheses(document, keys.get("hypotheses", {}), analyses)
        testing = read_testing(document, keys["testing"], hypotheses) if "testing" in keys else ()
        analyses = tuple(_with_hypotheses(analysis, hypotheses, testing) for analysis in analyses)
        data = _read_data(document, keys["data"]) if "data" in keys else None
        simulation = None
        if "simulation" in keys and with_simulation:
            names = [analysis.name for analysis in analyses]
            simulation = read_simulation(document, keys["simulation"], names, hypotheses, testing)
        return cls(
            document=document,
            title=title,
            seed=seed,
            alpha=alpha,
            include_data=include_data,
            data=data,
            analyses=analyses,
            hypotheses=hypotheses,
            testing=testing,
            report=read_report(document, keys.get("report", {})),
            simulation=simulation,
        )

    def data_file(self, folder: Path) -> Path:
        assert self.data is not None
        return folder / Path(self.data.file).expanduser()

    def options(self, analysis: Analysis) -> dict[str, Any]:
        """An analysis's options, with the plan's seed if its model takes a seed and it states none."""
        takes_seed = analysis.model is not None and "seed" in analysis.model.options
        return {"seed": self.seed, **analysis.options} if takes_seed else dict(analysis.options)

    def options_on_file(self, analysis: Analysis) -> dict[str, Any]:
        """The analysis's options, together with those for reading the data file.

        Its conditions and lists add to those of `data`, and its other options replace them.
        """
        assert self.data is not None
        options = self.options(analysis)
        shared = {key: value for key, value in self.data.options.items() if key in READING}
        merged = shared | options
        for key in shared.keys() & options.keys() & {"where", "fill", "missing", "text"}:
            merged[key] = shared[key] + options[key]
        if "levels" in shared and "levels" in options:
            replaced = {column.casefold() for column in options["levels"]}
            merged["levels"] = {
                column: levels
                for column, levels in shared["levels"].items()
                if column.casefold() not in replaced
            } | options["levels"]
        return merged

    def analysis_digest(self, analysis: Analysis, folder: Path) -> str:
        """A digest of what the plan says that an analysis computes. `folder` has the plan's functions."""
        with self.document.blaming(analysis.place("function")):
            sources = source_digests(analysis.function, folder) if analysis.function else None
        # As the plan has them, so that the digest outlasts changes in parsing. Keys become text.
        stated = json.loads(json.dumps(dict(analysis.stated)))
        spellings = filter(None, [analysis.spelt_labels])
        return digest(stated, sources, self.alpha, self.seed, *spellings)

    def fingerprint(self, folder: Path) -> str:
        """A digest of the analyses, the hypotheses and their testing.

        It covers neither `data` nor `simulation`, nor comments or layout.
        """
        analyses = [
            (analysis.name, self.analysis_digest(analysis, folder)) for analysis in self.analyses
        ]
        if not self.hypotheses:
            return digest(analyses)
        claims = [
            (hypothesis.name, hypothesis.analysis, hypothesis.claim)
            for hypothesis in self.hypotheses
        ]
        return digest(analyses, claims, list(map(astuple, self.testing)))

    @property
    def data_fingerprint(self) -> str | None:
        """A digest of all under `data` that decides which rows and values are analysed: all but `file`."""
        if self.data is None:
            return None
        return digest(json.dumps(dict(self.data.options), sort_keys=True, default=str))

    def with_sizes(self, sizes: Sequence[Sequence[int]]) -> "Plan":
        """The plan with the sizes that a pilot chose for each scenario, if it chose any."""
        if not sizes or self.simulation is None:
            return self
        return replace(self, simulation=self.simulation.with_sizes(sizes))

    def analysis(self, name: str) -> Analysis:
        return next(analysis for analysis in self.analyses if analysis.name == name)


def _with_hypotheses(
    analysis: Analysis, hypotheses: Sequence[Hypothesis], testing: Sequence[TestingStep]
) -> Analysis:
    """The analysis, with the targets of its hypotheses, and with their families under Dunnett's test."""
    tested = [hypothesis for hypothesis in hypotheses if hypothesis.analysis == analysis.name]
    if not tested:
        return analysis
    targets = {**analysis.targets, **{hypothesis.target: hypothesis.keys for hypothesis in tested}}
    families = (
        tuple(hypothesis for hypothesis in tested if hypothesis.name in step.names)
        for step in testing
        if step.procedure == "dunnett"
    )
    return replace(
        analysis, targets=MappingProxyType(targets), dunnett=tuple(filter(None, families))
    )


def _seed(value: object) -> object:
    """A plan's seed as an int, where it is a whole number. A seed such as 007 comes as text."""
    return int(value) if isinstance(value, str) and value.isdecimal() else as_whole(value)


def _read_data(document: Document, keys: object) -> Data:
    keys = document.mapping(keys, ("data",), ["file", *DATA_OPTIONS], ["file"])
    options = {}
    for key, value in keys.items():
        if value is not None:
            with document.blaming(("data", key)):
                options[key] = parsed_option(key, DATA_OPTIONS.get(key, OPTIONS["term"]), value)
    return Data(options.pop("file"), MappingProxyType(options))
