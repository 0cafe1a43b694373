"""Giving each column its type, and refusing those that can be read in two ways."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from longee.errors import InputError
from longee.io import dates, numerals
from longee.io.grid import TEXT
from longee.io.source import ReadOptions, Source
from longee.panel.columns import FALSE_WORDS, TRUE_WORDS

_BLANK = ("", ".")
_MISSING = (
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "<NA>",
    "NaN",
    "nan",
    "NaT",
    "NULL",
    "null",
    "#NULL!",
    "\\N",
)
_MOST_LEVELS_OF_A_FACTOR = 20


@dataclass(frozen=True)
class _Distinct:
    """A column of text as its distinct values, labelled by code, and each row's code."""

    name: str
    rows: pd.Index
    codes: np.ndarray
    texts: pd.Series

    @classmethod
    def of(cls, column: pd.Series) -> "_Distinct":
        codes, texts = pd.factorize(column)
        tidy = pd.Series(texts).astype(TEXT).str.strip()
        if not numerals.matches(tidy, "[ -~]*").all():
            tidy = tidy.str.normalize("NFC")
        tidy = tidy.str.replace("\xa0", " ")
        # Exports write ="007" to keep a spreadsheet from dropping the zeros.
        tidy = tidy.str.replace(r'^="(.*)"$', r"\1", regex=True)
        return cls(str(column.name), column.index, codes, tidy)

    def only(self, wanted: Any) -> "_Distinct":
        return _Distinct(self.name, self.rows, self.codes, self.texts[np.asarray(wanted, bool)])

    def spread(self, values: Any) -> pd.Series:
        """A value for each text, put in that text's rows. The other rows are missing."""
        by_code = pd.Series(np.asarray(values), self.texts.index)
        return by_code.reindex(self.codes).set_axis(self.rows).rename(self.name)

    def share(self, which: np.ndarray) -> float:
        counts = np.bincount(self.codes + 1)[self.texts.index + 1]
        return float(counts[which].sum() / counts.sum())

    def first(self, which: np.ndarray) -> str:
        return str(self.texts[which].iloc[0])

    def refuse(self, which: np.ndarray, problem: str) -> NoReturn:
        row = self.rows[np.argmax(self.codes == self.texts.index[which][0])]
        raise InputError(f"Column {self.name!r} has {self.first(which)!r} in row {row}, {problem}")


