"""Files that record their columns' types: Parquet, Stata, SPSS and SAS."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from longee import limits
from longee.errors import InputError
from longee.io.source import ReadOptions, Source, refuse_beyond, tidy_name

_READSTAT_FUNCTIONS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def read_parquet(path: Path) -> Source:
    from pyarrow import parquet

    try:
        with path.open("rb") as file:
            about = parquet.read_metadata(file)
            groups = [about.row_group(number) for number in range(about.num_row_groups)]
            values = sum(g.column(n).num_values for g in groups for n in range(g.num_columns))
            refuse_beyond(limits.MAX_TABLE_CELLS, values, "cells")
            unpacked = sum(group.total_byte_size for group in groups)
            refuse_beyond(limits.MAX_FILE_BYTES, unpacked, "bytes once unpacked")
            # A long text that is stored once and repeated must not be written out for every row.
            schema = about.schema.to_arrow_schema()
            text = [one.name for one in schema if one.type in (pa.string(), pa.large_string())]
            table = parquet.ParquetFile(file, read_dictionary=text).read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"It is a damaged Parquet file: {error}") from error
    table = table.reset_index(drop=not any(table.index.names))
    source = _source(table, "Parquet")
    source.packed_text = frozenset(map(tidy_name, text))
    return source


def read_statistical(path: Path, kind: str, options: ReadOptions) -> Source:
    import pyreadstat

    read = getattr(pyreadstat, _READSTAT_FUNCTIONS[kind])
    try:
        about = read(str(path), metadataonly=True, encoding=options.encoding)[1]
        # A transport file does not state its rows, but it is never compressed.
        refuse_beyond(
            limits.MAX_TABLE_CELLS, (about.number_rows or 0) * about.number_columns, "cells"
        )
        table, about = read(str(path), encoding=options.encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise InputError(
            f"It cannot be read as a {kind} file: {error}. If it is sound, give its encoding=."
        ) from error
    source = _source(table, kind)
    source.value_labels = about.variable_value_labels if options.value_labels else {}
    return source


def _source(table: pd.DataFrame, kind: str) -> Source:
    if table.empty:
        raise InputError("It has no rows of data.")
    table = table.rename(columns=tidy_name).set_axis(pd.RangeIndex(1, len(table) + 1))
    return Source(table, kind)
