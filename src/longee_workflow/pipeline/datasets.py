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
    """Write a data set as a checked CSV file, from its `real_file` or, without one, from its maker."""
    kind: str
    if real_file is None:
        assert dataset.make is not None
        table = load(dataset.make)(stream(seed, f"data/{dataset.name}"))
        kind = dataset.default_kind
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
    table = pd.DataFrame(
        {column.name: _checked_column(table[column.name], column) for column in dataset.columns}
    )
    repeated = table.duplicated(names[:2]).to_numpy()
    _refuse_bad_rows(repeated, table[names[1]], f"{names[1]!r} must not repeat within {names[0]!r}")
    return table.sort_values(names[:2], ignore_index=True)


def _checked_column(raw: pd.Series, column: Column) -> pd.Series:
    """A column's values, checked against its declaration. Whole numbers become integers."""
    name = column.name
    values = raw
    if not column.may_be_empty:
        _refuse_bad_rows(raw.isna().to_numpy(), raw, f"Column {name!r} must not be empty")
    if column.kind != "label":
        floats = binary(raw, name)[0] if column.kind == "binary" else numbers(raw, name)
        _refuse_bad_rows(np.isinf(floats), raw, f"Column {name!r} must be finite")
        filled = np.nan_to_num(floats)
        if column.kind == "binary":
            _refuse_bad_rows(~np.isin(filled, (0, 1)), raw, f"Column {name!r} must be 0 or 1")
        if column.kind == "count":
            _refuse_bad_rows(
                (filled < 0) | (filled % 1 != 0), raw, f"Column {name!r} must be a count"
            )
        values = pd.Series(floats, index=raw.index)
        if (filled % 1 == 0).all():
            values = values.astype("Int64")
    for needed in column.includes:
        if not (values == needed).any():
            raise InputError(f"Column {name!r} must include the value {needed!r}.")
    return values


def _refuse_bad_rows(is_bad: np.ndarray, values: pd.Series, rule: str) -> None:
    """Raise an error that states the `rule` and names the first bad row, if there is any."""
    if is_bad.any():
        row = int(is_bad.argmax())
        raise InputError(f"{rule}, but data row {row + 1} has {values.iloc[row]}.")
