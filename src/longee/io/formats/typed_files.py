"""Files that record their columns' types: Parquet, Stata, SPSS and SAS."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from longee import limits
from longee.columns import in_double_precision
from longee.errors import InputError
from longee.io.formats.code_pages import guess_code_page
from longee.io.formats.encoding import check_encoding
from longee.io.source import RawTable, ReadOptions, labels_by_name, refuse_beyond, tidy_name
from longee.privacy import private


class Clock(NamedTuple):
    """How numbers stand for time: in units of so many `seconds` since `origin`, or as durations.

    `origin` is None for durations.
    """

    seconds: float
    origin: str | None


_DAY = 86400
# The display formats that mark dates and durations, without their widths.
_SAS_CLOCKS = {
    r"DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM|(E|B|IS)8601D[TNZ]": Clock(1, "1960-01-01"),
    r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|MONYY|YYMON|NLDATE|(E|B|IS)8601DA": Clock(
        _DAY, "1960-01-01"
    ),
    r"TIME|TIMEAMPM|TOD|HHMM|(E|B|IS)8601TM": Clock(1, None),
}
_SPSS_CLOCKS = {
    r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR": Clock(1, "1582-10-14"),
    r"[DM]?TIME": Clock(1, None),
}
_STATA_CLOCKS = {
    r"%-?t[cC]H[H:MS.s]*": Clock(0.001, None),
    r"%-?t[cC].*": Clock(0.001, "1960-01-01"),
    r"%-?t?d.*": Clock(_DAY, "1960-01-01"),
}
_PROGRAMS = {
    "Stata": ("read_dta", _STATA_CLOCKS),
    "SPSS": ("read_sav", _SPSS_CLOCKS),
    "SPSS portable": ("read_por", _SPSS_CLOCKS),
    "SAS": ("read_sas7bdat", _SAS_CLOCKS),
    "SAS transport": ("read_xport", _SAS_CLOCKS),
}
_FIRST_DATE = np.datetime64("0001-01-01", "s")
_LAST_DATE = np.datetime64("9999-12-31T23:59:59")


def read_parquet(path: Path, notes: list[str]) -> RawTable:
    from pyarrow import parquet

    try:
        with path.open("rb") as file:
            metadata = parquet.read_metadata(file)
            groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
            values = sum(
                group.column(n).num_values for group in groups for n in range(group.num_columns)
            )
            refuse_beyond(limits.MAX_TABLE_CELLS, values, "cells")
            unpacked = sum(group.total_byte_size for group in groups)
            refuse_beyond(limits.MAX_FILE_BYTES, unpacked, "bytes once unpacked")
            # A long text that is stored once and repeated must not be written out for every row.
            schema = metadata.schema.to_arrow_schema()
            text = [
                field.name for field in schema if field.type in (pa.string(), pa.large_string())
            ]
            stored = parquet.ParquetFile(file, read_dictionary=text).read()
            table = stored.to_pandas(date_as_object=False)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"It is a damaged Parquet file: {private(error)}") from error
    source = typed_source(table.reset_index(drop=not any(table.index.names)), "Parquet", notes)
    for place, (_, column) in enumerate(list(source.cells.items())):
        if (doubles := in_double_precision(column)) is not column:
            source.cells.isetitem(place, doubles)
    source.packed_text = frozenset(map(tidy_name, text))
    for name, column in list(source.cells.items()):
        if column.dtype.kind == "M":
            seconds = column.to_numpy("datetime64[s]")
            if ((seconds < _FIRST_DATE) | (seconds > _LAST_DATE)).any():
                source.cells[name] = (seconds - np.datetime64(0, "s")) / np.timedelta64(1, "D")
                set_clocks(source, {name: Clock(_DAY, "1970-01-01")}, ReadOptions())
    return source


def read_statistical(path: Path, kind: str, options: ReadOptions, notes: list[str]) -> RawTable:
    import pyreadstat

    function, formats = _PROGRAMS[kind]
    failures = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError)

    def read(encoding: str | None) -> tuple[pd.DataFrame, Any]:
        # pyreadstat's own dates overflow, and its durations wrap around at 24 hours.
        settings: dict[str, Any] = {"disable_datetime_conversion": True}
        if encoding is not None:
            settings["encoding"] = _iconv_name(encoding)
        metadata = getattr(pyreadstat, function)(str(path), metadataonly=True, **settings)[1]
        # Transport and portable files do not state their rows, but they are never compressed.
        refuse_beyond(
            limits.MAX_TABLE_CELLS, (metadata.number_rows or 0) * metadata.number_columns, "cells"
        )
        return getattr(pyreadstat, function)(str(path), **settings)

    try:
        try:
            table, metadata = read(options.encoding)
        except failures:
            if options.encoding is not None or kind == "SPSS portable":
                raise
            # Every byte is a character of Latin-1, so that reading gives the bytes to judge by.
            texts = (text.encode("latin-1", "ignore") for text in _texts(*read("latin-1")))
            table, metadata = read(guess_code_page(texts, notes))
    except failures as error:
        hint = "" if kind == "SPSS portable" else " If it is sound, give its encoding=."
        raise InputError(f"It cannot be read as a {kind} file: {private(error)}.{hint}") from error
    source = typed_source(table, kind, notes)
    source.column_labels = labels_by_name(metadata.column_names, metadata.column_labels)
    source.value_labels = metadata.variable_value_labels if options.value_labels else {}
    clocks = {
        name: clock
        for name, display_format in metadata.original_variable_types.items()
        for pattern, clock in reversed(formats.items())
        if re.fullmatch(
            rf"(?:{pattern})[\d.]*", str(display_format), 0 if kind == "Stata" else re.I
        )
    }
    set_clocks(source, clocks, options)
    for written, stored_type in metadata.readstat_variable_types.items():
        # pyreadstat returns Stata's floats as doubles, with the digits that single precision adds.
        if stored_type == "float" and written not in clocks:
            place = metadata.column_names.index(written)
            singles = source.cells.iloc[:, place].astype(np.float32)
            source.cells.isetitem(place, in_double_precision(singles))
    return source


def _iconv_name(encoding: str) -> str:
    """The encoding's name as iconv spells it, since pyreadstat converts with iconv."""
    try:
        name = check_encoding(encoding)
    except InputError:
        return encoding
    renamed = {"utf-8-sig": "utf-8", "mac-roman": "macintosh"}.get(name, name)
    return renamed.replace("iso8859", "iso-8859").replace("euc_", "euc-").upper()


