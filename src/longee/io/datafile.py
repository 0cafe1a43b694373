"""An opened file: its rows chosen and filled, and its columns typed on demand."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from longee.errors import InputError
from longee.io import filling, labels
from longee.io.code_pages import GUESS
from longee.io.kinds import load
from longee.io.packing import file_name
from longee.io.source import ReadOptions, Source, find_column, tidy_name
from longee.io.values import ColumnReader
from longee.io.wide import lengthen
from longee.options import listed
from longee.panel.columns import is_text
from longee.panel.conditions import condition_columns, rows_where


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
        source = replace(self.source, notes=list(self.source.notes))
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
    def source(self) -> Source:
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
        source, options = self.source, self.options
        name = find_column(self.names, wanted)
        is_time = self._is_among(name, [options.time])
        levels = next(
            (one for key, one in options.levels.items() if self._is_among(name, [key])), None
        )
        if name in source.column_notes:
            source.notes.append(source.column_notes[name])
        cells = labels.without_labelled_gaps(source.cells[name], source, options.missing)
        is_worded = levels is not None and pd.to_numeric(pd.Series(levels), "coerce").hasnans
        if self._is_among(name, options.id):
            column = self.reader.identifier(cells)
        elif is_time and options.wide:
            column = cells
        else:
            as_labels = is_worded or self._is_among(name, options.text)
            column = (self.reader.categories if as_labels else self.reader.quantity_or_label)(cells)
            if is_worded or (levels is None and not is_time):
                column = labels.with_value_labels(column, source)
        if levels is not None:
            return labels.in_order(column, levels, source.notes, is_time=is_time)
        if source.every_row is not None and isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_unused_categories()
        return column

    def aside(self) -> "DataFile":
        """The same file, for a look at columns whose notes would be no news."""
        return self._with(replace(self.source, notes=[]))

    def _with(self, source: Source) -> "DataFile":
        return DataFile(self.path, ColumnReader(source, self.options))

    def _unordered(self) -> "DataFile":
        """The same file for use before where= has removed the rows that levels= does not list."""
        listed_as_words = [
            name
            for name, levels in self.options.levels.items()
            if pd.to_numeric(pd.Series(levels), "coerce").hasnans
        ]
        options = replace(self.options, levels={}, text=(*self.options.text, *listed_as_words))
        return DataFile(self.path, ColumnReader(self.source, options))

    def _filled_and_chosen(self) -> "DataFile":
        wanted = list(dict.fromkeys(find_column(self.names, name) for name in self.options.fill))
        ids = [name for name in wanted if self._is_among(name, self.options.id)]
        file = self
        for name in ids:
            rows = filling.rows_above(file._unordered().column(name))
            file = file._copied(name, rows, "from the row above")
        others = [name for name in wanted if name not in ids]
        if not self.options.where:
            return file._filled(others)
        # What is constant within subjects may stand in a row that is left out. What is not, such as
        # the baseline of each of several parameters, must not be carried over from one.
        plain = file._unordered()
        constant = [n for n in others if filling.is_constant(plain.column(n), plain._subjects())]
        varying = [name for name in others if name not in constant]
        file = file._filled(constant)
        kept = file.aside()._filled(varying)._unordered()._rows_wanted()
        cells = file.source.cells
        conditions = " and ".join(self.options.where)
        file.source.notes.append(
            f"{kept.sum()} of {len(kept)} rows have {conditions}, and were kept."
        )
        return file._with(replace(file.source, cells=cells[kept], every_row=cells))._filled(varying)

    def _subjects(self) -> np.ndarray:
        """A number for each row's subject, which is -1 where the id is missing."""
        ids = self._frame(self.options.id).reset_index(drop=True)
        return ids.groupby(list(ids), observed=True).ngroup().fillna(-1).to_numpy(np.int64)

    def _filled(self, names: list[str]) -> "DataFile":
        if not names:
            return self
        file, plain = self, self._unordered()
        subject = plain._subjects()
        for name in names:
            column, time = plain.column(name), None
            how = "from the subject's other rows"
            if not filling.is_constant(column, subject):
                time = plain.column(self.options.time) if self.options.time else None
                time = None if time is None or is_text(time) else time
                order = "down the file" if time is None else "forward in time"
                how = f"by carrying each subject's last value {order}, since it changes within subjects"
            file = file._copied(name, filling.rows_of_subject(column, subject, time), how)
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
            table = self._frame(condition_columns(condition, "where="))
            kept &= np.asarray(rows_where(condition, table, "where="), bool)
            if not kept.any():
                held = (
                    f" {n!r} has {listed(table[n].dropna().unique().tolist(), 8)}." for n in table
                )
                raise InputError(f"No row is left by where={condition!r}.{''.join(held)}")
        return kept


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
