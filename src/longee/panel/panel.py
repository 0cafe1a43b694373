"""The validated data: sorted by subject and time, and aware of the caller's row order."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.columns import (
    date_origins,
    days,
    is_text,
    numbers,
    plain,
    require_columns,
    text_index,
    with_columns,
)
from longee.design.matrix import Design, Rows, refuse_numbers_as_text
from longee.design.response import as_binary, evaluate, filled_response
from longee.errors import InputError
from longee.formula.terms import Formula, Terms
from longee.options import listed
from longee.panel.clusters import Clusters
from longee.panel.layout import Layout
from longee.panel.sources import Id, distinguishing_column_of, number_subjects
from longee.panel.subjects import filled_where_constant
from longee.panel.times import first_of_months, order_doubt, visit_times
from longee.privacy import private

_FILL_HINT = "If it is given only on each subject's first row, copy it down with fill= when reading the file."
# The options whose column may describe the subject, and so may be given in any one of their rows.
_OF_SUBJECTS = ("planned_end", "tilt")


@dataclass(frozen=True, eq=False, kw_only=True)
class Panel:
    """The columns that a model uses, in rows sorted by subject and then time.

    `rows` holds each row's position in the caller's table, or -1 for a visit that was added to
    complete a schedule. Dates become days since the earliest one, which `origins` remembers. `gaps`
    marks, in the caller's table, the missing values of each column that has any.
    `distinguishing_column` is the caller's column that differs between rows with one subject and
    time. `discarded` counts the responses that a dropout model could not use, because they follow a
    missed visit. `doubts` are warnings about the visits.
    """

    frame: pd.DataFrame
    layout: Layout
    ids: pd.Index
    rows: IntArray
    time_name: str | None
    origins: Mapping[str, pd.Timestamp]
    source_index: pd.Index
    source_subjects: int
    gaps: Mapping[str, BoolArray]
    distinguishing_column: str | None = None
    discarded: int = 0
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    clusters: Clusters | None = None

    @classmethod
    def build(
        cls,
        data: pd.DataFrame,
        *,
        id: Id,
        time: str | None,
        used: Collection[str] = (),
        factors: Collection[str] = (),
        columns: Mapping[str, str | None] | None = None,
    ) -> "Panel":
        """The panel of the `used` columns, and of those in `columns`, which is {option: column}.

        Rows without an id or a time are dropped here. Use `complete` for other missing values.
        The `factors` are terms as they stand, which text would turn into categories.
        """
        option_columns = {
            option: name for option, name in (columns or {}).items() if name is not None
        }
        if time is not None:
            option_columns["time"] = time
        if len(data) == 0:
            raise InputError("The data has no rows.")
        subject, ids = number_subjects(data, id)
        for option, name in option_columns.items():
            require_columns(data, [name], option)
        index = pd.RangeIndex(len(data))
        plain_columns = {
            name: plain(data[name]) for name in dict.fromkeys([*option_columns.values(), *used])
        }
        for name, column in plain_columns.items():
            if name in factors and is_text(column):
                refuse_numbers_as_text(data[name], name, is_time=name == time)
        origins = date_origins(plain_columns)
        plain_columns = {
            name: days(column, origins.get(name)) for name, column in plain_columns.items()
        }
        times = None
        time_note = None
        time_doubt = None
        if time is not None:
            time_doubt = order_doubt(plain_columns[time], time)
            times, plain_columns[time], time_note = visit_times(plain_columns[time], time)
        for option, name in option_columns.items():
            if option in _OF_SUBJECTS and name not in (time, *used):
                plain_columns[name] = filled_where_constant(plain_columns[name], [subject])
        arrays = {name: column.values for name, column in plain_columns.items()}
        frame = pd.DataFrame(dict(enumerate(arrays.values())), index, copy=False)
        frame.columns = text_index(tuple(arrays), dtype=object)
        gaps = {
            name: pd.isna(values) for name, values in arrays.items() if values.dtype.kind != "i"
        }
        if subject.min() < 0:
            gaps |= {name: data[name].isna().to_numpy() for name in ids.names}
        rows = _sorted_rows(subject, times)
        if rows is None:
            rows = np.arange(len(frame))
        else:
            frame = frame.take(rows).reset_index(drop=True)
            subject = subject[rows]
            times = None if times is None else times[rows]
        if len(rows) == 0:
            raise InputError(
                f"No row has a value for {listed(ids.names)}" + (f" and {time!r}." if time else ".")
            )
        counts = np.bincount(subject, minlength=len(ids))
        layout = Layout(counts[counts > 0], times)
        if time in origins:
            layout = replace(layout, monthly_from=first_of_months(layout, origins[time]))
        column_notes = data.attrs.get("column_notes", {})
        notes = [time_note, *map(column_notes.get, plain_columns)]
        panel = cls(
            frame=frame,
            layout=layout,
            ids=ids if counts.all() else ids[counts > 0],
            rows=rows,
            time_name=time,
            origins=origins,
            source_index=data.index,
            source_subjects=len(ids),
            gaps={name: missing for name, missing in gaps.items() if missing.any()},
            notes=tuple(filter(None, notes)),
            doubts=() if time_doubt is None else (time_doubt,),
        )
        repeated = panel._repeated
        if not repeated.any():
            return panel
        involved = np.flatnonzero(repeated | np.append(repeated[1:], False))[:5000]
        visit = np.cumsum(~repeated[involved])
        return replace(
            panel, distinguishing_column=distinguishing_column_of(data, rows[involved], visit)
        )

    @classmethod
    def for_formula(
        cls,
        formula: Formula,
        data: pd.DataFrame,
        *,
        id: Id,
        time: str | None,
        terms: Iterable[Terms] = (),
        columns: Mapping[str, str | None] | None = None,
    ) -> "Panel":
        """The panel of the columns that the mean's formula uses, and those of any one-sided `terms`."""
        sides = (formula.terms, *terms)
        used = [*formula.left_columns, *(name for side in sides for name in side.columns)]
        factors = {
            expression.text
            for side in sides
            for expression in side.expressions
            if expression.is_column
        }
        notes: tuple[str, ...] = ()
        if formula.filled_column is not None:
            column, note = filled_response(formula, data)
            data = with_columns(data, {formula.filled_column: column.array})
            notes = (note,)
            used.append(formula.filled_column)
        panel = cls.build(data, id=id, time=time, used=used, factors=factors, columns=columns)
        return replace(panel, notes=panel.notes + notes) if notes else panel

    def within(self, data: pd.DataFrame, cluster: Id) -> "Panel":
        """The panel with each subject's cluster, from the caller's table. Those with none are dropped."""
        subject = np.full(len(data), -1)
        subject[self.rows] = self.layout.subject
        clusters = Clusters.read(data, cluster, subject, self.ids)
        has_cluster = clusters.of_subject >= 0
        lacks_cluster = (subject >= 0) & ~has_cluster[subject]
        gaps = {**self.gaps, clusters.name: lacks_cluster} if lacks_cluster.any() else self.gaps
        return replace(
            self.keep(self.layout.repeat(has_cluster)),
            clusters=clusters.keep(has_cluster),
            gaps=gaps,
        )

    @property
    def units(self) -> pd.Index:
        """The labels of the independent units: the clusters, or else the subjects."""
        return self.ids if self.clusters is None else self.clusters.labels

    @property
    def time(self) -> FloatArray:
        if self.layout.time is None:
            raise InputError("This needs the visit times. Name their column with time=.")
        return self.layout.time

    @property
    def dropped_rows(self) -> int:
        return len(self.source_index) - int((self.rows >= 0).sum())

    @property
    def dropped_subjects(self) -> int:
        return self.source_subjects - self.layout.n_subjects

    def _dropped(self) -> BoolArray:
        dropped = np.ones(len(self.source_index), dtype=bool)
        dropped[self.rows[self.rows >= 0]] = False
        return dropped

    def dropped_by_column(self, columns: Collection[str]) -> dict[str, int]:
        """How many of the dropped rows lack a value in the id or in each of these columns."""
        dropped = self._dropped()
        names = {*columns, *self.ids.names, self.time_name}
        counts = {
            name: int((gap & dropped).sum()) for name, gap in self.gaps.items() if name in names
        }
        commonest_first = sorted(counts, key=lambda name: -counts[name])
        return {name: counts[name] for name in commonest_first if counts[name]}

    def why_dropped(self) -> str:
        """The causes of the dropped rows, as a phrase to follow their count in a message."""
        counts = self.dropped_by_column(self.gaps).items()
        where = ", ".join(f"{listed([name])} ({count})" for name, count in counts)
        causes = []
        if self.discarded:
            causes.append(f"for following a missed visit ({self.discarded})")
        if self.dropped_rows > self.discarded:
            causes.append(f"for missing values in {where}" if where else "for missing values")
        return ", and ".join(causes)

    def heavy_loss(
        self, columns: Collection[str], responses: Collection[str], *, pending: bool = False
    ) -> str | None:
        """A warning, if half or more of the rows that have a response were dropped.

        With `pending`, the rows that lack one of the columns count as dropped already.
        """
        if pending:
            present = self.present(list(columns))
            if present.any():
                return self.keep(present).heavy_loss(columns, responses)
        if not self.dropped_rows:
            return None
        has_response = np.ones(len(self.source_index), dtype=bool)
        for name in self.gaps.keys() & set(responses):
            has_response &= ~self.gaps[name]
        lost = int((has_response & self._dropped()).sum())
        causes = [name for name in self.dropped_by_column(columns) if name not in responses]
        if not causes or 2 * lost < has_response.sum():
            return None
        return (
            f"{lost} of the {has_response.sum()} rows with a response were dropped, most of them "
            f"because {causes[0]!r} is missing. {_FILL_HINT}"
        )

    def present(self, columns: Sequence[str]) -> BoolArray:
        """Which rows have a value in every one of the columns."""
        present = np.ones(len(self.frame), dtype=bool)
        for name in columns:
            present &= pd.notna(self.frame[name].values)
        return present

    def complete(self, columns: Sequence[str] | None = None) -> "Panel":
        """Drop the rows that lack a value in any of the columns, by default in any at all."""
        if not self.gaps:
            return self
        columns = self.frame.columns.tolist() if columns is None else columns
        present = self.present(columns)
        if not present.any():
            emptiest = self.frame[list(columns)].isna().sum().idxmax()
            raise InputError(f"No row is complete. Column {emptiest!r} has the most gaps.")
        return self.keep(present)

    def keep(self, is_kept: BoolArray) -> "Panel":
        """The panel of the marked rows, without the subjects that have none left."""
        if is_kept.all():
            return self
        rows = np.flatnonzero(is_kept)
        subjects = self.layout.sum(is_kept) > 0
        return replace(
            self,
            frame=self.frame.take(rows).reset_index(drop=True),
            layout=self.layout.keep(rows),
            ids=self.ids[subjects],
            clusters=None if self.clusters is None else self.clusters.keep(subjects),
            rows=self.rows[rows],
        )

    def subject_name(self, subject: int) -> str:
        labels = self.ids[subject] if self.ids.nlevels > 1 else [self.ids[subject]]
        return ", ".join(
            f"{n} {private(label)}" for n, label in zip(self.ids.names, labels, strict=True)
        )

    def shown(self, name: str, value: Any) -> Any:
        """A value of a column as the user knows it: a date, where days stand for one."""
        if name not in self.origins:
            return value
        when = self.origins[name] + pd.Timedelta(days=value).round("s")
        return when.date() if when == when.normalize() else when

    def where(self, row: int) -> str:
        """A row, described so that the user can find it."""
        place = self.subject_name(self.layout.subject[row])
        if self.time_name is not None:
            when = self.shown(self.time_name, self.frame[self.time_name].iloc[row])
            place += (
                f" at {self.time_name} {private(f'{when:g}' if isinstance(when, float) else when)}"
            )
        if self.rows[row] >= 0:
            place += f" (row {private(self.source_index[self.rows[row]])})"
        return place

    def refuse(self, bad: BoolArray, values: FloatArray, name: str, rule: str) -> None:
        """Raise an error for the first bad row, if there is one. `rule` completes "must be"."""
        if bad.any():
            row = int(np.argmax(bad))
            more_rows = f", and {bad.sum() - 1} more like it" if bad.sum() > 1 else ""
            value = private(f"{values[row]:g}")
            raise InputError(
                f"{name!r} must be {rule}, but it is {value} for {self.where(row)}{more_rows}."
            )

    @cached_property
    def _repeated(self) -> BoolArray:
        """Which rows have the subject and time of the row before."""
        repeated = np.zeros(len(self.rows), dtype=bool)
        time = self.layout.time
        if time is not None:
            repeated[1:] = time[1:] == time[:-1]
            repeated[self.layout.starts] = False
        return repeated

    def repeated_times(self) -> str | None:
        """A message on the rows that share a subject and a time, if there are any."""
        rows = np.flatnonzero(self._repeated)
        if len(rows) == 0:
            return None
        pairs = [
            f"{self.where(row)} repeats row {private(self.source_index[self.rows[row - 1]])}"
            for row in rows[:3]
        ]
        rest = f"; and {len(rows) - 3} more" if len(rows) > 3 else ""
        advice = (
            f"Remove or merge the duplicates, or check that {listed(self.ids.names)} identifies "
            "one subject."
            if self.distinguishing_column is None
            else f"The column {self.distinguishing_column!r} tells them apart. If it marks different "
            "measurements, keep one of its values with where= when reading the file. If it marks different "
            "subjects, add it to id=."
        )
        return f"A subject has two rows at the same time: {'; '.join(pairs)}{rest}. {advice}"

    def require_distinct_times(self) -> None:
        if len(self.time) and (message := self.repeated_times()):
            raise InputError(message)

    def numbers(self, name: str) -> FloatArray:
        """A column as floats: finite, or NaN where it is missing."""
        values = numbers(self.frame[name], name)
        self.refuse(np.isinf(values), values, name, "finite")
        return values

    def response(
        self, formula: Formula, *, is_binary: bool = False
    ) -> tuple[FloatArray, str | None]:
        """The response, NaN where missing, and the level that counts as 1 if it is text."""
        response = evaluate(formula, self.frame, self.origins)
        name = formula.response_name
        if is_binary:
            values, level = as_binary(response, formula)
        else:
            values = numbers(response.column, name)
            level = None
        self.refuse(np.isinf(values), values, name, "finite")
        return values, level

    def design(
        self,
        terms: Terms,
        needed: BoolArray | None = None,
        *,
        frame: pd.DataFrame | None = None,
        keep_raw: Collection[str] = (),
    ) -> tuple[Design, Rows]:
        """The design and its finite values, learnt from the needed rows and zero in the others.

        `frame` stands in for the panel's own where the terms read earlier visits.
        """
        frame = self.frame if frame is None else frame
        if needed is not None:
            self.require_values(terms.current, needed, terms.option)
            if needed.all():
                needed = None
            else:
                frame = frame[needed]
        design, (x, offset) = Design.fit(terms, frame, self.origins, keep_raw)
        x = _on_all_rows(x, needed)
        if not np.isfinite(x).all():
            for name, column in zip(design.names, x, strict=True):
                self.refuse(~np.isfinite(column), column, name, "finite")
        if isinstance(offset, np.ndarray):
            offset = _on_all_rows(offset, needed)
            name = " + ".join(expression.text for expression in terms.offsets)
            self.refuse(~np.isfinite(offset), offset, name, "finite")
        return design, Rows(x, offset)

    def require_values(self, columns: Sequence[str], needed: BoolArray, needed_by: str) -> None:
        """Raise an error if a column is missing in a needed row. `needed_by` begins the message."""
        for name in columns:
            unknown = needed & self.frame[name].isna().to_numpy()
            if unknown.any():
                raise InputError(
                    f"{needed_by} needs {name!r} for {self.where(int(np.argmax(unknown)))}, where it is "
                    "missing. A covariate that changes over time must also be given at missed "
                    f"visits; otherwise use its baseline value, or lag() in a dropout model. {_FILL_HINT}"
                )

    def unit_totals(self, by_subject: FloatArray) -> FloatArray:
        """Sum an array with a row for each subject into one with a row for each independent unit."""
        return by_subject if self.clusters is None else self.clusters.sum(by_subject)

    def per_row(self, values: FloatArray, name: str | None = None) -> pd.Series:
        """Values for the panel's rows, put in the caller's order under the caller's labels."""
        original_rows = np.flatnonzero(self.rows >= 0)
        order = original_rows[np.argsort(self.rows[original_rows], kind="stable")]
        return pd.Series(values[order], index=self.source_index[self.rows[order]], name=name)


def _on_all_rows(values: FloatArray, needed: BoolArray | None) -> FloatArray:
    """Put the needed rows' values, on the last axis, among all rows, with zero in the others."""
    if needed is None:
        return values
    everywhere = np.zeros((*values.shape[:-1], len(needed)))
    everywhere[..., needed] = values
    return everywhere


def days_since(frame: pd.DataFrame, origins: Mapping[str, pd.Timestamp]) -> pd.DataFrame:
    """The frame with each date column in `origins` counted in days from its origin."""
    day_counts = {
        name: days(frame[name], origin) for name, origin in origins.items() if name in frame
    }
    return with_columns(frame, day_counts) if day_counts else frame


def _sorted_rows(subject: IntArray, times: FloatArray | None) -> IntArray | None:
    """The usable rows in order of subject and time, or None if that is all of them as they stand."""
    usable = subject >= 0
    in_order = subject[1:] >= subject[:-1]
    if times is not None:
        usable &= ~np.isnan(times)
        in_order &= (subject[1:] > subject[:-1]) | (times[1:] >= times[:-1])
    if usable.all() and in_order.all():
        return None
    order = np.lexsort((subject,) if times is None else (times, subject))
    return order[usable[order]]
