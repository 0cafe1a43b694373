"""Data frames saved by R, in .rds and .RData files. Nothing in them is run."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longee import limits
from longee.errors import InputError
from longee.io.code_pages import guess_code_page
from longee.io.encoding import check_encoding
from longee.io.source import ReadOptions, Source, refuse_beyond
from longee.io.typed_files import Clock, set_clocks, typed_source
from longee.options import listed, suggestion

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


@dataclass(frozen=True)
class _Classed:
    """An R object with a class, such as a factor, a date or a data frame."""

    values: Any
    attributes: Mapping[str, Any]

    def is_a(self, *classes: str) -> bool:
        return bool(set(classes) & set(self.attributes["class"]))


class _KeepClasses(dict[Any, Any]):
    """In place of rdata's constructors, which lose dates and value labels."""

    def get(self, key: object, default: Any = None) -> Any:
        return _Classed


def read_r(path: Path, options: ReadOptions, notes: list[str]) -> Source:
    name, frame = _choose_frame(_load(path, options.encoding), options.sheet)
    columns: dict[str, Any] = {}
    labels, clocks = {}, {}
    row_names = np.asarray(frame.attributes.get("row.names", []))
    if row_names.dtype.kind == "U" and not np.char.isdigit(row_names).all():
        columns["row_names"] = row_names
    if len(frame.values) < len(frame.attributes.get("names", ())):
        raise InputError("Several columns have one name. Rename all but one.")
    for key, column in frame.values.items():
        key, values = str(key), column.values if isinstance(column, _Classed) else column
        if not isinstance(values, np.ndarray) or values.ndim != 1:
            notes.append(f"Column {key!r} holds a list or a matrix, and was left out.")
            continue
        columns[key] = _vector(column)
        if isinstance(column, _Classed) and (clock := _clock(column)):
            clocks[key] = clock
        if isinstance(column, _Classed) and hasattr(column.attributes.get("labels"), "dims"):
            codes = column.attributes["labels"]
            labels[key] = dict(
                zip(codes.values.tolist(), codes[codes.dims[0]].values.tolist(), strict=True)
            )
    if len(set(map(len, columns.values()))) > 1:
        raise InputError("It is a damaged R file: its columns differ in length.")
    table = pd.DataFrame(columns)
    refuse_beyond(limits.MAX_TABLE_CELLS, table.size, "cells")
    source = typed_source(_decoded(table, notes), f"R, data frame {name!r}" if name else "R", notes)
    source.value_labels = labels if options.value_labels else {}
    set_clocks(source, clocks, options)
    return source


def _load(path: Path, encoding: str | None) -> Any:
    import rdata

    def within_limits(expand: Any) -> Any:
        # R stores 1:n as three numbers, so a tiny file can stand for a huge one.
        def checked(state: Any) -> Any:
            refuse_beyond(limits.MAX_TABLE_CELLS, int(state.value[0]), "cells")
            return expand(state)

        return checked

    compact = {
        name: within_limits(expand) if name.startswith(b"compact") else expand
        for name, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    encoding = encoding and check_encoding(encoding)
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(path.read_bytes(), altrep_constructor_dict=compact)
            return rdata.conversion.convert(
                parsed,
                _KeepClasses(),
                default_encoding=encoding or parsed.extra.encoding or "utf-8",
            )
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The parser has no error class of its own.
        raise InputError(
            f"It cannot be read as an R file ({error!r:.100}). Save just the data frame, with saveRDS."
        ) from error


def _choose_frame(content: Any, wanted: str | None) -> tuple[str, _Classed]:
    objects = content if isinstance(content, dict) else {"": content}
    frames = {
        str(name): one
        for name, one in objects.items()
        if isinstance(one, _Classed) and one.is_a("data.frame") and isinstance(one.values, dict)
    }
    if not frames:
        raise InputError("It is an R file that holds no data frame.")
    if wanted is not None and "" in frames:
        raise InputError("sheet= does not apply to an R file that is a single data frame.")
    if wanted is not None and wanted not in frames:
        raise InputError(f"There is no data frame {wanted!r}. {suggestion(wanted, frames)}")
    if wanted is None and len(frames) > 1:
        raise InputError(f"It has the data frames {listed(frames)}. Choose one with sheet=.")
    name = wanted or next(iter(frames))
    return name, frames[name]


def _vector(column: Any) -> Any:
    if not isinstance(column, _Classed):
        if not np.ma.is_masked(column):
            return np.asarray(column, np.int64 if column.dtype.kind == "i" else None)
        return column.astype(float).filled(np.nan)
    values = _vector(column.values)
    if column.is_a("factor"):
        levels = pd.Index(column.attributes["levels"], dtype=object)
        labels = pd.Series(levels).reindex(values - 1).to_numpy()
        return pd.Categorical(labels, levels.dropna().unique().tolist(), column.is_a("ordered"))
    if column.is_a("integer64"):
        whole = values.astype(np.float64).view(np.int64)
        absent = whole == np.iinfo(np.int64).min
        return pd.arrays.IntegerArray(whole, absent) if absent.any() else whole
    return values


def _clock(column: _Classed) -> Clock | None:
    if column.is_a("Date", "POSIXct"):
        return Clock(86400 if column.is_a("Date") else 1, "1970-01-01")
    if column.is_a("difftime"):
        return Clock(_SECONDS[str(column.attributes["units"][0])], None)
    return None


def _decoded(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Text whose encoding R did not record arrives as bytes."""
    held = {name: table[name] for name in table if table[name].dtype.kind == "O"}
    raw = {value for one in held.values() for value in one.unique() if isinstance(value, bytes)}
    if not raw:
        return table
    code_page = guess_code_page(sorted(raw), notes)
    texts = {value: value.decode(code_page) for value in raw}
    for name, column in held.items():
        table[name] = column.map(lambda value: texts.get(value, value))
    return table
