"""The checks of a plan that need pandas or the file, all before any job starts."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from longee.analysis import kinds
from longee.analysis.columns import chosen_rows, formula_columns, with_column_lists
from longee.analysis.definitions import OPTIONS, READING
from longee.analysis.reading import arrange_file, load_file, read_for_model
from longee.choices import Strategy
from longee.columns import date_origins, plain
from longee.design.averaged import AveragedDesign, tested_term
from longee.design.matrix import Design
from longee.errors import InputError
from longee.formula.conditions import condition_columns
from longee.formula.parsing import parse_formula, parse_sides
from longee.io.datafile import DataFile
from longee.io.source import tidy_name
from longee.options import choose, suggestion
from longee.panel.panel import days_since
from longee.simulate.trials.design import TrialDesign
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.document import Place
from longee_workflow.plans.language.hypotheses import Hypothesis
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.simulation import check_designs
from longee_workflow.plans.language.targets import MAIN_TARGET

# The reader's options that decide the names of the columns.
_LAYOUT = ("wide", "encoding", "delimiter", "header_row", "sheet")


def check_without_data(plan: Plan) -> None:
    for analysis in plan.analyses:
        _columns_by_place(plan, analysis, [])
    if plan.simulation is not None:
        check_designs(plan.document, plan.simulation, plan.analyses)
        _, design = next(plan.simulation.scenarios())
        if "function" not in design:
            for hypothesis in filter(_is_type_three, plan.simulation.hypotheses):
                table = TrialDesign(**design).draw(np.random.default_rng(0))
                options = plan.analysis(hypothesis.analysis).options
                with suppress(InputError):
                    table = chosen_rows(table, options, [])
                _check_term(plan, hypothesis, table)


def _is_type_three(hypothesis: Hypothesis) -> bool:
    return hypothesis.is_joint and "at" not in hypothesis.keys


def _check_term(plan: Plan, hypothesis: Hypothesis, table: pd.DataFrame) -> None:
    """Refuse a type III test of a term that the formula lacks, or that interacts with a number."""
    try:
        formula = parse_formula(plan.analysis(hypothesis.analysis).formula, table)
        rows = pd.DataFrame({name: plain(table[name]) for name in formula.terms.columns}).dropna()
        origins = date_origins(dict(rows))
        rows = days_since(rows, origins)
        design = Design.fit(formula.terms, rows, origins)[0]
    except InputError:
        return  # The analysis then fails, and says why.
    with plan.document.blaming((*hypothesis.place, "joint")):
        tested_term(AveragedDesign(design, rows), hypothesis.keys["joint"])


def check_columns(plan: Plan, path: Path) -> None:
    """Refuse a plan that names a column that the file lacks. What a column holds is for the fits."""
    assert plan.data is not None
    document = plan.document
    shared = plan.data.options
    data_places = {key: ("data", key) for key in shared}
    files: dict[str, DataFile] = {}
    for analysis in plan.analyses:
        options = plan.options_on_file(analysis)
        layout = {key: options[key] for key in _LAYOUT if key in options}
        if "wide" in layout and "time" in options:
            layout["time"] = options["time"]
        if repr(layout) not in files:
            with document.blaming(("data", "file"), {**data_places, **analysis.places}):
                files[repr(layout)] = arrange_file(load_file(path, layout), layout)
        file = files[repr(layout)]
        columns_by_place = _columns_by_place(plan, analysis, file.names)
        if analysis is plan.analyses[0]:
            columns_by_place["report", "arm"] = list(filter(None, [plan.report.arm]))
            columns_by_place["report", "baseline"] = list(plan.report.baseline or ())
            columns_by_place |= {("report", "labels", name): [name] for name in plan.report.labels}
        with document.blaming(analysis.place("subgroups")):
            for subgroup in analysis.subgroups:
                for name in subgroup_columns(subgroup, file.names):
                    file.find(name)
        for key, value in shared.items():
            with document.blaming(data_places[key]):
                columns_by_place[data_places[key]] = _option_columns(
                    "id" if key == "columns" else key, value, file.names
                )
        for place, columns in columns_by_place.items():
            with document.blaming(place):
                for name in columns:
                    file.find(name)
        for key in shared.keys() & {"id", "time"}:
            analysis_columns = columns_by_place.get(analysis.places.get(key, ()), [])
            if list(map(file.find, analysis_columns)) != list(
                map(file.find, columns_by_place[data_places[key]])
            ):
                raise document.error(
                    data_places[key],
                    f"The analysis {analysis.name!r} reads the file with its own `{key}`, which is "
                    f"not this one. Move the key to `common`.",
                )
    for hypothesis in filter(_is_type_three, plan.hypotheses):
        analysis = plan.analysis(hypothesis.analysis)
        assert analysis.model is not None
        try:
            options = plan.options_on_file(analysis)
            table = read_for_model(path, analysis.model.name, analysis.formula, options).table
        except InputError:
            continue
        _check_term(plan, hypothesis, table)


def is_condition(subgroup: str, names: list[str]) -> bool:
    """Whether a subgroup is a condition, and not one of the file's columns or a misspelling of one."""
    is_column = tidy_name(subgroup).casefold() in map(str.casefold, names)
    return not is_column and re.search(r"[<>=!(]|\bin\b", subgroup) is not None


