"""The validated data: sorted by subject and time, and aware of the caller's row order."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.errors import InputError
from longee.panel.columns import binary, is_text, numbers, plain, require_columns
from longee.panel.design import Design, evaluate, refuse_numbers_as_text
from longee.panel.formula import Formula, Terms
from longee.panel.layout import Layout


@dataclass(frozen=True, eq=False)
class Panel:
    """The columns that a model uses, in rows sorted by subject and then time.

    `rows` holds each row's position in the caller's table, or -1 for a visit that was added to
    complete a schedule. Dates become days since the earliest one, which `origins` remembers.
    """

    frame: pd.DataFrame
    layout: Layout
    ids: pd.Index
    rows: IntArray
    time_name: str | None
    origins: Mapping[str, pd.Timestamp]
    source_index: pd.Index
    source_subjects: int

    @classmethod
    def build(
        cls,
        data: pd.DataFrame,
        *,
        id: str,
        time: str | None,
        terms: Iterable[Terms] = (),
        columns: Mapping[str, str | None] | None = None,
    ) -> "Panel":
        """Sort the columns that `terms` read and those that options name, as {option: column}.

        Rows without an id or a time are dropped here. Use `complete` for other missing values.
        """
        named = {option: name for option, name in (columns or {}).items() if name is not None}
        if time is not None:
            named["time"] = time
        for option, name in {"id": id, **named}.items():
            require_columns(data, [name], option)
        if len(data) == 0:
            raise InputError("The data has no rows.")
        used = list(named.values())
        for side in terms:
            used += side.columns
        plains = {name: plain(data[name].reset_index(drop=True)) for name in dict.fromkeys(used)}
        origins = {
            name: column.min() for name, column in plains.items() if column.dtype.kind == "M"
        }
        frame = days_since(
            pd.DataFrame(plains, index=pd.RangeIndex(len(data)), copy=False), origins
        )
        subject, ids = _number_subjects(data[id])
        times = None if time is None else _times(frame[time], time)
        rows = _sorted_rows(subject, times)
        if rows is None:
            rows = np.arange(len(frame))
        else:
            frame, subject = frame.take(rows).reset_index(drop=True), subject[rows]
            times = None if times is None else times[rows]
        if len(rows) == 0:
            raise InputError(
                f"No row has a value for {id!r}" + (f" and {time!r}." if time else ".")
            )
        counts = np.bincount(subject, minlength=len(ids))
        layout = Layout(counts[counts > 0], times)
        return cls(frame, layout, ids[counts > 0], rows, time, origins, data.index, len(ids))

    @classmethod
    def for_formula(
        cls,
        formula: Formula,
        data: pd.DataFrame,
        *,
        id: str,
        time: str | None,
        terms: Iterable[Terms] = (),
        columns: Mapping[str, str | None] | None = None,
    ) -> "Panel":
        """`build`, for the mean's formula and any further one-sided ones."""
        covariates = [formula.terms, *terms]
        for side in covariates:
            refuse_numbers_as_text(side, data)
        return cls.build(
            data, id=id, time=time, terms=[formula.response, *covariates], columns=columns
        )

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

    def present(self, columns: Sequence[str]) -> BoolArray:
        """Which rows have a value in every one of the columns."""
        present = np.ones(len(self.frame), dtype=bool)
        for name in columns:
            present &= pd.notna(self.frame[name].values)
        return present

    def complete(self, columns: Sequence[str] | None = None) -> "Panel":
        """Drop the rows that lack a value in any of the columns, by default in any at all."""
        columns = self.frame.columns.tolist() if columns is None else columns
        present = self.present(columns)
        if not present.any():
            emptiest = self.frame[list(columns)].isna().sum().idxmax()
            raise InputError(f"No row is complete. Column {emptiest!r} has the most gaps.")
        return self.keep(present)

    def keep(self, wanted: BoolArray) -> "Panel":
        if wanted.all():
            return self
        rows = np.flatnonzero(wanted)
        return replace(
            self,
            frame=self.frame.take(rows).reset_index(drop=True),
            layout=self.layout.keep(rows),
            ids=self.ids[self.layout.sum(wanted) > 0],
            rows=self.rows[rows],
        )

    def where(self, row: int) -> str:
        """A row, described so that the user can find it."""
        place = f"{self.ids.name} {self.ids[self.layout.subject[row]]}"
        if self.time_name is not None:
            when = self.frame[self.time_name].iloc[row]
            if self.time_name in self.origins:
                when = (self.origins[self.time_name] + pd.Timedelta(days=when)).date()
            place += f" at {self.time_name} {f'{when:g}' if isinstance(when, float) else when}"
        if self.rows[row] >= 0:
            place += f" (row {self.source_index[self.rows[row]]})"
        return place

    def refuse(self, bad: BoolArray, values: FloatArray, name: str, rule: str) -> None:
        """Raise an error for the first bad row, if there is one. `rule` completes "must be"."""
        if bad.any():
            row = int(np.argmax(bad))
            others = f", and {bad.sum() - 1} more like it" if bad.sum() > 1 else ""
            raise InputError(
                f"{name!r} must be {rule}, but it is {values[row]:g} for {self.where(row)}{others}."
            )

    def require_distinct_times(self) -> None:
        repeated = np.diff(self.time, prepend=np.nan) == 0
        repeated[self.layout.starts] = False
        if repeated.any():
            rows = np.flatnonzero(repeated)
            pairs = [
                f"{self.where(row)} repeats row {self.source_index[self.rows[row - 1]]}"
                for row in rows[:3]
            ]
            rest = f"; and {len(rows) - 3} more" if len(rows) > 3 else ""
            raise InputError(
                f"A subject has two rows at the same time: {'; '.join(pairs)}{rest}. Remove or "
                f"merge the duplicates, or check that {self.ids.name!r} identifies one subject."
            )

    def numbers(self, name: str) -> FloatArray:
        """A column as floats: finite, or NaN where it is missing."""
        values = numbers(self.frame[name], name)
        self.refuse(np.isinf(values), values, name, "finite")
        return values

    def response(
        self, formula: Formula, *, is_binary: bool = False
    ) -> tuple[FloatArray, str | None]:
        """The response, NaN where missing, and the level that counts as 1 if it is text."""
        column, name = evaluate(formula.response, self.frame), formula.response_name
        values, level = binary(column, name) if is_binary else (numbers(column, name), None)
        self.refuse(np.isinf(values), values, name, "finite")
        return values, level

    def design(self, terms: Terms, needed: BoolArray | None = None) -> tuple[Design, FloatArray]:
        """The design and its (p, N) matrix, learnt from the needed rows and zero in the others."""
        frame = self.frame if needed is None else self.frame[needed]
        if needed is not None:
            self.require_values(terms.columns, needed, terms.option)
        design, x = Design.fit(terms, frame)
        return design, self.checked_matrix(design, x, needed)

    def require_values(self, columns: Sequence[str], needed: BoolArray, user: str) -> None:
        for name in columns:
            unknown = needed & self.frame[name].isna().to_numpy()
            if unknown.any():
                raise InputError(
                    f"{user} needs {name!r} for {self.where(int(np.argmax(unknown)))}, where it is "
                    "missing. A covariate that changes over time must also be given at missed "
                    "visits; otherwise use its baseline value, or lag() in a dropout model."
                )

    def checked_matrix(self, design: Design, x: FloatArray, needed: BoolArray | None) -> FloatArray:
        """Spread a matrix of the needed rows over all rows, and refuse values that are not finite."""
        if needed is not None:
            x, values = np.zeros((len(x), len(needed))), x
            x[:, needed] = values
        for name, column in zip(design.names, x, strict=True):
            self.refuse(~np.isfinite(column), column, name, "finite")
        return x

    def per_row(self, values: FloatArray, name: str | None = None) -> pd.Series:
        """Values for the panel's rows, put in the caller's order under the caller's labels."""
        given = np.flatnonzero(self.rows >= 0)
        order = given[np.argsort(self.rows[given], kind="stable")]
        return pd.Series(values[order], index=self.source_index[self.rows[order]], name=name)


