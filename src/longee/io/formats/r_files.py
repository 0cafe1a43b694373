"""Data frames saved by R, in .rds and .RData files."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from rdata.parser import RObject, RObjectType

from longee import limits
from longee.errors import InputError
from longee.io.formats.code_pages import guess_code_page
from longee.io.formats.encoding import check_encoding
from longee.io.formats.r_objects import Strings, attributes, parse, strings, tagged
from longee.io.formats.typed_files import Clock, set_clocks, typed_source
from longee.io.source import (
    RAW_TEXT,
    RawTable,
    ReadOptions,
    labels_by_name,
    refuse_beyond,
    tidy_name,
)
from longee.options import listed, suggestion
from longee.privacy import private

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.CPLX, RObjectType.STR)


@dataclass
class _Decoder:
    """Decodes R's strings. Text that R did not mark takes the first of `encodings` that fits.

    `undecoded` collects the strings that no encoding fitted.
    """

    encodings: list[str]
    undecoded: set[bytes] = field(default_factory=set)

    def column(self, vector: Strings) -> pa.Array:
        if self.encodings[0] == "utf-8" and not vector.is_latin.any():
            with suppress(pa.ArrowInvalid):
                return vector.raw.cast(pa.string())
        encoded = vector.raw.dictionary_encode()
        distinct = encoded.dictionary.to_pylist()
        # The same bytes may be marked in one element and not in another.
        codes, keys = pd.factorize(2 * np.asarray(encoded.indices.fill_null(-1)) + vector.is_latin)
        texts = [None if key < 0 else self._text(distinct[key // 2], key % 2) for key in keys]
        return pa.array(texts, pa.string()).take(codes)

    def texts(self, vector: RObject | None) -> list[Any]:
        is_text = vector is not None and vector.info.type is RObjectType.STR
        return self.column(strings(vector)).to_pylist() if vector and is_text else []

    def _text(self, raw: bytes, is_latin: bool) -> str:
        # R takes its mark of Latin-1 to mean the Windows code page.
        for encoding in ("cp1252", "latin-1") if is_latin else (*self.encodings, "utf-8"):
            with suppress(UnicodeError, LookupError):
                return raw.decode(encoding)
        self.undecoded.add(raw)
        return raw.decode("latin-1")


def read_r(path: Path, options: ReadOptions, notes: list[str]) -> RawTable:
    saved, native = parse(path)
    stated = options.encoding and check_encoding(options.encoding)
    decoder = _Decoder([stated or (native or "utf-8").lower()])
    try:
        source = _raw_table(saved, decoder, options)
        if decoder.undecoded and stated:
            raise InputError(f"It is not valid {stated}. Give its encoding=.")
        if decoder.undecoded:
            decoder.encodings += ["utf-8", guess_code_page(sorted(decoder.undecoded), notes)]
            source = _raw_table(saved, decoder, options)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"It is a damaged R file ({private(format(repr(error), '.100'))})."
        ) from error
    notes += source.notes
    source.notes = notes
    return source


def _raw_table(saved: RObject, decoder: _Decoder, options: ReadOptions) -> RawTable:
    name, frame = _choose_frame(dict(_frames(saved, decoder)), options.sheet)
    r_attributes = attributes(frame)
    columns = []
    notes = []
    labels = {}
    column_labels = {}
    clocks = {}
    row_names = decoder.texts(r_attributes.get("row.names"))
    if not all(str(row_name).isdigit() for row_name in row_names):
        columns.append(pd.Series(row_names, dtype=RAW_TEXT, name="row_names"))
    for key, column in zip(decoder.texts(r_attributes.get("names")), frame.value, strict=True):
        r_attributes = attributes(column)
        shape = r_attributes["dim"].value if "dim" in r_attributes else []
        if column.info.type not in _VECTORS or np.prod(shape[1:]) != 1:
            notes.append(f"Column {key!r} holds a list or a matrix, and was left out.")
            continue
        columns.append(pd.Series(_vector(column, decoder), name=str(key), copy=False))
        refuse_beyond(limits.MAX_TABLE_CELLS, len(columns) * len(columns[-1]), "cells")
        column_labels[key] = next(iter(decoder.texts(r_attributes.get("label"))), None)
        if clock := _clock(r_attributes, decoder):
            clocks[key] = clock
        if "labels" in r_attributes and (
            words := decoder.texts(attributes(r_attributes["labels"]).get("names"))
        ):
            codes = _vector(r_attributes["labels"], decoder).tolist()
            labels[tidy_name(key)] = dict(zip(codes, words, strict=True))
    if len(set(map(len, columns))) > 1:
        raise InputError("It is a damaged R file: its columns differ in length.")
    table = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    source = typed_source(table, f"R, data frame {name!r}" if name else "R", notes)
    source.value_labels = labels if options.value_labels else {}
    source.column_labels = labels_by_name(column_labels, column_labels.values())
    set_clocks(source, clocks, options)
    return source


def _frames(saved: RObject, decoder: _Decoder) -> Iterator[tuple[str, RObject]]:
    """The saved data frame, or the data frames in a saved workspace or named list, with their names."""

    def is_frame(r_object: RObject) -> bool:
        is_list = r_object.info.type is RObjectType.VEC
        return is_list and "data.frame" in decoder.texts(attributes(r_object).get("class"))

    if is_frame(saved):
        objects = [("", saved)]
    elif saved.info.type is RObjectType.VEC:
        names = decoder.texts(attributes(saved).get("names"))
        objects = list(zip(names, saved.value, strict=False))
    else:
        objects = [(decoder.column(name)[0].as_py(), r_object) for name, r_object in tagged(saved)]
    return ((name, r_object) for name, r_object in objects if is_frame(r_object))


def _choose_frame(frames: dict[str, RObject], sheet: str | None) -> tuple[str, RObject]:
    if not frames:
        raise InputError("It is an R file that holds no data frame.")
    if sheet is not None and "" in frames:
        raise InputError("sheet= does not apply to an R file that is a single data frame.")
    if sheet is not None and sheet not in frames:
        raise InputError(f"There is no data frame {sheet!r}. {suggestion(sheet, frames)}")
    if sheet is None and len(frames) > 1:
        raise InputError(f"It has the data frames {listed(frames)}. Choose one with sheet=.")
    name = sheet or next(iter(frames))
    return name, frames[name]


def _vector(column: RObject, decoder: _Decoder) -> Any:
    """The values of an R vector. Text stays in Arrow, and is typed only if its column is asked for."""
    r_attributes = attributes(column)
    values = column.value
    classes = decoder.texts(r_attributes.get("class"))
    if column.info.type is RObjectType.STR:
        values = pd.array(decoder.column(strings(column)), RAW_TEXT)
    elif "integer64" in classes:
        whole = values.astype(np.float64).view(np.int64)
        absent = whole == np.iinfo(np.int64).min
        return pd.arrays.IntegerArray(whole, absent) if absent.any() else whole
    elif np.ma.is_masked(values):
        values = values.astype(float).filled(np.nan)
    elif values.dtype.kind == "f":
        # R's NA is a signalling NaN, which makes NumPy warn at each sum or product.
        values = np.where(np.isnan(values), np.nan, values)
    else:
        values = np.asarray(values, np.int64 if values.dtype.kind == "i" else None)
    if "factor" in classes:
        levels = pd.Index(decoder.texts(r_attributes["levels"]), dtype=object)
        labels = pd.Series(levels).reindex(values - 1).to_numpy()
        return pd.Categorical(labels, levels.dropna().unique().tolist(), "ordered" in classes)
    # haven keeps the values that SPSS declares missing, and lists them beside the column.
    series = pd.Series(values, copy=False)
    if "na_values" in r_attributes:
        series = series.mask(series.isin(_vector(r_attributes["na_values"], decoder).tolist()))
    if "na_range" in r_attributes:
        series = series.mask(
            series.between(*_vector(r_attributes["na_range"], decoder)).fillna(False)
        )
    return series.array if series.dtype == RAW_TEXT else series.to_numpy()


def _clock(r_attributes: dict[str, RObject], decoder: _Decoder) -> Clock | None:
    classes = decoder.texts(r_attributes.get("class"))
    if "Date" in classes or "POSIXct" in classes:
        return Clock(86400 if "Date" in classes else 1, "1970-01-01")
    if "difftime" in classes:
        return Clock(_SECONDS[decoder.texts(r_attributes["units"])[0]], None)
    return None