def subgroup_columns(subgroup: str, names: list[str]) -> list[str]:
    if is_condition(subgroup, names):
        return list(condition_columns(subgroup, "subgroups"))
    return [subgroup]


def _columns_by_place(plan: Plan, analysis: Analysis, names: list[str]) -> dict[Place, list[str]]:
    """The columns that an analysis names, by their place in the plan. `names` are the file's columns."""
    columns_by_place = {}
    if analysis.model is not None:
        with plan.document.blaming(analysis.place("formula")):
            columns_by_place[analysis.place("formula")] = formula_columns(analysis.formula, {})
    for key, value in analysis.options.items():
        with plan.document.blaming(analysis.place(key)):
            columns_by_place[analysis.place(key)] = _option_columns(key, value, names)
    for fallback in analysis.fallbacks:
        columns_by_place |= _columns_by_place(plan, fallback, names)
    for hypothesis in plan.hypotheses:
        if hypothesis.analysis == analysis.name and hypothesis.target != MAIN_TARGET:
            _require_covariates(plan, hypothesis, analysis)
    return columns_by_place


def _require_covariates(plan: Plan, hypothesis: Hypothesis, analysis: Analysis) -> None:
    """Refuse a hypothesis that sets a column which the analysis's formula does not have."""
    keys = hypothesis.keys
    settings = {key: keys[key][0] for key in ("contrast", "versus") if key in keys}
    if "at" in keys:
        settings |= {"joint": [keys["joint"]], "at": keys["at"]}
    covariates = parse_sides(analysis.formula, "The formula")[1].columns
    spellings = {tidy_name(name).casefold() for name in covariates}
    for key, columns in settings.items():
        for column in columns:
            if tidy_name(column).casefold() not in spellings:
                raise plan.document.error(
                    (*hypothesis.place, key),
                    f"{column!r} is not a covariate of the analysis {analysis.name!r}. "
                    + suggestion(column, covariates),
                )


def _option_columns(key: str, value: Any, names: list[str]) -> list[str]:
    """The columns that one option's value names. `names` are the file's columns."""
    if key == "where":
        return [name for condition in value for name in condition_columns(condition, "where=")]
    if key == "impute":
        # It names a strategy, unless the file has such a column.
        if names and value.casefold() not in map(str.casefold, names):
            choose(key, value, get_args(Strategy))
        return []
    if key in READING:
        if key == "fill":
            return with_column_lists({"id": value}, names)["id"]
        return list(value) if key in ("levels", "text") else []
    if OPTIONS[key].kind is kinds.FORMULA:
        return formula_columns("y ~ 1", {key: value})[1:]
    mentioned: dict[str, str] = {}
    value = with_column_lists({key: value}, names)[key]
    OPTIONS[key].kind.respell_columns(value, lambda name: mentioned.setdefault(name, name))
    return list(mentioned)