def days_since(frame: pd.DataFrame, origins: Mapping[str, pd.Timestamp]) -> pd.DataFrame:
    days = {
        name: (frame[name] - origin) / pd.Timedelta(days=1)
        for name, origin in origins.items()
        if name in frame and frame[name].dtype.kind == "M"
    }
    return frame.assign(**days) if days else frame


def _number_subjects(column: pd.Series) -> tuple[IntArray, pd.Index]:
    """Number subjects in the order of their ids, so that the order of the rows never matters."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        values = column.to_numpy()
        if (values[1:] >= values[:-1]).all():
            is_first = np.append(True, values[1:] != values[:-1])
            return np.cumsum(is_first) - 1, pd.Index(values[is_first], name=column.name)
    subject, ids = pd.factorize(column, sort=True)
    return subject, pd.Index(np.asarray(ids), name=column.name)


def _times(column: pd.Series, name: str) -> FloatArray:
    if is_text(column) and column.cat.ordered:
        return np.where(column.isna(), np.nan, column.cat.codes)
    try:
        times = numbers(column, name)
    except InputError as error:
        raise InputError(
            f"{error} A time column holds numbers, dates or ordered categories."
        ) from error
    if np.isinf(times).any():
        raise InputError(f"The time column {name!r} has an infinite value.")
    return times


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
