"""`read_table`: one reader for every kind of file that longee accepts."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from longee.errors import InputError
from longee.io.datafile import DataFile
from longee.io.source import ReadOptions, as_texts


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: str | Iterable[str] | None = None,
    id: str | Iterable[str] | None = None,
    time: str | None = None,
    wide: str | Iterable[str] | Mapping[str, str | Mapping[str, float]] = (),
    where: str | Iterable[str] | None = None,
    fill: str | Iterable[str] = (),
    levels: Mapping[str, str | Iterable[str | float]] | None = None,
    missing: str | float | Iterable[str | float] = (),
    text: str | Iterable[str] = (),
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a text, Excel, Parquet, Stata, SPSS, SAS, R or Dataset-JSON file as people save it.

    What the file settles is read, and what it leaves in doubt raises an `InputError` that names the
    option to give. The table's `attrs["notes"]` says what was skipped or decided.

    Parameters
    ----------
    path
        A local file, which may be compressed, or "-" for standard input. Its kind is found from its
        content.
    columns
        The columns to read, so that a fault in another does not matter. By default, all are read.
        In every argument, names match despite case and padding, and come back as they were asked
        for.
    id
        The column or columns of subjects, kept as written. Without it, every column of digits with
        leading zeros is kept as text.
    time
        The column of visit times, which keeps its numbers even if they have value labels. With
        `wide`, the name of the new column of times: by default "time".
    wide
        The prefix of columns that hold a visit each, as "score" for score0 and score_6.
        "score=week" makes the column score from week0 and week6, and
        {"score": {"before": 0, "after": 6}} from any columns, at the given times.
    where
        A condition on the rows to keep, as in "PARAMCD == 'ALT'", or several that must all hold. It
        cannot run Python.
    fill
        Columns whose empty cells take the value in the subject's other rows. An empty id takes the
        id above it.
    levels
        The levels of columns in order, as in {"arm": ["Placebo", "Drug"]}. The first is the
        reference, and may be given alone.
    missing
        Further marks of a missing value, such as -99 or "refused".
    text
        Columns of labels, which are kept as written and become categories.
    decimal
        The decimal mark, "." or ",". The other mark then sets off thousands.
    dates
        The order within dates: "day-first", "month-first" or "year-first".
    encoding
        The name of the text's encoding, such as "cp1250".
    delimiter
        What sets a text file's cells apart: one character, "tab" or "space".
    header_row
        The row with the columns' names, counting from 1.
    sheet
        The name of a workbook's sheet, or of a data frame in an .RData file.
    value_labels
        Whether a Stata, SPSS or R column in which every value has a label becomes categories.
        Otherwise it keeps its codes.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}.")
    options = ReadOptions.of(
        id=id,
        time=time,
        wide=wide,
        where=where,
        fill=fill,
        levels=levels,
        missing=missing,
        text=text,
        decimal=decimal,
        dates=dates,
        encoding=encoding,
        delimiter=delimiter,
        header_row=header_row,
        sheet=sheet,
        value_labels=value_labels,
    )
    file = DataFile.load(Path(path).expanduser(), options).arranged(options)
    table = file.table(None if columns is None else as_texts(columns))
    table.index = pd.RangeIndex(len(table))
    table.attrs["notes"] = file.notes
    doubts = file.source.model_notes
    table.attrs["column_notes"] = {
        name: doubts[file.find(name)] for name in table if file.find(name) in doubts
    }
    return table
