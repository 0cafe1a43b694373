"""Giving each column its type, and refusing those that can be read in two ways."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from longee.columns import FALSE_WORDS, TRUE_WORDS
from longee.io.source import RawTable, ReadOptions
from longee.io.values import dates, numerals
from longee.io.values.distinct import Distinct
from longee.io.values.labels import (
    MOST_LEVELS_OF_A_FACTOR,
    are_labels_among_numbers,
    near_spellings,
)
from longee.options import listed
from longee.privacy import private

_BLANK = ("", ".")
_MISSING = (
    "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "#NULL!", "\\N",
)  # fmt: skip
_SAMPLE_CELLS = 500
_CODE = r"0\d+|\d{16,}"


@dataclass(frozen=True)
class ColumnReader:
    """Types a file's columns, and consults the other columns where one alone leaves a doubt."""

    source: RawTable
    options: ReadOptions

    def quantity_or_label(self, column: pd.Series, *, is_time: bool = False) -> pd.Series:
        """The column as numbers, dates or labels, whichever its cells are."""
        if not self._has_text(column):
            return self._without_missing_codes(column)
        if column.name not in self.source.stored_text:
            return self._from_text(column)
        if not is_time and self._holds_stored_codes(column):
            self._note(column.name, "was kept as text, to keep its digits.")
            present = _without_missing_words(self._distinct_texts(column))
            return present.spread(present.texts).astype("category")
        typed = self._from_text(column)
        is_labelled = column.name in self.source.value_labels
        if typed.dtype.kind in "if" and typed.notna().any() and not is_labelled:
            self._note_numbers(column.name, "has numbers that the file stores as text")
        return typed

    def _note(self, name: Hashable, message: str) -> None:
        self.source.notes.append(f"Column {name!r} {message}")

    def _note_numbers(self, name: Hashable, doubt: str) -> None:
        self._note(
            name, f"{doubt}, and was read as numbers. If they are codes, give text={name!r}."
        )
        self.source.model_notes[str(name)] = self.source.notes[-1]

    def _holds_stored_codes(self, column: pd.Series) -> bool:
        """Whether the column has numerals such as 007, if only in the rows that where= left out."""

        def texts(cells: pd.Series) -> pd.Series:
            return _without_missing_words(self._distinct_texts(cells)).texts

        # The first few cells usually settle it.
        if not all(numerals.all_match(texts(cells), r"\d+") for cells in (column.head(20), column)):
            return False
        every_row = self.source.every_row
        all_texts = texts(column) if every_row is None else texts(every_row[column.name])
        evidence = all_texts if numerals.all_match(all_texts, r"\d+") else texts(column)
        return bool(numerals.matches(evidence, _CODE).any())

    def _from_text(self, column: pd.Series) -> pd.Series:
        numbers = self._numbers_in_bulk(column)
        if numbers is not None:
            return self._without_missing_codes(numbers)
        written = self._distinct_texts(column)
        present = _without_missing_words(written)
        if present.texts.empty:
            return pd.Series(np.nan, column.index, name=column.name)
        is_date = dates.look_like_dates(present.texts)
        if is_date.all():
            return self._dates(present)
        readable = numerals.readable(present.texts)
        is_number = readable["."] | readable[","]
        if is_number.all():
            return self._numbers(present, readable)
        if are_labels_among_numbers(present, is_number):
            word = present.first(~is_number)
            self._note(
                column.name, f"has {private(repr(word))} among numbers, and was read as labels."
            )
            return self._labels(written)
        for kind, fits in (("numbers", is_number), ("dates", is_date)):
            if fits.any() and (fits.sum() >= (~fits).sum() or present.share(fits) >= 0.5):
                present.refuse(
                    ~fits,
                    f"among {kind}. Correct it; or give missing={private(repr(present.first(~fits)))} "
                    "if it marks "
                    f"a missing value, or text={present.name!r} if the column holds labels.",
                )
        if numerals.are_decorated_numbers(present.texts):
            present.refuse(
                ~is_number,
                f"which is no plain number. Remove the signs and units, or give text={present.name!r} "
                "if the column holds labels.",
            )
        return self._labels(written)

    def _numbers_in_bulk(self, column: pd.Series) -> pd.Series | None:
        """The column as numbers if its cells are stored as numbers or written plainly, and else None."""
        if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
            return self._partly_typed(column)
        if not isinstance(column.array, pd.arrays.ArrowExtensionArray):
            return None
        usual = "." if self.source.point_is_decimal else None
        settled = self.options.decimal or usual or self._mark_in_sample(column)
        mark = settled or "."
        parsed = numerals.plain_numbers(column, mark, [*_BLANK, *_MISSING, *self.options.missing])
        if parsed is None:
            return None
        values, is_marked = parsed
        if (is_marked and not settled) or dates.may_be_compact(values):
            return None
        if is_marked and mark == ",":
            self.source.notes.append(f"In column {column.name!r} the comma is the decimal mark.")
        return pd.Series(values, column.index, name=column.name, copy=False)

    def _mark_in_sample(self, column: pd.Series) -> str | None:
        """The decimal mark, if only one fits a sample of the column."""
        marks = numerals.marks_that_fit(
            _without_missing_words(self._distinct_texts(_sample(column))).texts
        )
        return marks[0] if len(marks) == 1 else None

    def _partly_typed(self, column: pd.Series) -> pd.Series | None:
        """A column of stored and written numbers as floats, or None if it has other text.

        Stored numbers keep their values, whatever decimal mark the written ones have.
        """
        is_typed = column.map(lambda cell: isinstance(cell, int | float)).to_numpy(bool)
        written = _without_missing_words(self._distinct_texts(column.mask(is_typed)))
        readable = numerals.readable(written.texts)
        if not (readable["."] | readable[","]).all():
            return None
        values = column.where(is_typed).to_numpy(float)
        if not written.texts.empty:
            values = np.where(is_typed, values, self._with_one_decimal_mark(written, readable))
        return pd.Series(values, column.index, name=column.name)

    def identifier(self, column: pd.Series) -> pd.Series:
        """A column of ids, as written. They become integers only if that loses nothing."""
        # A code such as 99 for a missing measurement is also some subject's number.
        marks = [mark for mark in self.options.missing if not mark.isdigit()]
        if not self._has_text(column):
            return _without_marks(column, marks)
        gaps = [*_BLANK, *_MISSING, *marks]
        if isinstance(column.array, pd.arrays.ArrowExtensionArray):
            parsed = numerals.plain_numbers(column, ".", gaps)
            if parsed is not None:
                ids, _ = parsed
                if ids.dtype.kind == "i" and ids.min() > 0:
                    return pd.Series(ids, column.index, name=column.name, copy=False)
        written = Distinct.of(column)
        present = written.only(~written.texts.isin(gaps))
        if not numerals.all_match(present.texts, r"(0|-?[1-9]\d{0,14})(\.0)?"):
            return present.spread(present.texts)
        return present.spread(numerals.to_numbers(present.texts, "."))

    def categories(self, column: pd.Series) -> pd.Series:
        """The column as categories, labelled as written, and in numerical order if all are numbers."""
        if not self._has_text(column):
            return self._without_missing_codes(column).astype("category")
        written = self._distinct_texts(column)
        if numerals.readable(written.texts[~written.texts.isin(_MISSING)])["."].all():
            written = written.only(~written.texts.isin(_MISSING))
            order = np.argsort(numerals.to_numbers(written.texts, "."), kind="stable")
        else:
            order = written.texts.argsort().to_numpy()
        levels = list(dict.fromkeys(written.texts.iloc[order]))
        return written.spread(written.texts).astype(pd.CategoricalDtype(levels))

    def with_levels(self, column: pd.Series, levels: Sequence[str]) -> pd.Series:
        """The column as categories. What `levels` lists is a label, even if it looks like a missing value."""
        if not self._has_text(column):
            return self.categories(column)
        written = self._distinct_texts(column)
        is_gap = written.texts.isin(set(_MISSING) - set(levels))
        present = written.only(~is_gap)
        is_settled = len(levels) > 1 or bool(set(levels) & set(_MISSING))
        is_yes_no = present.texts.str.lower().isin(TRUE_WORDS | FALSE_WORDS).all()
        if present.texts.isin(levels).all() or (is_settled and not is_yes_no):
            self._note_gaps(written, is_gap)
            return present.spread(present.texts).astype("category")
        return self._labels(written).astype("category")

    def _note_gaps(self, written: Distinct, is_gap: pd.Series) -> None:
        if is_gap.any():
            marker = written.first(is_gap.to_numpy(dtype=bool))
            name = written.name
            self.source.notes.append(
                f"In column {name!r}, {marker!r} is missing. To keep it, give text={name!r}."
            )

    def _has_text(self, column: pd.Series) -> bool:
        """Whether any of the cells is text."""
        inferred = pd.api.types.infer_dtype(column, skipna=True)
        if inferred in ("mixed", "mixed-integer"):
            return any(isinstance(cell, str) for cell in column)
        return inferred == "string" or column.name in self.source.packed_text

    def _distinct_texts(self, column: pd.Series) -> Distinct:
        """The column's distinct texts, without blanks and the marks that missing= gives."""
        distinct = Distinct.of(column)
        return distinct.only(~distinct.texts.isin([*_BLANK, *self.options.missing]))

    def _without_missing_codes(self, column: pd.Series) -> pd.Series:
        inferred = pd.api.types.infer_dtype(column, skipna=True) if column.dtype == object else ""
        if inferred in ("date", "datetime"):
            return pd.to_datetime(column)
        if inferred in ("integer", "floating", "mixed-integer-float"):
            column = pd.to_numeric(column)
        return _without_marks(column, self.options.missing)

    def _texts_of_every_column(self) -> Iterator[pd.Series]:
        cells = self.source.cells if self.source.every_row is None else self.source.every_row
        for _, column in cells.items():
            if self._has_text(column):
                if column.dtype == object:
                    column = column.where(column.map(lambda cell: isinstance(cell, str)))
                texts = self._distinct_texts(column).texts
                yield texts[~texts.isin(_MISSING)]

    @cached_property
    def _proven_marks(self) -> set[str]:
        """The decimal marks that are the only one to fit some column of the file."""
        fitting = map(numerals.marks_that_fit, self._texts_of_every_column())
        return {marks[0] for marks in fitting if len(marks) == 1}

    def _numbers(self, column: Distinct, readable: dict[str, np.ndarray]) -> pd.Series:
        texts = column.texts
        is_code = numerals.matches(texts, _CODE) if numerals.all_match(texts, r"\d+") else None
        if is_code is not None and is_code.any():
            if not self.options.id:
                self._note(column.name, "was kept as text, to keep its digits.")
                return column.spread(texts)
            if column.name not in self.source.stored_text:
                self._note_numbers(
                    column.name, f"has cells such as {private(repr(column.first(is_code)))}"
                )
        return self._without_missing_codes(self._with_one_decimal_mark(column, readable))

    def _with_one_decimal_mark(
        self, column: Distinct, readable: dict[str, np.ndarray]
    ) -> pd.Series:
        texts = column.texts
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
        return column.spread(numerals.to_numbers(texts, mark))

    def _decimal_mark(self, column: Distinct, readable: dict[str, np.ndarray]) -> str:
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

    def _dates(self, column: Distinct) -> pd.Series:
        orders = [self.options.dates] if self.options.dates else dates.orders_that_fit(column.texts)
        if len(orders) > 1:
            proven = set(map(dates.settled_order, self._texts_of_every_column())) - {None}
            if len(proven) != 1 or not proven <= set(orders):
                first_reading, second_reading = (
                    dates.to_dates(column.texts, order) for order in orders[:2]
                )
                column.refuse(
                    (first_reading != second_reading).to_numpy()
                    | first_reading.equals(second_reading),
                    "and nothing in the file shows the order of day and month. Give "
                    + " or ".join(f"dates={order!r}" for order in orders)
                    + ".",
                )
            orders = [order for order in orders if order in proven]
        readings = (
            dates.to_dates(column.texts, order) for order in orders or ("day-first", "month-first")
        )
        values = max(readings, key=pd.Series.count)
        if values.isna().any():
            column.refuse(
                values.isna().to_numpy(),
                "which is no real date in the order of the others. Correct it, or check dates=.",
            )
        example = f"{column.texts.iloc[-1]!r} is {values.iloc[-1]:%d %B %Y}"
        self.source.notes.append(f"Column {column.name!r} holds dates: {private(example)}.")
        return column.spread(values)

    def _labels(self, written: Distinct) -> pd.Series:
        column = written.only(~written.texts.isin(_MISSING))
        texts = column.texts
        lower = column.texts.str.lower()
        keep_option = f"text={column.name!r}"
        self._note_gaps(written, written.texts.isin(_MISSING))
        if lower.isin(TRUE_WORDS | FALSE_WORDS).all():
            return column.spread(self._yes_and_no(column))
        is_na = (written.texts == "NA").to_numpy(dtype=bool)
        if is_na.any() and numerals.matches(texts, r"[A-Z]{2,5}").all():
            written.refuse(
                is_na,
                f"which may be a code like {private(repr(texts.iloc[0]))} or a missing value. Give "
                f"{keep_option} to keep "
                "it, or missing='NA'.",
            )
        is_factor = lower.head(1000).nunique() <= MOST_LEVELS_OF_A_FACTOR
        if is_factor and lower.nunique() < texts.nunique():
            respelt = (lower.duplicated() & ~texts.duplicated()).to_numpy(dtype=bool)
            first_spelling = column.first((lower == lower[respelt].iloc[0]).to_numpy(dtype=bool))
            column.refuse(
                respelt,
                f"and also {private(repr(first_spelling))}. Use one spelling, or give {keep_option} if "
                "the two differ.",
            )
        self.source.notes.extend(near_spellings(column))
        return column.spread(texts)

    def _yes_and_no(self, column: Distinct) -> pd.Series:
        """The labels of a yes/no column, with spellings that differ only in case made one.

        Yes and YES are one label. Y, T and yes are three, since T may stand for anything.
        """
        texts = column.texts
        lower = column.texts.str.lower()
        is_true = lower.isin(TRUE_WORDS)
        written = private(listed(texts.unique()))
        if lower.nunique() > is_true.nunique():
            self.source.notes.append(
                f"Column {column.name!r} has the labels {written}, which were kept apart. If they "
                "mean yes and no, use one spelling of each."
            )
        elif texts.nunique() > is_true.nunique():
            self.source.notes.append(f"In column {column.name!r}, {written} became yes and no.")
            return is_true.map({True: "yes", False: "no"})
        return texts


