"""The caller's table with a row for every planned visit, which each draw completes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.columns import date_origins, numbers, plain, with_columns
from longee.errors import InputError
from longee.estimators.ipw.tilt import Tilt, rows_with
from longee.panel.panel import days_since
from longee.panel.schedule import Schedule
from longee.panel.subjects import values_by_subject

IMPUTED = "imputed"


def finite_delta(delta: object) -> float:
    if isinstance(delta, bool) or not isinstance(delta, Real) or not np.isfinite(float(delta)):
        raise InputError(
            "A delta is a number. For one that differs by arm, give delta={'arm': {'drug': 2}}, "
            f"or the name of a column. {delta!r} is none of these."
        )
    return float(delta)


@dataclass(frozen=True, eq=False)
class ImputationTable:
    """The caller's table, laid out on the schedule of planned visits.

    Its arrays have a value for each cell of the schedule, or for each cell that is `imputed`.
    """

    source: pd.DataFrame
    schedule: Schedule

    @cached_property
    def imputed(self) -> BoolArray:
        return (self.schedule.due & ~self.schedule.observed).ravel()

    @cached_property
    def after_leaving(self) -> BoolArray:
        return (self.schedule.due & ~self.schedule.stayed).ravel()

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The caller's columns, with a row for each cell of the schedule.

        A missed visit takes a value that follows from its subject or its time.
        """
        columns = [self._filled(self.source.iloc[:, k]) for k in range(self.source.shape[1])]
        return pd.DataFrame(dict(enumerate(columns))).set_axis(self.source.columns, axis=1)

    def _filled(self, column: pd.Series) -> pd.Series:
        """A column on the schedule, filled at missed visits if it is constant by subject or by time."""
        panel = self.schedule.panel
        seen = self.schedule.observed.ravel()
        rows = panel.rows
        by_time = column.name == panel.time_name
        has_value = ~np.append(column.isna(), True)[rows]
        is_blank = ~seen & ~has_value
        for groups in [panel.time] if by_time else [panel.layout.subject, panel.time]:
            if is_blank.any() and (by_time or _is_constant(column, rows, groups, ~is_blank)):
                first = pd.Series(rows).where(~is_blank).groupby(groups).transform("first")
                rows = np.where(is_blank, first.fillna(-1).to_numpy(int), rows)
                break
        return column.reset_index(drop=True).reindex(rows).reset_index(drop=True)

    def follows_time(self, name: str) -> bool:
        """Whether a column has the same value for everybody at each time."""
        panel = self.schedule.panel
        return _is_constant(self.source[name], panel.rows, panel.time, panel.rows >= 0)

    @cached_property
    def _order(self) -> IntArray:
        """The planned cells in the caller's order, with each added one beside its subject's others."""
        rows = self.schedule.panel.rows.reshape(self.schedule.due.shape)
        places = pd.DataFrame(np.where(rows < 0, np.nan, rows)).ffill(axis=1).bfill(axis=1)
        order = places.to_numpy().ravel().argsort(kind="stable")
        return order[self.schedule.due.ravel()[order]]

    @cached_property
    def _template(self) -> pd.DataFrame:
        rows = self.schedule.panel.rows[self._order]
        index = self.source.index
        table = with_columns(self.cells, {IMPUTED: self.imputed}).take(self._order)
        keeps_labels = rows.min() >= 0 and not any(index.names)
        return table.set_axis(index[rows] if keeps_labels else pd.RangeIndex(len(rows)))

    @cached_property
    def y(self) -> FloatArray:
        return self.schedule.panel.numbers(self.schedule.responses[0])

    def completed(self, values: FloatArray) -> pd.DataFrame:
        """A completed table, with `values` as the responses of the imputed cells."""
        y = self.y.copy()
        y[self.imputed] = values
        return with_columns(self._template.copy(), {self.schedule.responses[0]: y[self._order]})

    def column(self, name: str, option: str) -> pd.Series:
        """The column that an option names, with a value for each cell.

        A column that describes the subject need be given in only one of their rows.
        """
        panel = self.schedule.panel
        by_subject, changing = values_by_subject(self.source, name, option, panel.ids)
        column = plain(self.cells[name])
        is_by_visit = self.follows_time(name) and column.notna().any()
        if len(changing) or is_by_visit:
            return column
        return by_subject.take(panel.layout.subject).set_axis(column.index)

    def _deltas(self, name: str) -> FloatArray:
        """The column of deltas, with a value for each cell.

        One that stands only at missed visits is for just those visits.
        """
        panel = self.schedule.panel
        by_subject = numbers(self.column(name, "delta"), name)
        by_cell = numbers(plain(self.cells[name]), name)
        at_missed = panel.layout.sum(~np.isnan(by_cell) & ~self.schedule.observed.ravel()) > 0
        at_attended = panel.layout.sum(~np.isnan(by_cell) & self.schedule.observed.ravel()) > 0
        return np.where(panel.layout.repeat(at_missed & ~at_attended), by_cell, by_subject)

    def delta_doubts(self, delta: Tilt) -> list[str]:
        """Warnings that `delta` may not shift the values that were meant."""
        if delta and not self.shifts(delta).any():
            return ["delta changes no value: it applies only after a subject left."]
        if not isinstance(delta, str) or self.follows_time(delta):
            return []
        panel = self.schedule.panel
        deltas = self._deltas(delta)
        has_delta = panel.layout.sum(np.nan_to_num(deltas) != 0) > 0
        is_skipped = self.after_leaving & np.isnan(deltas) & panel.layout.repeat(has_delta)
        if not is_skipped.any():
            return []
        return [
            f"delta={delta!r} is blank for {panel.where(int(is_skipped.argmax()))}, so nothing is added "
            "there, though the subject has a delta at another visit. Give it at every missed visit, with "
            "0 for none."
        ]

    def cells_with(self, name: str, levels: object, option: str) -> BoolArray:
        """The cells in which a column has the requested level, or any of a list of levels."""
        column = self.column(name, option)
        if self.source[name].dtype.kind == "b":
            column = column.map({0: False, 1: True})
        origins = date_origins({name: column})
        frame = days_since(column.to_frame(name), origins)
        return rows_with(
            replace(self.schedule.panel, frame=frame, origins=origins), name, levels, option
        )

    def shifts(self, delta: Tilt) -> FloatArray:
        """What `delta` adds to each imputed value. A blank, or a level left out, adds nothing."""
        panel = self.schedule.panel
        shifts = np.zeros(len(self.y))
        if isinstance(delta, str):
            deltas = self._deltas(delta)
            panel.refuse(np.isinf(deltas), deltas, delta, "finite")
            shifts = np.nan_to_num(deltas)
            subject_has_delta = panel.layout.repeat(panel.layout.sum(shifts != 0) > 0)
            unknown = np.isnan(deltas) & self.after_leaving & (panel.rows < 0) & subject_has_delta
            if unknown.any():
                raise InputError(
                    f"delta={delta!r} changes between visits, so it needs a row for "
                    f"{panel.where(int(unknown.argmax()))}."
                )
        elif (
            isinstance(delta, Mapping)
            and len(delta) == 1
            and isinstance(next(iter(delta.values())), Mapping)
        ):
            ((name, by_level),) = delta.items()
            for level, value in by_level.items():
                shifts[self.cells_with(name, level, "delta")] = finite_delta(value)
        elif delta is not None:
            shifts += finite_delta(delta)
        return (shifts * self.after_leaving)[self.imputed]


def _is_constant(
    column: pd.Series, rows: IntArray, groups: IntArray | FloatArray, counted: BoolArray
) -> bool:
    """Whether each group's `counted` cells agree. A blank is a value like any other."""
    try:
        codes = pd.Series(pd.factorize(column)[0][rows[counted]])
    except TypeError:  # It holds lists or the like.
        return False
    return bool((codes == codes.groupby(groups[counted]).transform("first")).all())
