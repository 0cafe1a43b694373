"""From a command's flags to the table and the keywords that an estimator takes."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from longee.cli.flags import PANEL, READING, Flag, parsed, spelling, split_list
from longee.errors import InputError
from longee.formula.safety import safe_columns
from longee.io.datafile import DataFile
from longee.io.source import ReadOptions, tidy_name
from longee.io.values.labels import level_spelt

# CDISC's names for the column that says what a row measures.
PARAMETER_COLUMNS = r"PARAMCD|[A-Z]{2}TESTCD"


def load_file(path: Path, given: Mapping[str, Any]) -> DataFile:
    return DataFile.load(path, _read_options(given))


def arranged(file: DataFile, given: Mapping[str, Any]) -> DataFile:
    options = _read_options(given)
    id, fill = (tuple(_column_list(names, file.names)) for names in (options.id, options.fill))
    return file.arranged(replace(options, id=id, fill=fill))


def _read_options(given: Mapping[str, Any]) -> ReadOptions:
    flags = READING | PANEL
    return ReadOptions.of(**{k: parsed(k, flags[k], v) for k, v in given.items() if k in flags})


def _column_list(given: Iterable[str], names: Iterable[str]) -> list[str]:
    """Names set apart by commas, unless the whole is the name of a column."""
    known = {name.casefold() for name in names}
    lists = ([text] if tidy_name(text).casefold() in known else split_list(text) for text in given)
    return list(dict.fromkeys(name for names in lists for name in names))


def readable_columns(file: DataFile, names: Iterable[str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """Those that can be read, and the reason for each of the others."""
    columns, problems = {}, {}
    for name in names:
        try:
            columns[name] = file.column(name).array
        except InputError as error:
            problems[name] = str(error)
    return pd.DataFrame(columns, index=file.source.cells.index, copy=False), problems


@dataclass(frozen=True, kw_only=True)
class ModelInput:
    """`values` has each flag but the reader's, in the form that the library takes."""

    table: pd.DataFrame
    values: dict[str, Any]
    notes: list[str]


def read_for_model(
    path: Path, formula: str, given: Mapping[str, Any], flags: Mapping[str, Flag]
) -> ModelInput:
    """Read the columns that the model uses.

    A column takes the spelling that the formulas give it, whatever the file and the flags have.
    """
    values = {k: parsed(k, flags[k], v) for k, v in given.items() if k not in READING}
    in_formulas = list(safe_columns(formula, "The formula"))
    for keyword, value in values.items():
        if flags[keyword].role == "formula":
            names = safe_columns(value, spelling(keyword))
            # In the model for pairs of visits, `lag` is the time between them and no column.
            in_formulas += [name for name in names if (keyword, name) != ("lag_formula", "lag")]
    file = arranged(load_file(path, given), given)
    spellings: dict[str, str] = {}

    def spelt(name: str) -> str:
        return spellings.setdefault(file.find(name), name)

    for name in in_formulas:
        if spelt(name) != name:
            raise InputError(
                f"One column is written as both {spelt(name)!r} and {name!r}. Use one."
            )
    for keyword, value in values.items():
        role = flags[keyword].role
        if role == "by-column":
            values[keyword] = {
                spelt(name): list(map(spelt, one)) if isinstance(one, list) else one
                for name, one in value.items()
            }
        elif role == "settings":
            values[keyword] = [{spelt(name): one[name] for name in one} for one in value]
        elif role == "columns":
            values[keyword] = list(dict.fromkeys(map(spelt, _column_list(value, file.names))))
        elif role == "by-level" and isinstance(value, dict):
            values[keyword] = {spelt(name): _by_levels(file, name, value[name]) for name in value}
        elif role in ("column", "rate", "by-level") and isinstance(value, str):
            values[keyword] = spelt(value)
    table = file.table(spellings.values())
    unused = [name for name in file.names if name not in spellings]
    notes = file.notes + _pooled_parameters(file, unused)
    if "time" in values and table.duplicated([*values["id"], values["time"]]).any():
        # The estimator's warning names the column that tells repeated visits apart.
        others = readable_columns(file.aside(), [name for name in unused if name not in table])[0]
        table = table.assign(**{name: column.array for name, column in others.items()})
    for keyword in values.keys() & {"id", "cluster"}:
        if len(values[keyword]) == 1:
            values[keyword] = values[keyword][0]
    return ModelInput(table=table, values=values, notes=notes)


def _by_levels(file: DataFile, name: str, values: Mapping[str, float]) -> dict[object, float]:
    """The values under the levels as the column holds them."""
    levels = list(file.table([name])[name].dropna().unique())
    return {level_spelt(text, levels): value for text, value in values.items()}


def _pooled_parameters(file: DataFile, unused: list[str]) -> list[str]:
    """Parameters measured at different times leave no repeated visits to warn of."""
    names = [name for name in unused if re.fullmatch(PARAMETER_COLUMNS, name, re.IGNORECASE)]
    notes = []
    for name, column in readable_columns(file.aside(), names)[0].items():
        if len(codes := column.dropna().unique().tolist()) > 1:
            notes.append(
                f"Column {name!r} has {len(codes)} parameters, and the model pools them. To fit one, "
                f"give where={f'{name} == {codes[0]!r}'!r}."
            )
    return notes
