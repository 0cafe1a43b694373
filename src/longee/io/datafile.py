"""An opened file: its rows chosen and filled, and its columns typed on demand."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from longee.columns import is_text, plain
from longee.errors import InputError
from longee.formula.conditions import condition_columns, rows_where
from longee.io.formats.code_pages import GUESS
from longee.io.formats.kinds import load
from longee.io.formats.packing import file_name
from longee.io.source import RawTable, ReadOptions, find_column, tidy_name
from longee.io.tables import filling
from longee.io.tables.wide import lengthen
from longee.io.values import labels
from longee.io.values.columns import ColumnReader
from longee.options import listed
from longee.panel.times import visit_times
from longee.privacy import private

_MOST_READINGS = 16


@dataclass(frozen=True)
class DataFile:
    """A user's file, whose columns are typed on demand. Rows are labelled as the file numbers them."""

    path: Path
    reader: ColumnReader

    @classmethod
    def load(cls, path: Path, options: ReadOptions) -> "DataFile":
        """The file's cells as they stand. `arranged` applies the options that rearrange them."""
        notes: list[str] = []
        with _naming_file(path, notes):
            return cls(path, ColumnReader(load(path, options, notes), options))

    def arranged(self, options: ReadOptions) -> "DataFile":
        """The file in long form, with its empty cells filled, and with only the rows that where= keeps."""
        source = replace(self.source, notes=list(self.source.notes), model_notes={})
        with _naming_file(self.path, source.notes):
            if options.wide:
                source = lengthen(source, options.wide, tidy_name(options.time or "time"))
            for name in options.columns:
                find_column(source.cells.columns, name)
            if options.fill and not options.id:
                subject = filling.evident_subject(source.cells.columns, source.notes)
                options = replace(options, id=(subject,))
            file = DataFile(self.path, ColumnReader(source, options))._filled_and_chosen()
            for name in options.levels:
                file.column(name)
        return file

    @property
    def source(self) -> RawTable:
        return self.reader.source

    @property
    def options(self) -> ReadOptions:
        return self.reader.options

    @property
    def names(self) -> list[str]:
        return list(self.source.cells.columns)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self.source.notes))

    def find(self, name: str) -> str:
        """The file's spelling of a column's name."""
        with _naming_file(self.path, self.notes):
            return find_column(self.names, name)

    def table(self, columns: Iterable[str] | None = None) -> pd.DataFrame:
        with _naming_file(self.path, self.notes):
            if columns is None:
                spelling = {find_column(self.names, name): name for name in self.options.columns}
                columns = [spelling.get(name, name) for name in self.names]
            return self._frame(columns)

    def _frame(self, columns: Iterable[str]) -> pd.DataFrame:
        typed = {}
        for name in columns:
            # Arrow keeps the memory that it has freed, where NumPy cannot use it.
            pa.default_memory_pool().release_unused()
            typed[name] = self.column(name).array
        return pd.DataFrame(typed, index=self.source.cells.index, copy=False)

    def _is_among(self, name: str, spellings: Iterable[str | None]) -> bool:
        """Whether any of the spellings names the file's column `name`."""
        return any(
            find_column(self.names, spelling) == name for spelling in filter(None, spellings)
        )

    def column(self, spelling: str) -> pd.Series:
        """The typed column, with its levels in the order that levels= gives."""
        name = find_column(self.names, spelling)
        column = self._typed_column(name)
        levels = self._levels(name)
        if levels is not None:
            is_time = self._is_among(name, [self.options.time])
            return labels.in_order(column, levels, self.source.notes, is_time=is_time)
        if self.source.every_row is not None and isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_unused_categories()
        return column

    def _levels(self, name: str) -> tuple[str, ...] | None:
        """The levels that levels= lists for the column, if any."""
        for spelling, levels in self.options.levels.items():
            if self._is_among(name, [spelling]):
                return levels
        return None

    def _typed_column(self, spelling: str) -> pd.Series:
        """The typed column, which may have values that levels= does not list and where= removes."""
        source = self.source
        options = self.options
        name = find_column(self.names, spelling)
        is_time = self._is_among(name, [options.time])
        levels = self._levels(name)
        if name in source.column_notes:
            source.notes.append(source.column_notes[name])
        cells = labels.without_labelled_gaps(source.cells[name], source, options.missing)
        has_word_levels = levels is not None and pd.to_numeric(pd.Series(levels), "coerce").hasnans
        if self._is_among(name, options.id):
            return self.reader.identifier(cells)
        if is_time and options.wide:
            return cells
        if self._is_among(name, options.text):
            column = self.reader.categories(cells)
        elif levels and has_word_levels:
            column = self.reader.with_levels(cells, levels)
        else:
            column = self.reader.quantity_or_label(cells, is_time=is_time)
        if has_word_levels or (levels is None and not is_time):
            return labels.with_value_labels(column, source)
        return column

    def without_notes(self) -> "DataFile":
        """A copy of the file with separate notes, for reading columns that the user did not ask for."""
        return self._with_source(replace(self.source, notes=[], model_notes={}))

    def _with_source(self, source: RawTable) -> "DataFile":
        return DataFile(self.path, ColumnReader(source, self.options))

    def _filled_and_chosen(self) -> "DataFile":
        """The file after fill= and where=. Columns that the conditions read are filled first."""
        to_fill = sorted({find_column(self.names, name) for name in self.options.fill})
        ids = [name for name in to_fill if self._is_among(name, self.options.id)]
        file = self
        for name in ids:
            rows = filling.rows_above(file._typed_column(name))
            file = file._with_rows_copied(name, rows, "from the row above")
        non_ids = [name for name in to_fill if name not in ids]
        if not self.options.where:
            return file._filled(non_ids, [], None)
        in_conditions = {
            find_column(self.names, name)
            for condition in self.options.where
            for name in condition_columns(condition, "where=")
        }
        # A condition on the visit only picks from a subject's series. Any other, as on a parameter,
        # may tell two series apart, and no value must pass from one to the other.
        series_keys = sorted(
            name
            for name in in_conditions
            if not (
                self._is_among(name, [self.options.time]) or filling.is_named_like_a_visit(name)
            )
        )
        filled_first = [name for name in non_ids if name in in_conditions]
        file = file._filled(
            filled_first, [name for name in series_keys if name not in filled_first], None
        )
        is_chosen = file._chosen_rows()
        file = file._filled(
            [name for name in non_ids if name not in in_conditions], series_keys, is_chosen
        )
        cells = file.source.cells
        conditions = " and ".join(self.options.where)
        file.source.notes.append(
            f"{is_chosen.sum()} of {len(is_chosen)} rows have {conditions}, and were kept."
        )
        return file._with_source(replace(file.source, cells=cells[is_chosen], every_row=cells))

    def _subjects(self) -> np.ndarray:
        """A number for each row's subject, which is -1 where the id is missing."""
        ids = [self._typed_column(name) for name in self.options.id]
        is_unknown = np.any([column.isna() for column in ids], axis=0)
        return np.where(is_unknown, -1, filling.groups(ids, len(is_unknown)))

    def _peek(self, name: str) -> pd.Series:
        """The column, read without notes, and as labels if it has no type until where= is applied."""
        without_notes = self.without_notes()
        try:
            return without_notes._typed_column(name)
        except InputError:
            return without_notes.reader.with_levels(self.source.cells[name], ("", ""))

    def _times(self) -> np.ndarray | None:
        """Numbers in the order of the visits, if the file or levels= gives that order."""
        if self.options.time is None:
            return None
        name = find_column(self.names, self.options.time)
        time = self._peek(name)
        if levels := self._levels(name):
            present = list(time.dropna().unique())
            places = {labels.level_spelt(text, present): n for n, text in enumerate(levels)}
            return time.astype(object).map(places).to_numpy(float)
        if not is_text(time):
            return time.rank().to_numpy(float, na_value=np.nan)
        try:
            return visit_times(plain(time), name)[0]
        except InputError:
            return None

    def _filled(
        self, names: list[str], series_keys: list[str], is_chosen: np.ndarray | None
    ) -> "DataFile":
        """The file with the empty cells of these columns filled from each subject's other rows.

        A value passes only between rows that agree in the columns `series_keys`. With `is_chosen`,
        it passes between all the subject's rows that agree in those columns with some chosen row.
        """
        if not names:
            return self
        file = self
        subject = self._subjects()
        key_group = filling.groups([self._peek(name) for name in series_keys], len(subject))
        series = np.where(subject < 0, -1, filling.groups([subject, key_group], len(subject)))
        within = series
        if is_chosen is not None:
            within = np.where(np.isin(key_group, key_group[is_chosen]), subject, -1)
        # Subjects who are left out also show whether a column changes, so that where= cannot decide it.
        excluded_series = np.where(np.isin(subject, within), -1, series)
        for name in names:
            column = self._peek(name)
            method = "from the subject's other rows"
            if filling.is_constant(column, subject):
                rows = filling.rows_alike(column, subject)
            elif filling.is_constant(column, excluded_series) and filling.is_constant(
                column, within
            ):
                rows = filling.rows_alike(column, within)
            else:
                time = self._times()
                order = "down the file" if time is None else "forward in time"
                method = f"by carrying each subject's last value {order}, since it changes within subjects"
                rows = filling.rows_before(column, within, time)
            file = file._with_rows_copied(name, rows, method)
        return file

    def _with_rows_copied(self, name: str, rows: np.ndarray, method: str) -> "DataFile":
        """The file with each row of one column taken from the row at the given position."""
        cells = self.source.cells.copy(deep=False)
        cells[name] = cells[name].array.take(rows)
        count = (rows != np.arange(len(rows))).sum()
        self.source.notes.append(f"In column {name!r}, {count} empty cells were filled {method}.")
        return self._with_source(replace(self.source, cells=cells))

    def _chosen_rows(self) -> np.ndarray:
        """Which rows meet every condition of where=."""
        is_chosen = np.ones(len(self.source.cells), bool)
        for condition in self.options.where:
            names = condition_columns(condition, "where=")
            table = pd.DataFrame({name: self._typed_column(name).array for name in names})
            is_chosen &= self._rows_where(condition, table)
            if not is_chosen.any():
                contents = (
                    f" {name!r} has {private(listed(table[name].dropna().unique().tolist(), 8))}."
                    for name in table
                )
                raise InputError(f"No row is left by where={condition!r}.{''.join(contents)}")
        return is_chosen

    def _rows_where(self, condition: str, table: pd.DataFrame) -> np.ndarray:
        """Which rows meet the condition. A stored code such as 011 may be compared with '011' or 11."""
        readings = [table]
        for name, column in table.items():
            file_spelling = find_column(self.names, name)
            is_code = file_spelling in self.source.stored_text and isinstance(
                column.dtype, pd.CategoricalDtype
            )
            if is_code and all(str(code).isdecimal() for code in column.cat.categories):
                if (
                    self._is_among(file_spelling, self.options.text)
                    or len(readings) >= _MOST_READINGS
                ):
                    continue
                numbers = pd.to_numeric(column.astype(object))
                as_numbers = (
                    pd.concat([reading.drop(columns=name), numbers], axis=1) for reading in readings
                )
                readings = [*as_numbers, *readings]
        # Numbers that are compared with text are refused, but text just differs from every number.
        for reading in readings[:-1]:
            with suppress(InputError):
                return rows_where(condition, reading, "where=")
        return rows_where(condition, table, "where=")


@contextmanager
def _naming_file(path: Path, notes: list[str]) -> Iterator[None]:
    """Put the file's name on an error, and any doubt about its encoding, which may be the cause."""
    try:
        yield
    except InputError as error:
        guesses = "".join(f" {note}" for note in notes if note.startswith(GUESS))
        raise InputError(f"{file_name(path)}: {error}{guesses}") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error
