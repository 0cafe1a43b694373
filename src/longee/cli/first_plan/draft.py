"""`longee inspect FILE --plan`. Each analysis is tried, and any that fails is left as a comment."""

import os
import shlex
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longee.analysis.definitions import OPTIONS, READING
from longee.analysis.models import (
    GEE,
    IPW,
    MMRM,
)
from longee.analysis.running import run_analysis
from longee.cli import roles
from longee.cli.first_plan.design import estimated_design
from longee.cli.first_plan.writing import as_yaml, block, commented
from longee.cli.suggestions import SuggestedReading
from longee.cli.terminal import progress, save_new
from longee.columns import binary, is_text
from longee.errors import InputError, LongeeError
from longee.io.formats.packing import STANDARD_INPUT
from longee.output.screen import show
from longee.panel.panel import Panel
from longee.simulate import trial

_MOST_VISITS = 12
_MOST_DAYS = 400
_GUESS = "a guess"
_Analysis = dict[str, Any]


def _plan_value(value: object) -> int | float | str:
    """A cell as a plan would spell it."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, int | float) else str(value).removesuffix(" 00:00:00")


@dataclass(frozen=True)
class _Trial:
    """A file seen as a trial. `rows` are in the panel's order, and `arms` start with the control."""

    rows: pd.DataFrame
    panel: Panel
    id: list[str]
    time: str | None
    response: str
    arm: str | None
    arms: list[Any]

    @classmethod
    def of(cls, reading: SuggestedReading, response: str) -> "_Trial":
        table = reading.table
        id = reading.id
        time = reading.time
        panel = Panel.build(table, id=id if len(id) > 1 else id[0], time=time)
        arm = roles.guess_arm(table.drop(columns=[response, time], errors="ignore"), id)
        arms = list(table[arm].dropna().sort_values().unique()) if arm else []
        stated = OPTIONS["levels"].parse("levels", reading.flags.get("levels", {}))
        if arm and arm not in [reading.file.find(name) for name in stated]:
            control = roles.guess_control(table[arm])
            arms.sort(key=lambda level: level != control)
        return cls(table.iloc[panel.rows], panel, id, time, response, arm, arms)

    @property
    def family(self) -> str:
        values = self.rows[self.response].dropna()
        if roles.is_binary(values):
            return "binomial"
        return "ordinal" if is_text(values) else "gaussian"

    @property
    def visits(self) -> np.ndarray:
        """The times at which any response was seen."""
        seen = self.rows[self.response].notna().to_numpy()
        return np.unique(self.panel.time[seen]) if self.time else np.zeros(0)

    def mean_models(self) -> Iterator[dict[str, Any]]:
        """Formulas with their targets, the most usual first."""
        y, arm, time = (roles.term(name or "") for name in (self.response, self.arm, self.time))
        if self.arm is not None:
            arm = arm if is_text(self.rows[self.arm]) else f"C({arm})"
            target = {
                "contrast": {self.arm: _plan_value(self.arms[-1])},
                "versus": {self.arm: _plan_value(self.arms[0])},
            }
            if self.time is not None and 1 < len(self.visits) <= _MOST_VISITS:
                last = _plan_value(self.rows[self.time][self.panel.time == self.visits[-1]].iloc[0])
                at_last = {**target["contrast"], self.time: last}
                yield {"formula": f"{y} ~ {arm} * C({time})", **target, "contrast": at_last}
            if self.time is not None:
                yield {"formula": f"{y} ~ {arm} + {time}", **target}
            yield {"formula": f"{y} ~ {arm}", **target}
        if self.time is not None:
            yield {"formula": f"{y} ~ {time}", "term": self.time}
        yield {"formula": f"{y} ~ 1", "term": "Intercept"}

    def analyses(self) -> Iterator[tuple[str, _Analysis]]:
        has_visits = 1 < len(self.visits) <= _MOST_VISITS
        if has_visits and self.family == "gaussian":
            yield "MMRM", {"model": MMRM.name}
        yield "GEE", {"model": GEE.name, "corr": "exchangeable"}
        if has_visits and np.isnan(self.responses()).any():
            terms = [self.arm] if self.arm and is_text(self.rows[self.arm]) else []
            y = roles.term(self.response)
            dropout = f"~ {' + '.join([*map(roles.term, terms), f'lag({y})'])}"
            yield "weighted for dropout", {"model": IPW.name, "dropout": dropout}
        yield "GEE under independence", {"model": GEE.name}

    def responses(self) -> np.ndarray:
        """The responses as subjects by visits, with NaN for a missed visit. Ordinal responses are all 0."""
        column = self.rows[self.response]
        visits = self.visits
        seen = column.notna().to_numpy()
        values = binary(column, self.response)[0] if self.family == "binomial" else column
        y = np.full((self.panel.layout.n_subjects, len(visits)), np.nan)
        place = self.panel.layout.subject[seen], np.searchsorted(visits, self.panel.time[seen])
        y[place] = 0 if self.family == "ordinal" else np.asarray(values[seen], float)
        return y

    def design(self) -> dict[str, Any] | None:
        visits = self.visits
        is_diary = len(visits) <= _MOST_DAYS and (np.diff(visits) == 1).all()
        if self.family == "ordinal" or not (
            len(visits) > 1 and (len(visits) <= _MOST_VISITS or is_diary)
        ):
            return None
        arm = pd.Series("all", range(self.panel.layout.n_subjects))
        if self.arm is not None:
            arm = (
                self.rows[self.arm]
                .groupby(self.panel.layout.subject)
                .first()
                .astype(object)
                .map(_plan_value)
            )
        levels = [level for level in map(_plan_value, self.arms or ["all"]) if (arm == level).any()]
        names = {"id": self.id[-1], "time": self.time, "arm": self.arm, "response": self.response}
        design = estimated_design(self.responses(), visits, arm, levels, self.family)
        return design | {"names": {key: name for key, name in names.items() if name}}


