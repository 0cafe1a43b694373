"""Preparing a data set: building its stand-in, or validating the real file that replaces it."""

from pathlib import Path

import numpy as np
import pandas as pd

from longee.columns import binary, numbers, require_columns
from longee.errors import InputError
from longee.output.atomic import write_atomically
from longee_workflow.declare import READER, Column, Dataset, load
from longee_workflow.pipeline.streams import stream


def prepare(dataset: Dataset, seed: int, real_file: Path | None, output: Path) -> None:
    kind: str
    if real_file is None:
        assert dataset.make is not None
        table = load(dataset.make)(stream(seed, f"data/{dataset.name}"))
        kind = dataset.made_kind
    else:
        names = [column.name for column in dataset.columns]
        table = load(READER)(real_file, columns=names, id=names[0])
        kind = "real"
    try:
        table = validated(table, dataset)
    except InputError as error:
        raise InputError(f"{dataset.filename or dataset.name}: {error}") from error
    write_atomically(output, table.assign(source=kind).to_csv(index=False, lineterminator="\n"))


def validated(table: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """The declared columns, checked, and sorted by the first two."""
    names = [column.name for column in dataset.columns]
    require_columns(table, names, "The data set's description")
    table = pd.DataFrame({one.name: _checked(table[one.name], one) for one in dataset.columns})
    repeated = table.duplicated(names[:2]).to_numpy()
    _refuse(repeated, table[names[1]], f"{names[1]!r} must not repeat within {names[0]!r}")
    return table.sort_values(names[:2], ignore_index=True)


def _checked(given: pd.Series, column: Column) -> pd.Series:
    name = column.name
    values = given
    if not column.may_be_empty:
        _refuse(given.isna().to_numpy(), given, f"Column {name!r} must not be empty")
    if column.kind != "label":
        floats = binary(given, name)[0] if column.kind == "binary" else numbers(given, name)
        _refuse(np.isinf(floats), given, f"Column {name!r} must be finite")
        filled = np.nan_to_num(floats)
        if column.kind == "binary":
            _refuse(~np.isin(filled, (0, 1)), given, f"Column {name!r} must be 0 or 1")
        if column.kind == "count":
            _refuse((filled < 0) | (filled % 1 != 0), given, f"Column {name!r} must be a count")
        values = pd.Series(floats, index=given.index)
        if (filled % 1 == 0).all():
            values = values.astype("Int64")
    for needed in column.includes:
        if not (values == needed).any():
            raise InputError(f"Column {name!r} must include the value {needed!r}.")
    return values


def _refuse(bad: np.ndarray, values: pd.Series, rule: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise InputError(f"{rule}, but data row {row + 1} has {values.iloc[row]}.")
