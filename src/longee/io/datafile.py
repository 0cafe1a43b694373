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

_MOST_READINGS = 16


@dataclass(frozen=True)
class DataFile:
    """Rows are labelled as the file numbers them."""

    path: Path
    reader: ColumnReader

    @classmethod
    def load(cls, path: Path, options: ReadOptions) -> "DataFile":
        """The file's cells as they stand. `arranged` applies the options that rearrange them."""
        notes: list[str] = []
        with _naming(path, notes):
            return cls(path, ColumnReader(load(path, options, notes), options))

    def arranged(self, options: ReadOptions) -> "DataFile":
        """The file in long form, filled, and with only the rows that are wanted."""
        source = replace(self.source, notes=list(self.source.notes), model_notes={})
        with _naming(self.path, source.notes):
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

    def find(self, wanted: str) -> str:
        with _naming(self.path, self.notes):
            return find_column(self.names, wanted)

    def table(self, columns: Iterable[str] | None = None) -> pd.DataFrame:
        with _naming(self.path, self.notes):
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

    def _is_among(self, name: str, others: Iterable[str | None]) -> bool:
        return any(find_column(self.names, other) == name for other in filter(None, others))

    def column(self, wanted: str) -> pd.Series:
        name = find_column(self.names, wanted)
        column = self._unordered(name)
        levels = self._levels(name)
        if levels is not None:
            is_time = self._is_among(name, [self.options.time])
            return labels.in_order(column, levels, self.source.notes, is_time=is_time)
        if self.source.every_row is not None and isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_unused_categories()
        return column

    def _levels(self, name: str) -> tuple[str, ...] | None:
        given = self.options.levels.items()
        return next((one for key, one in given if self._is_among(name, [key])), None)

    def _unordered(self, wanted: str) -> pd.Series:
        """The typed column, which may have values that levels= does not list and where= removes."""
        source = self.source
        options = self.options
        name = find_column(self.names, wanted)
        is_time = self._is_among(name, [options.time])
        levels = self._levels(name)
        if name in source.column_notes:
            source.notes.append(source.column_notes[name])
        cells = labels.without_labelled_gaps(source.cells[name], source, options.missing)
        is_worded = levels is not None and pd.to_numeric(pd.Series(levels), "coerce").hasnans
        if self._is_among(name, options.id):
            return self.reader.identifier(cells)
        if is_time and options.wide:
            return cells
        if self._is_among(name, options.text):
            column = self.reader.categories(cells)
        elif levels and is_worded:
            column = self.reader.with_levels(cells, levels)
        else:
            column = self.reader.quantity_or_label(cells, is_time=is_time)
        if is_worded or (levels is None and not is_time):
            return labels.with_value_labels(column, source)
        return column

    def aside(self) -> "DataFile":
        """The same file, for a look at columns whose notes would be no news."""
        return self._with(replace(self.source, notes=[], model_notes={}))

    def _with(self, source: RawTable) -> "DataFile":
        return DataFile(self.path, ColumnReader(source, self.options))

    def _filled_and_chosen(self) -> "DataFile":
        wanted = sorted({find_column(self.names, name) for name in self.options.fill})
        ids = [name for name in wanted if self._is_among(name, self.options.id)]
        file = self
        for name in ids:
            rows = filling.rows_above(file._unordered(name))
            file = file._copied(name, rows, "from the row above")
        others = [name for name in wanted if name not in ids]
        if not self.options.where:
            return file._filled(others, [], None)
        read = {
            find_column(self.names, name)
            for condition in self.options.where
            for name in condition_columns(condition, "where=")
        }
        # A condition on the visit only picks from a subject's series. Any other, as on a parameter,
        # may tell two series apart, and no value must pass from one to the other.
        apart = sorted(
            name
            for name in read
            if not (
                self._is_among(name, [self.options.time]) or filling.is_named_like_a_visit(name)
            )
        )
        first = [name for name in others if name in read]
        file = file._filled(first, [name for name in apart if name not in first], None)
        kept = file._rows_wanted()
        file = file._filled([name for name in others if name not in read], apart, kept)
        cells = file.source.cells
        conditions = " and ".join(self.options.where)
        file.source.notes.append(
            f"{kept.sum()} of {len(kept)} rows have {conditions}, and were kept."
        )
        return file._with(replace(file.source, cells=cells[kept], every_row=cells))

    def _subjects(self) -> np.ndarray:
        """A number for each row's subject, which is -1 where the id is missing."""
        ids = [self._unordered(name) for name in self.options.id]
        is_unknown = np.any([one.isna() for one in ids], axis=0)
        return np.where(is_unknown, -1, filling.groups(ids, len(is_unknown)))

    def _glance(self, name: str) -> pd.Series:
        """The column, even if rows that where= will remove keep it from having a type."""
        aside = self.aside()
        try:
            return aside._unordered(name)
        except InputError:
            return aside.reader.with_levels(self.source.cells[name], ("", ""))

    def _times(self) -> np.ndarray | None:
        """Numbers in the order of the visits, if the file or levels= gives that order."""
        if self.options.time is None:
            return None
        time = self._glance(name := find_column(self.names, self.options.time))
        if levels := self._levels(name):
            found = list(time.dropna().unique())
            places = {labels.level_spelt(text, found): n for n, text in enumerate(levels)}
            return time.astype(object).map(places).to_numpy(float)
        if not is_text(time):
            return time.rank().to_numpy(float, na_value=np.nan)
        try:
            return visit_times(plain(time), name)[0]
        except InputError:
            return None

    def _filled(self, names: list[str], apart: list[str], kept: np.ndarray | None) -> "DataFile":
        """Values stay among a subject's rows that agree in `apart`, or are like the `kept` in it."""
        if not names:
            return self
        file = self
        subject = self._subjects()
        kind = filling.groups([self._glance(name) for name in apart], len(subject))
        series = within = np.where(subject < 0, -1, filling.groups([subject, kind], len(subject)))
        if kept is not None:
            within = np.where(np.isin(kind, kind[kept]), subject, -1)
        # Subjects who are left out also show whether a column changes, so that where= cannot decide it.
        others = np.where(np.isin(subject, within), -1, series)
        for name in names:
            column = self._glance(name)
            how = "from the subject's other rows"
            if filling.is_constant(column, subject):
                rows = filling.rows_alike(column, subject)
            elif filling.is_constant(column, others) and filling.is_constant(column, within):
                rows = filling.rows_alike(column, within)
            else:
                time = self._times()
                order = "down the file" if time is None else "forward in time"
                how = f"by carrying each subject's last value {order}, since it changes within subjects"
                rows = filling.rows_before(column, within, time)
            file = file._copied(name, rows, how)
        return file

    def _copied(self, name: str, rows: np.ndarray, how: str) -> "DataFile":
        """The file with each row of one column taken from the row at the given position."""
        cells = self.source.cells.copy(deep=False)
        cells[name] = cells[name].array.take(rows)
        count = (rows != np.arange(len(rows))).sum()
        self.source.notes.append(f"In column {name!r}, {count} empty cells were filled {how}.")
        return self._with(replace(self.source, cells=cells))

    def _rows_wanted(self) -> np.ndarray:
        kept = np.ones(len(self.source.cells), bool)
        for condition in self.options.where:
            names = condition_columns(condition, "where=")
            table = pd.DataFrame({name: self._unordered(name).array for name in names})
            kept &= self._rows_where(condition, table)
            if not kept.any():
                held = (
                    f" {n!r} has {listed(table[n].dropna().unique().tolist(), 8)}." for n in table
                )
                raise InputError(f"No row is left by where={condition!r}.{''.join(held)}")
        return kept

    def _rows_where(self, condition: str, table: pd.DataFrame) -> np.ndarray:
        """A stored code such as 011 may be compared with '011' or with 11."""
        readings = [table]
        for name, column in table.items():
            own = find_column(self.names, name)
            is_code = own in self.source.stored_text and isinstance(
                column.dtype, pd.CategoricalDtype
            )
            if is_code and all(str(code).isdecimal() for code in column.cat.categories):
                if self._is_among(own, self.options.text) or len(readings) >= _MOST_READINGS:
                    continue
                numbers = pd.to_numeric(column.astype(object))
                as_numbers = (
                    pd.concat([one.drop(columns=name), numbers], axis=1) for one in readings
                )
                readings = [*as_numbers, *readings]
        # Numbers that are compared with text are refused, but text just differs from every number.
        for reading in readings[:-1]:
            with suppress(InputError):
                return rows_where(condition, reading, "where=")
        return rows_where(condition, table, "where=")


@contextmanager
def _naming(path: Path, notes: list[str]) -> Iterator[None]:
    """Put the file's name on an error, and any doubt about its encoding, which may be the cause."""
    try:
        yield
    except InputError as error:
        guesses = "".join(f" {note}" for note in notes if note.startswith(GUESS))
        raise InputError(f"{file_name(path)}: {error}{guesses}") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error
