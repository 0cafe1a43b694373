"""A column of text as its distinct values, so that each is examined once."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa

from longee.errors import InputError
from longee.io.cell_bytes import CellBytes, chunks
from longee.io.source import RAW_TEXT, TEXT, as_typed

# What this version of pandas makes of text.
_INFERRED = pd.Series([""]).dtype


@dataclass(frozen=True)
class Distinct:
    """`texts` is labelled by code, and `codes` has each row's code."""

    name: str
    rows: pd.Index
    codes: np.ndarray
    texts: pd.Series

    @classmethod
    def of(cls, column: pd.Series) -> "Distinct":
        if column.dtype == object:
            column = column.map(as_typed, na_action="ignore")
        codes, texts = _factorized(column)
        tidy = pd.Series(texts).astype(TEXT).str.strip()
        if not all(CellBytes(one).joined().isascii() for one in chunks(pa.array(tidy.array))):
            tidy = tidy.str.normalize("NFC")
            tidy = tidy.str.replace("\xa0", " ")
        if tidy.str.startswith("=").any():
            # Exports write ="007" to keep a spreadsheet from dropping the zeros.
            tidy = tidy.str.replace(r'^="(.*)"$', r"\1", regex=True)
        return cls(str(column.name), column.index, codes, tidy)

    def only(self, wanted: Any) -> "Distinct":
        wanted = np.asarray(wanted, bool)
        return self if wanted.all() else replace(self, texts=self.texts[wanted])

    def spread(self, values: Any) -> pd.Series:
        """A value for each text, put in that text's rows. The other rows are missing."""
        places = np.full(self.codes.max(initial=0) + 2, -1, np.int32)
        places[self.texts.index] = np.arange(len(self.texts))
        is_arrow = (
            isinstance(values, pd.Series) and values.dtype == TEXT and _INFERRED.name == "str"
        )
        by_text = values.astype(_INFERRED) if is_arrow else pd.Series(np.asarray(values))
        picks = places[self.codes]
        if is_arrow:
            # Arrow's own take needs a third of the memory.
            held = pd.array(
                pa.array(by_text.array).take(pa.array(picks, mask=picks < 0)), _INFERRED
            )
        else:
            held = by_text.array.take(picks, allow_fill=True)
        return pd.Series(held, self.rows, name=self.name, copy=False)

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes + 1)[self.texts.index + 1]

    def share(self, which: np.ndarray) -> float:
        return float(self.counts[which].sum() / self.counts.sum())

    def first(self, which: np.ndarray) -> str:
        return str(self.texts[which].iloc[0])

    def refuse(self, which: np.ndarray, problem: str) -> NoReturn:
        row = self.rows[np.argmax(self.codes == self.texts.index[which][0])]
        raise InputError(f"Column {self.name!r} has {self.first(which)!r} in row {row}, {problem}")


def _factorized(column: pd.Series) -> tuple[np.ndarray, Any]:
    if column.dtype != RAW_TEXT or column.empty:
        return pd.factorize(column)
    # pandas would make several copies of the codes, each of twice the size.
    encoded = list(chunks(pa.array(column.array).dictionary_encode()))
    codes = np.concatenate([np.asarray(one.indices.fill_null(-1)) for one in encoded])
    return codes, pd.array(encoded[-1].dictionary, RAW_TEXT)