def _sample(column: pd.Series) -> pd.Series:
    """A sample from all along a column. Arrow would join its chunks, and copy them all, to take it."""
    if len(column) <= _SAMPLE_CELLS:
        return column
    starts = np.linspace(0, len(column) - 50, _SAMPLE_CELLS // 50).astype(int)
    cells = pa.array(column.array)
    texts = [text for start in starts for text in cells.slice(start, 50).to_pylist()]
    return pd.Series(texts, dtype=column.dtype, name=column.name)


def _without_missing_words(written: Distinct) -> Distinct:
    words = written.texts[written.texts.str.len() <= max(map(len, _MISSING))].str.lower()
    absent = words.index[words.isin([mark.lower() for mark in _MISSING])]
    return written.only(~written.texts.index.isin(absent))


def _without_marks(column: pd.Series, marks: Sequence[str]) -> pd.Series:
    """A typed column without the values that these marks spell."""
    if not marks:
        return column
    texts = pd.Series(marks, dtype=object)
    if column.dtype.kind == "M":
        days = texts[texts.str.fullmatch(r"\d{4}-\d\d-\d\d")]
        return column.mask(column.dt.strftime("%Y-%m-%d").isin(days)) if len(days) else column
    codes = pd.to_numeric(
        texts.str.replace(r"(?<=\d),(?=\d\d?$)", ".", regex=True), errors="coerce"
    )
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        return column.cat.remove_categories(levels[levels.isin([*codes.dropna(), *marks])])
    if column.dtype.kind in "iuf":
        return column.mask(column.isin(codes.dropna()))
    return column.mask(column.isin(marks)) if column.dtype.kind == "O" else column