def _texts(table: pd.DataFrame, metadata: Any) -> Iterator[str]:
    """All the text in a file: its names, labels and cells."""
    yield from metadata.column_names
    for labels in metadata.variable_value_labels.values():
        yield from labels.values()
    for _, column in table.items():
        if column.dtype.kind == "O":
            yield from map(str, column.dropna().unique())
    yield from filter(None, [*metadata.column_labels, metadata.file_label])


def set_clocks(source: RawTable, clocks: Mapping[str, Clock], options: ReadOptions) -> None:
    """Turn columns of numbers into dates and durations. An impossible date leaves its column alone."""
    codes = pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce")
    for written, clock in clocks.items():
        name = tidy_name(written)
        column = source.cells[name]
        if not isinstance(column, pd.Series) or pd.api.types.infer_dtype(column) == "string":
            continue
        seconds = pd.to_numeric(column.mask(column.isin(codes))).to_numpy(float) * clock.seconds
        origin = np.datetime64(clock.origin or "5000-01-01", "s")
        low, high = ((end - origin).astype(float) for end in (_FIRST_DATE, _LAST_DATE))
        beyond = (seconds < low) | (seconds > high)
        if beyond.any():
            unit = {1: "seconds", _DAY: "days", 0.001: "milliseconds"}.get(clock.seconds, "units")
            source.column_notes[name] = (
                f"Column {name!r} is marked as {'dates' if clock.origin else 'durations'}, but "
                f"{private(format(column[beyond].iloc[0], '.15g'))} {unit} in row "
                f"{private(column.index[beyond][0])} is out of range. The column keeps its numbers."
            )
            continue
        elapsed = np.round(seconds * 1e6).astype("timedelta64[us]")
        source.cells[name] = origin + elapsed if clock.origin else elapsed
        if not clock.origin:
            source.column_notes[name] = durations_note(name)


def durations_note(name: str) -> str:
    return f"Column {name!r} holds durations, which a model counts in days."


def typed_source(table: pd.DataFrame, kind: str, notes: list[str]) -> RawTable:
    """The raw table of a file that records its columns' types, with rows numbered from 1."""
    if table.empty:
        raise InputError("It has no rows of data.")
    table = table.rename(columns=tidy_name).set_axis(pd.RangeIndex(1, len(table) + 1))
    return RawTable(table, kind, notes, stored_text=frozenset(table.columns))