def _failure_of(table: pd.DataFrame, keys: _Analysis) -> str | None:
    """The error with which an analysis fails on the table, or None if it gives its target."""
    options = dict(keys)
    try:
        run_analysis(
            options.pop("model"), options.pop("formula"), table, options, tables=False
        ).target()
    except LongeeError as error:
        return str(error)
    return None


def draft_plan(
    path: Path,
    reading: SuggestedReading,
    response: str | None,
    named: Collection[str],
    output: Path,
) -> None:
    """Write a draft plan for the file. `named` has the flags that the user gave, which are no guesses."""
    if (
        not reading.id
        or response is None
        or {*reading.id, reading.time, response} & reading.problems.keys()
    ):
        raise InputError(
            "No plan was drafted, for want of a readable subject and response. Give --id and --response."
        )
    if path == STANDARD_INPUT:
        raise InputError("A plan names its file, so none can be drafted for stdin.")
    study = _Trial.of(reading, response)
    shared: dict[str, Any] = {"id": study.id if len(study.id) > 1 else study.id[0]}
    if study.time:
        shared["time"] = study.time
    if study.family != "gaussian":
        shared["family"] = study.family
    with progress("Trying the analyses"):
        common = _first_that_fits(reading.table, shared, study)
        analyses = dict(study.analyses())
        problems = {
            name: _failure_of(reading.table, common | options) for name, options in analyses.items()
        }
        primary = next(name for name, problem in problems.items() if problem is None)
        simulation = _simulation(study.design(), primary, common | analyses[primary])

    data = {"file": Path(os.path.relpath(path.absolute(), output.parent.resolve())).as_posix()}
    data |= {
        key: OPTIONS[key].parse(key, raw) for key, raw in reading.flags.items() if key in READING
    }
    guessed = dict.fromkeys({*data, *common} - {"file", *named}, _GUESS)
    guessed["formula"] = f"{_GUESS}: add the baseline and other covariates"
    lines = [
        "# A draft. Check each guess, and settle the analyses before you look at their results.",
        "format: 1",
        f"title: {as_yaml(f'Analysis of {path.name}')}",
        *("", "data:", *block(data, 1, guessed)),
        *("", commented("common:", "what every analysis starts from"), *block(common, 1, guessed)),
        *("", commented("analyses:", "the first is the primary")),
    ]
    for name, options in analyses.items():
        line = f"{name}: {as_yaml(options)}"
        # The reason may name a subject, and a plan goes into its report.
        lines.append(
            commented(f"  # {line}", "fails as it stands") if problems[name] else f"  {line}"
        )
    save_new({output: "\n".join([*lines, "", *simulation, ""])}, "--plan")
    show(f"\nWrote {output}. Check its guesses, and then:\n  longee run {shlex.quote(str(output))}")


def _first_that_fits(table: pd.DataFrame, shared: dict[str, Any], study: _Trial) -> dict[str, Any]:
    """The shared options, together with the first formula and target that GEE can fit."""
    for mean in study.mean_models():
        if (problem := _failure_of(table, {"model": GEE.name, **shared, **mean})) is None:
            return shared | mean
    raise InputError(f"No plan was drafted, since no model fits {study.response!r}: {problem}")


def _simulation(design: dict[str, Any] | None, name: str, primary: _Analysis) -> list[str]:
    """The lines of the plan's simulation, commented out if the primary analysis fails on the design."""
    if design is None:
        return [
            "# No design was estimated. That takes shared visits, and a numeric or binary response."
        ]
    try:
        # The file's correlation may be more than its binary means allow, or its visits be words.
        is_usable = _failure_of(trial(**design), primary) is None
    except LongeeError:
        is_usable = False
    lines = [
        commented("simulation:", "trials like this file's, to rehearse the analyses on"),
        *block({"analyses": [name], "replicates": 200}, 1, {}),
        commented("  design:", "estimated from the responses that were seen"),
        *block(design, 2, {"means": "put the effect that matters in place of the observed one"}),
    ]
    if is_usable:
        return lines
    return [
        "# This needs editing before the analyses can run on it.",
        *(f"# {line}" for line in lines),
    ]
