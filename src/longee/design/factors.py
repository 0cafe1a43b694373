"""One factor of a design: its values on some rows, its model columns, and its slope."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicError
from formulaic.utils.cast import as_columns

from longee.arrays import FloatArray, IntArray
from longee.columns import codes_and_levels, is_text, with_columns
from longee.errors import InputError
from longee.formula.evaluation import Scope
from longee.formula.levels import MAKE_FACTORS, USUAL_CODING, unwrapped
from longee.formula.syntax import Expression, read_of
from longee.formula.transforms import AT_BOUNDARY, ELEMENTWISE, SUMMARIES, WITH_SETTINGS
from longee.limits import MAX_MODEL_COLUMNS
from longee.options import listed
from longee.privacy import level_text, private

_ROW_BY_ROW = ELEMENTWISE.keys() | SUMMARIES.keys() | WITH_SETTINGS.keys()
_STEP = 1e-4


class Coding(NamedTuple):
    """The names of a factor's model columns, and for categories their (columns, levels) values."""

    names: tuple[str, ...]
    matrix: FloatArray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Factor:
    """An expression in a design, with what was learnt about it from the fitted rows.

    Its values are the number of each row's level, or -1 for a row with none; or else they are
    (columns, N) numbers. `reduced` is the coding beside an intercept, for a factor whose `full`
    coding spans the intercept. `origin` is subtracted from the numbers.
    """

    expression: Expression
    option: str
    origins: Mapping[str, pd.Timestamp]
    learnt: dict[int, Any]
    full: Coding
    reduced: Coding | None = None
    levels: pd.Index | None = None
    origin: FloatArray | None = None
    uses_other_rows: bool = False
    doubts: tuple[str, ...] = ()

    @classmethod
    def fit(
        cls,
        expression: Expression,
        columns: Mapping[str, pd.Series],
        rows: int,
        origins: Mapping[str, pd.Timestamp],
        option: str,
    ) -> tuple["Factor", FloatArray]:
        """Learn the factor from complete rows, and return it with their values."""
        scope = Scope(expression, columns, origins, {}, is_fitting=True)
        value = columns[expression.text] if expression.is_column else scope.value(option)
        levels = None
        reduced: Coding | None
        if is_categorical(value):
            values, levels = codes_and_levels(unwrapped(value))
            full, reduced = _categorical_codings(expression, value, levels, option)
        else:
            names, values = as_numbers(expression.text, value, rows, option)
            spans_intercept = getattr(_metadata(value), "spans_intercept", False)
            full = Coding(names)
            reduced = Coding(names[1:]) if spans_intercept else None
        factor = cls(
            expression=expression,
            option=option,
            origins=origins,
            learnt=scope.learnt,
            full=full,
            reduced=reduced,
            levels=levels,
            doubts=scope.doubts,
        )
        if factor._changes_with_other_rows(columns, values):
            factor = replace(factor, uses_other_rows=True)
        return factor, values

    def _changes_with_other_rows(
        self, columns: Mapping[str, pd.Series], values: FloatArray
    ) -> bool:
        """Whether a row's value, such as a rank, is different among fewer or reordered rows."""
        if self.plain_column is not None or all(
            function in _ROW_BY_ROW for function, _ in self.expression.calls()
        ):
            return False
        frame = pd.DataFrame(columns)
        all_rows = np.arange(len(frame))
        for rows in (all_rows[::-3], all_rows[len(frame) // 2 :], all_rows[:1], all_rows[-1:]):
            try:
                in_subset = self.values(frame.take(rows))
            except InputError:
                return True
            if not np.allclose(in_subset, values[..., rows], rtol=1e-9, atol=0, equal_nan=True):
                return True
        return False

    def from_boundary(self, values: FloatArray) -> tuple["Factor", FloatArray]:
        """A natural spline and its values, with each curve moved to start from zero, as in R."""
        states = [state for state in self.learnt.values() if isinstance(state, dict)]
        boundaries = [state[AT_BOUNDARY] for state in states if AT_BOUNDARY in state]
        origin = np.reshape(boundaries[-1], (-1, 1))
        return replace(self, origin=origin), values - origin

    @property
    def plain_column(self) -> str | None:
        """The column whose values are this factor's levels, as in `site` or `C(site, Sum)`."""
        tree: Any = self.expression.tree
        while getattr(getattr(tree, "func", None), "id", "") in MAKE_FACTORS:
            tree = tree.args[0] if tree.args else None
        read = read_of(tree)
        return read.column if read and self.levels is not None else None

    @property
    def reference(self) -> Any:
        """The level that the others are compared with: the one coded as zero, or else the first."""
        assert self.levels is not None
        assert self.reduced is not None
        assert self.reduced.matrix is not None
        return self.levels[np.argmin(self.reduced.matrix.any(axis=0))]

    def values(self, frame: pd.DataFrame, *, may_extrapolate: bool = False) -> FloatArray:
        """The factor's values on these rows. A level that the fit never saw is refused."""
        text = self.expression.text
        scope = Scope(self.expression, frame, self.origins, self.learnt, False, may_extrapolate)
        value = frame[text] if self.expression.is_column else scope.value(self.option)
        if self.levels is None:
            numbers = as_numbers(text, value, len(frame), self.option)[1]
            return numbers if self.origin is None else numbers - self.origin
        codes, seen = codes_and_levels(unwrapped(value))
        fitted_codes = self.levels.get_indexer(seen)
        if (fitted_codes < 0).any():
            raise InputError(
                f"{text!r} has {private(listed(seen[fitted_codes < 0].tolist(), 3))}, which the fit "
                "never saw. "
                f"Its levels are {private(listed(self.levels.tolist()))}."
            )
        return np.append(fitted_codes, -1)[codes]

    def coding(self, is_reduced: bool) -> Coding:
        return self.reduced if is_reduced and self.reduced is not None else self.full

    def columns(self, values: FloatArray | IntArray, is_reduced: bool) -> FloatArray:
        """The factor's model columns, as (columns, N), from its values."""
        coding = self.coding(is_reduced)
        if coding.matrix is None:
            return values[len(values) - len(coding.names) :]
        return np.column_stack([coding.matrix, np.full(len(coding.names), np.nan)]).take(values, 1)

    def slope(self, frame: pd.DataFrame, name: str) -> FloatArray | None:
        """The derivative of the values by a column, leaving out any jumps. None if it has none."""
        if self.levels is not None or name not in self.expression.columns:
            return None
        if self.expression.is_column:
            return np.ones((1, len(frame)))
        x = frame[name].to_numpy(float)
        step = np.full(len(x), _STEP * (x.std() or abs(x[0]) or 1.0))
        slope, is_sure = self._finite_difference(frame, name, step)
        # Near zero, a logarithm or a root needs a step in proportion to the value.
        needs_smaller_step = ~is_sure & (x != 0) & (np.abs(x) < step / _STEP)
        if needs_smaller_step.any():
            step[needs_smaller_step] = _STEP * np.abs(x[needs_smaller_step])
            slope, is_sure = self._finite_difference(frame, name, step)
        if not is_sure.all():
            finer = self._finite_difference(frame, name, step / 16)[0]
            is_infinite = ~is_sure & ~(np.abs(finer) <= 1.5 * np.abs(slope) + 1e-9).all(axis=0)
            if is_infinite.any():
                raise InputError(
                    f"{self.expression.text!r} has no finite slope where {name!r} is "
                    f"{private(format(x[is_infinite][0], 'g'))}. Compare two values with contrast()."
                )
        return slope if slope.any() else None

    def _finite_difference(
        self, frame: pd.DataFrame, name: str, step: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The slope from just above and just below each row, and whether the two sides agree.

        Neither side includes the row itself, which may lie on a jump. Where one side holds a jump or
        leaves the function's range, the other is used.
        """
        moved = [frame[name].to_numpy(float) + steps * step for steps in (-2, -1, 1, 2)]
        values = [self.values(with_columns(frame, {name: x}), may_extrapolate=True) for x in moved]
        with np.errstate(all="ignore"):
            below, above = ((values[k + 1] - values[k]) / (moved[k + 1] - moved[k]) for k in (0, 2))
            gap = np.abs(above - below)
            spread = np.nan_to_num(np.nanstd(np.fmin(values[1], values[2]), axis=1, keepdims=True))
            is_jump = ~(gap * step < 30 * _STEP * spread) & ~(gap <= 0.01 * np.abs(above))
            gentler = np.where(np.isnan(below) | (np.abs(above) < np.abs(below)), above, below)
            is_sure = gap <= 2e-3 * np.abs(above) + 1e-6 * spread * _STEP / step
        return np.where(is_jump, gentler, (above + below) / 2), is_sure.all(axis=0)


def _metadata(value: Any) -> Any:
    """What formulaic's transforms attach to their values."""
    return None if type(value) is pd.Series else getattr(value, "__formulaic_metadata__", None)


def is_categorical(value: Any) -> bool:
    metadata = _metadata(value)
    if metadata is not None:
        return bool(metadata.kind.value == "categorical")
    return np.ndim(value) == 1 and hasattr(value, "dtype") and is_text(value)


def as_numbers(text: str, value: Any, rows: int, option: str) -> tuple[tuple[str, ...], FloatArray]:
    """The names of an expression's columns, and its value as (columns, rows) floats."""
    try:
        if type(value) is pd.Series:
            is_numpy = isinstance(value.dtype, np.dtype)
            floats = value.values if is_numpy else value.to_numpy(float, na_value=np.nan)
            return (text,), np.asarray(floats, float).reshape(1, rows)
        columns = as_columns(value)
        if isinstance(columns, dict):
            named = {f"{text}[{key}]": column for key, column in columns.items()}
        else:
            named = {text: columns}
        return tuple(named), np.array(
            [np.broadcast_to(np.asarray(column, float), rows) for column in named.values()]
        ).reshape(len(named), rows)
    except (TypeError, ValueError) as error:
        raise InputError(f"{option} has {text!r}, which gives no number for each row.") from error


def _categorical_codings(
    expression: Expression, value: Any, levels: pd.Index, option: str
) -> tuple[Coding, Coding]:
    """A categorical factor's full coding, and its reduced coding for use beside an intercept."""
    text = expression.text
    if len(levels) > MAX_MODEL_COLUMNS + 1:
        raise InputError(
            f"{option} has {text!r} with {len(levels)} levels, and the limit is "
            f"{MAX_MODEL_COLUMNS} model columns."
        )
    encoder = getattr(_metadata(value), "encoder", None)
    # formulaic takes longer over the usual coding than a small fit does in all.
    if encoder is None or unwrapped(value).attrs.get(USUAL_CODING):
        identity = np.eye(len(levels))
        labels = [level_text(level, expression.columns) for level in levels.tolist()]
        return (
            Coding(tuple(f"{text}[{label}]" for label in labels), identity),
            Coding(tuple(f"{text}[T.{label}]" for label in labels[1:]), identity[1:]),
        )

    def coding(is_reduced: bool) -> Coding:
        one_row_per_level = pd.Series(pd.Categorical(levels, categories=levels))
        encoded = encoder(
            one_row_per_level, is_reduced, [], {}, ModelSpec(formula=[], output="pandas")
        )
        form = encoded.__formulaic_metadata__.get_format()
        names = tuple(
            form.format(name=text, field=level_text(label, expression.columns))
            for label in encoded.columns
        )
        return Coding(names, encoded.to_numpy(float).T)

    try:
        return coding(False), coding(_metadata(value).spans_intercept)
    except (FormulaicError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"{option} has {text!r}, which cannot be coded: {private(error)}"
        ) from error
