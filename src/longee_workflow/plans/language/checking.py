"""The checks of a plan that need pandas or the file, all before any job starts."""

from pathlib import Path
from typing import Any, get_args

from longee.analysis import kinds
from longee.analysis.columns import formula_columns, with_column_lists
from longee.analysis.definitions import OPTIONS, READING
from longee.analysis.reading import arrange_file, load_file
from longee.choices import (
    Strategy,
)
from longee.formula.conditions import condition_columns
from longee.io.datafile import DataFile
from longee.options import choose
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.document import Place
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.simulation import check_designs

# The reader's options that decide the names of the columns.
_LAYOUT = ("wide", "encoding", "delimiter", "header_row", "sheet")


def check_without_data(plan: Plan) -> None:
    for analysis in plan.analyses:
        _columns_by_place(plan, analysis, [])
    if plan.simulation is not None:
        check_designs(plan.document, plan.simulation, plan.analyses)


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


def _columns_by_place(plan: Plan, analysis: Analysis, names: list[str]) -> dict[Place, list[str]]:
    """The columns that an analysis names, by their place in the plan. `names` are the file's columns."""
    columns_by_place = {}
    if analysis.model is not None:
        with plan.document.blaming(analysis.place("formula")):
            columns_by_place[analysis.place("formula")] = formula_columns(analysis.formula, {})
    for key, value in analysis.options.items():
        with plan.document.blaming(analysis.place(key)):
            columns_by_place[analysis.place(key)] = _option_columns(key, value, names)
    return columns_by_place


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