@dataclass(frozen=True)
class ColumnReader:
    """Types a file's columns, and consults the others where one alone leaves a doubt."""

    source: Source
    options: ReadOptions

    def quantity_or_label(self, column: pd.Series) -> pd.Series:
        if not self._is_written(column):
            return self._without_missing_codes(column)
        written = self._written(column)
        present = written.only(~written.texts.str.lower().isin([m.lower() for m in _MISSING]))
        if present.texts.empty:
            return pd.Series(np.nan, column.index, name=column.name)
        is_date = dates.look_like_dates(present.texts)
        if is_date.all():
            return self._dates(present)
        readable = numerals.readable(present.texts)
        is_number = readable["."] | readable[","]
        if is_number.all():
            return self._numbers(present, readable)
        for kind, fits in (("numbers", is_number), ("dates", is_date)):
            if present.share(fits) >= 0.5 or fits.sum() >= (~fits).sum():
                present.refuse(
                    ~fits,
                    f"among {kind}. Correct it; or give missing={present.first(~fits)!r} if it marks "
                    f"a missing value, or text={present.name!r} if the column holds labels.",
                )
        if numerals.are_decorated_numbers(present.texts):
            present.refuse(
                ~is_number,
                f"which is no plain number. Remove the signs and units, or give text={present.name!r} "
                "if the column holds labels.",
            )
        return self._labels(written)

    def identifier(self, column: pd.Series) -> pd.Series:
        """Ids as written. They become integers only if that loses nothing."""
        if not self._is_written(column):
            return column
        written = _Distinct.of(column)
        # A code such as 99 for a missing measurement is also some subject's number.
        marks = [mark for mark in self.options.missing if not mark.isdigit()]
        present = written.only(~written.texts.isin([*_BLANK, *_MISSING, *marks]))
        if not numerals.matches(present.texts, r"(0|-?[1-9]\d{0,14})(\.0)?").all():
            return present.spread(present.texts)
        return present.spread(numerals.to_numbers(present.texts, "."))

    def categories(self, column: pd.Series) -> pd.Series:
        """Labels as written, in the order of their values if all are numbers."""
        if not self._is_written(column):
            return self._without_missing_codes(column).astype("category")
        written = self._written(column)
        if numerals.readable(written.texts[~written.texts.isin(_MISSING)])["."].all():
            written = written.only(~written.texts.isin(_MISSING))
            order = np.argsort(numerals.to_numbers(written.texts, "."), kind="stable")
        else:
            order = written.texts.argsort().to_numpy()
        levels = list(dict.fromkeys(written.texts.iloc[order]))
        return written.spread(written.texts).astype(pd.CategoricalDtype(levels))

    def _is_written(self, column: pd.Series) -> bool:
        return column.name in self.source.packed_text or (
            pd.api.types.infer_dtype(column, skipna=True) == "string"
        )

    def _written(self, column: pd.Series) -> _Distinct:
        distinct = _Distinct.of(column)
        return distinct.only(~distinct.texts.isin([*_BLANK, *self.options.missing]))

    @cached_property
    def _missing_codes(self) -> pd.Series:
        return pd.to_numeric(
            pd.Series(self.options.missing, dtype=object), errors="coerce"
        ).dropna()

    def _without_missing_codes(self, column: pd.Series) -> pd.Series:
        held = pd.api.types.infer_dtype(column, skipna=True) if column.dtype == object else ""
        if held in ("date", "datetime"):
            return pd.to_datetime(column)
        if held in ("integer", "floating", "mixed-integer-float"):
            column = pd.to_numeric(column)
        if not self.options.missing:
            return column
        return column.mask(column.isin([*self._missing_codes, *self.options.missing]))

    def _all_written(self) -> Iterator[pd.Series]:
        for _, column in self.source.cells.items():
            if self._is_written(column):
                texts = self._written(column).texts
                yield texts[~texts.isin(_MISSING)]

    @cached_property
    def _proven_marks(self) -> set[str]:
        fitting = map(numerals.marks_that_fit, self._all_written())
        return {marks[0] for marks in fitting if len(marks) == 1}

    def _numbers(self, column: _Distinct, readable: dict[str, np.ndarray]) -> pd.Series:
        texts = column.texts
        could_be_ids = self.options.id is None and numerals.matches(texts, r"\d+").all()
        if could_be_ids and numerals.matches(texts, r"0\d+|\d{16,}").any():
            self.source.notes.append(
                f"Column {column.name!r} was kept as text, to keep its digits."
            )
            return column.spread(texts)
        mark = self.options.decimal or self._decimal_mark(column, readable)
        if not readable[mark].all():
            column.refuse(
                ~readable[mark],
                f"which is no number where the decimal mark is {mark!r}. Use one mark in the whole "
                "column, and check decimal=.",
            )
        if texts.str.contains(",", regex=False).any():
            role = "the decimal mark" if mark == "," else "a thousands separator"
            self.source.notes.append(f"In column {column.name!r} the comma is {role}.")
        return self._without_missing_codes(column.spread(numerals.to_numbers(texts, mark)))

    def _decimal_mark(self, column: _Distinct, readable: dict[str, np.ndarray]) -> str:
        if not (readable["."].all() and readable[","].all()):
            return max(readable, key=lambda mark: readable[mark].sum())
        marked = numerals.matches(column.texts, r".*[.,].*")
        has_comma = numerals.matches(column.texts, r".*,.*").any()
        usual = self.source.point_is_decimal
        if not marked.any() or (usual and not has_comma):
            return "."
        if len(self._proven_marks) == 1:
            return next(iter(self._proven_marks))
        if usual is False or has_comma or self._proven_marks:
            column.refuse(
                marked,
                "where the mark may be decimal or may set off thousands. Say which is the decimal "
                "mark, with decimal='.' or decimal=','.",
            )
        return "."

    def _dates(self, column: _Distinct) -> pd.Series:
        orders = [self.options.dates] if self.options.dates else dates.orders_that_fit(column.texts)
        if len(orders) > 1:
            proven = set(map(dates.settled_order, self._all_written())) - {None}
            if len(proven) != 1 or not proven <= set(orders):
                one, other = (dates.to_dates(column.texts, order) for order in orders[:2])
                column.refuse(
                    (one != other).to_numpy() | one.equals(other),
                    "and nothing in the file shows the order of day and month. Give "
                    + " or ".join(f"dates={order!r}" for order in orders)
                    + ".",
                )
            orders = [order for order in orders if order in proven]
        readings = (dates.to_dates(column.texts, o) for o in orders or ("day-first", "month-first"))
        values = max(readings, key=pd.Series.count)
        if values.isna().any():
            column.refuse(
                values.isna().to_numpy(),
                "which is no real date in the order of the others. Correct it, or check dates=.",
            )
        example = f"{column.texts.iloc[-1]!r} is {values.iloc[-1]:%d %B %Y}"
        self.source.notes.append(f"Column {column.name!r} holds dates: {example}.")
        return column.spread(values)

    def _labels(self, written: _Distinct) -> pd.Series:
        column = written.only(~written.texts.isin(_MISSING))
        texts, lower = column.texts, column.texts.str.lower()
        keep = f"text={column.name!r}"
        if set(lower) <= TRUE_WORDS | FALSE_WORDS:
            is_true = lower.isin(TRUE_WORDS)
            if texts.nunique() > is_true.nunique():
                texts = is_true.map({True: "yes", False: "no"})
            return column.spread(texts)
        is_na = (written.texts == "NA").to_numpy(dtype=bool)
        if is_na.any() and numerals.matches(texts, r"[A-Z]{2,5}").all():
            written.refuse(
                is_na,
                f"which may be a code like {texts.iloc[0]!r} or a missing value. Give {keep} to keep "
                "it, or missing='NA'.",
            )
        respelt = (lower.duplicated() & ~texts.duplicated()).to_numpy(dtype=bool)
        if respelt.any() and lower.nunique() <= _MOST_LEVELS_OF_A_FACTOR:
            other = column.first((lower == lower[respelt].iloc[0]).to_numpy(dtype=bool))
            column.refuse(
                respelt, f"and also {other!r}. Use one spelling, or give {keep} if the two differ."
            )
        if len(texts) < len(written.texts):
            marker = written.first(written.texts.isin(_MISSING).to_numpy(dtype=bool))
            self.source.notes.append(
                f"In column {column.name!r}, {marker!r} is missing. To keep it, give {keep}."
            )
        return column.spread(texts)
