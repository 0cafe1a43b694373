"""A column of text as its distinct values, so that each is examined once."""

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa

from longee.errors import InputError
from longee.io.cell_bytes import CellBytes, chunks
from longee.io.source import RAW_TEXT, TEXT, cell_text
from longee.privacy import private

# What this version of pandas makes of text.
_INFERRED = pd.Series([""]).dtype


@dataclass(frozen=True)
class Distinct:
    """A column's distinct `texts`, labelled by code, with each row's code in `codes`.

    In the methods, `which` has true or false for each text.
    """

    name: str
    rows: pd.Index
    codes: np.ndarray
    texts: pd.Series

    @classmethod
    def of(cls, column: pd.Series) -> "Distinct":
        if column.dtype == object:
            column = column.map(cell_text, na_action="ignore")
        codes, texts = _factorized(column)
        tidy = pd.Series(texts).astype(TEXT).str.strip()
        if not all(CellBytes(chunk).joined().isascii() for chunk in chunks(pa.array(tidy.array))):
            tidy = tidy.str.normalize("NFC")
            tidy = tidy.str.replace("\xa0", " ")
        if tidy.str.startswith("=").any():
            # Exports write ="007" to keep a spreadsheet from dropping the zeros.
            tidy = tidy.str.replace(r'^="(.*)"$', r"\1", regex=True)
        return cls(str(column.name), column.index, codes, tidy)

    def only(self, which: np.ndarray | pd.Series) -> "Distinct":
        which = np.asarray(which, bool)
        return self if which.all() else replace(self, texts=self.texts[which])

    def spread(self, values: np.ndarray | pd.Series) -> pd.Series:
        """The column that has each text's value in that text's rows, and is missing elsewhere."""
        places = np.full(self.codes.max(initial=0) + 2, -1, np.int32)
        places[self.texts.index] = np.arange(len(self.texts))
        picks = places[self.codes]
        if isinstance(values, pd.Series) and values.dtype == TEXT and _INFERRED.name == "str":
            by_text = values.astype(_INFERRED)
            # Arrow's own take needs a third of the memory.
            by_row = pd.array(
                pa.array(by_text.array).take(pa.array(picks, mask=picks < 0)), _INFERRED
            )
        else:
            by_row = pd.Series(np.asarray(values)).array.take(picks, allow_fill=True)
        return pd.Series(by_row, self.rows, name=self.name, copy=False)

    @property
    def counts(self) -> np.ndarray:
        """The number of rows with each text."""
        return np.bincount(self.codes + 1)[self.texts.index + 1]

    def share(self, which: np.ndarray) -> float:
        """The share of the texts' rows that have one of the marked texts."""
        return float(self.counts[which].sum() / self.counts.sum())

    def first(self, which: np.ndarray) -> str:
        return str(self.texts[which].iloc[0])

    def refuse(self, which: np.ndarray, problem: str) -> NoReturn:
        """Raise an error that shows the first of the marked texts, its row and the problem."""
        row = self.rows[np.argmax(self.codes == self.texts.index[which][0])]
        cell = private(repr(self.first(which)))
        raise InputError(f"Column {self.name!r} has {cell} in row {private(row)}, {problem}")


def _factorized(
    column: pd.Series,
) -> tuple[np.ndarray, pd.Index | pd.api.extensions.ExtensionArray]:
    if column.dtype != RAW_TEXT or column.empty:
        return pd.factorize(column)
    # pandas would make several copies of the codes, each of twice the size.
    encoded = list(chunks(pa.array(column.array).dictionary_encode()))
    codes = np.concatenate([np.asarray(chunk.indices.fill_null(-1)) for chunk in encoded])
    return codes, pd.array(encoded[-1].dictionary, RAW_TEXT)
