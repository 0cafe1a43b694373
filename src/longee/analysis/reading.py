"""From a file and an analysis's options to the table that it needs."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from longee.analysis.columns import column_list, formula_columns, with_column_lists
from longee.analysis.definitions import OPTIONS, READING
from longee.analysis.models import parse_options
from longee.errors import InputError
from longee.io.datafile import DataFile
from longee.io.source import ReadOptions

# CDISC's names for the column that says what a row measures.
PARAMETER_COLUMNS = r"PARAMCD|[A-Z]{2}TESTCD"


def load_file(path: Path, options: Mapping[str, Any]) -> DataFile:
    return DataFile.load(path, _read_options(options))


def arrange_file(file: DataFile, options: Mapping[str, Any]) -> DataFile:
    """The file with the reading options applied, and with lists of columns in id= and fill= split."""
    read_options = _read_options(options)
    id, fill = (
        tuple(column_list(names, file.names)) for names in (read_options.id, read_options.fill)
    )
    return file.arranged(replace(read_options, id=id, fill=fill))


def _read_options(options: Mapping[str, Any]) -> ReadOptions:
    keywords = options.keys() & {*READING, "id", "time"}
    return ReadOptions.of(**{key: OPTIONS[key].parse(key, options[key]) for key in keywords})


def readable_columns(file: DataFile, names: Iterable[str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """A table of the named columns that can be read, and for each that cannot, the reason."""
    columns = {}
    problems = {}
    for name in names:
        try:
            columns[name] = file.column(name).array
        except InputError as error:
            problems[name] = str(error)
    return pd.DataFrame(columns, index=file.source.cells.index, copy=False), problems


@dataclass(frozen=True, kw_only=True)
class ModelInput:
    """The table that an analysis needs, with its options and the notes on reading the file.

    `options` are parsed, leave out those for reading the file, and spell the columns as `table`
    does. `respell` gives that spelling of any other name for a column. `file` has the other columns.
    """

    table: pd.DataFrame
    options: dict[str, Any]
    notes: list[str]
    respell: Callable[[str], str]
    file: DataFile


def read_for_model(path: Path, model: str, formula: str, options: Mapping[str, Any]) -> ModelInput:
    """Read the columns that the analysis uses.

    A column takes the spelling that the formulas give it, whatever the file and the options have.
    """
    parsed = parse_options(model, options)
    in_formulas = formula_columns(formula, parsed)
    file = arrange_file(load_file(path, parsed), parsed)
    spellings: dict[str, str] = {}

    def respell(name: str) -> str:
        return spellings.setdefault(file.find(name), name)

    for name in in_formulas:
        if respell(name) != name:
            raise InputError(
                f"One column is written as both {respell(name)!r} and {name!r}. Use one."
            )
    values = {
        keyword: OPTIONS[keyword].kind.respell_columns(value, respell)
        for keyword, value in with_column_lists(parsed, file.names).items()
        if keyword not in READING
    }
    table = file.table(spellings.values())
    unused = [name for name in file.names if name not in spellings]
    notes = file.notes + _pooled_parameters(file, unused)
    if "time" in values and table.duplicated([*values["id"], values["time"]]).any():
        # The estimator's warning names the column that tells repeated visits apart.
        unused_columns = readable_columns(
            file.without_notes(), [name for name in unused if name not in table]
        )[0]
        table = table.assign(**{name: column.array for name, column in unused_columns.items()})
    return ModelInput(table=table, options=values, notes=notes, respell=respell, file=file)


def _pooled_parameters(file: DataFile, unused: list[str]) -> list[str]:
    """A note for each unused column, such as PARAMCD, that shows the model to pool several parameters.

    Parameters measured at different times leave no repeated visits for the estimator to warn of.
    """
    names = [name for name in unused if re.fullmatch(PARAMETER_COLUMNS, name, re.IGNORECASE)]
    notes = []
    for name, column in readable_columns(file.without_notes(), names)[0].items():
        codes = column.dropna().unique().tolist()
        if len(codes) > 1:
            notes.append(
                f"Column {name!r} has {len(codes)} parameters, and the model pools them. To fit one, "
                f"give where={f'{name} == {codes[0]!r}'!r}."
            )
    return notes
