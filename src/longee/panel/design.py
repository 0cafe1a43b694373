"""Design matrices, built by formulaic and reusable on new data."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from longee.arrays import FloatArray
from longee.errors import InputError
from longee.limits import MAX_MODEL_COLUMNS
from longee.options import listed
from longee.panel.columns import is_text, stray_words
from longee.panel.formula import EXTRA_TRANSFORMS, Expression, Terms


@dataclass(frozen=True)
class Design:
    """How a side of a formula turns rows into model columns, with its levels and knots fixed."""

    terms: Terms
    spec: formulaic.ModelSpec
    levels: Mapping[str, pd.Index]

    @classmethod
    def fit(
        cls, terms: Terms, frame: pd.DataFrame, context: Mapping[str, Any] | None = None
    ) -> tuple["Design", FloatArray]:
        """Learn the design from complete rows, and return it with their (p, N) matrix."""
        text = [name for name in terms.columns if is_text(frame[name])]
        if text:
            frame = frame.assign(
                **{name: frame[name].cat.remove_unused_categories() for name in text}
            )
        levels = {name: frame[name].cat.categories for name in text}
        _refuse_constant_factors(terms, levels)
        _refuse_too_many_columns(terms, frame, levels)
        matrix = _materialise(terms.parsed, terms, frame, context)
        if matrix.shape[1] == 0:
            raise InputError(f"{terms.option} gives no model column on these rows.")
        return cls(terms, matrix.model_spec, levels), _as_rows(matrix)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.spec.column_names)

    @property
    def term_columns(self) -> dict[str, list[int]]:
        """The model columns of each term. A factor or a spline has several."""
        return {
            "Intercept" if str(term) == "1" else str(term): list(columns)
            for term, columns in self.spec.term_indices.items()
            if len(columns)
        }

    def matrix(self, frame: pd.DataFrame) -> FloatArray:
        """The (p, N) matrix for other complete rows."""
        frame = frame[list(self.terms.columns)]
        for name in self.terms.columns:
            if name in self.levels:
                unseen = frame[name][~frame[name].isin(self.levels[name])]
                if len(unseen):
                    raise InputError(
                        f"Column {name!r} has {listed(unseen.unique().tolist(), 3)}, which the fit "
                        f"never saw. Its levels are {listed(self.levels[name])}."
                    )
                known = pd.Categorical(frame[name].astype(object), categories=self.levels[name])
                frame = frame.assign(**{name: known})
            elif is_text(frame[name]):
                raise InputError(f"Column {name!r} held numbers in the fit, but holds text here.")
        return _as_rows(_materialise(self.spec, self.terms, frame, None))


def evaluate(terms: Terms, frame: pd.DataFrame) -> pd.Series:
    """The values of a response, which is a column or one expression in columns."""
    expression = terms.expressions[0]
    if expression.is_column:
        return frame[expression.text]
    complete = frame[list(terms.columns)].dropna()
    matrix = _materialise(terms.parsed, terms, complete, None)
    if matrix.shape[1] != 1:
        raise InputError(f"The response {expression.text!r} must give one column of numbers.")
    # An undefined value, such as the log of a negative number, must not pass as a missed visit.
    values = np.nan_to_num(_as_rows(matrix)[0], nan=np.inf, posinf=np.inf, neginf=-np.inf)
    return pd.Series(values, index=complete.index).reindex(frame.index)


def _materialise(
    spec: Any, terms: Terms, frame: pd.DataFrame, context: Mapping[str, Any] | None
) -> Any:
    # Columns hide transforms of the same name, so none is passed that these terms do not read.
    if terms.functions & set(frame.columns.tolist()):
        frame = frame[list(terms.columns)]
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            return spec.get_model_matrix(
                frame,
                context={**EXTRA_TRANSFORMS, **(context or {})},
                na_action="ignore",
                output="numpy",
            )
    except (FormulaicError, formulaic.errors.DataMismatchWarning, ValueError, TypeError) as error:
        raise InputError(f"{terms.option} cannot be evaluated on the data. {error}") from error


def _as_rows(matrix: FloatArray) -> FloatArray:
    return np.ascontiguousarray(np.asarray(matrix).T, dtype=float)


def _refuse_constant_factors(terms: Terms, levels: Mapping[str, pd.Index]) -> None:
    for part in terms.expressions:
        if part.is_column and part.text in levels and len(levels[part.text]) < 2:
            raise InputError(
                f"Column {part.text!r} has the one level {levels[part.text][0]!r} in the rows "
                "used, so its effect cannot be estimated."
            )


def _width(part: Expression, frame: pd.DataFrame, levels: Mapping[str, pd.Index]) -> int:
    if part.is_column:
        return len(levels[part.text]) - 1 if part.text in levels else 1
    width = 1
    for function, call in part.calls():
        if function == "C":
            width *= math.prod(frame[name].nunique() for name in set(part.columns(call)))
        elif function in ("poly", "bs", "cr", "cc", "cs"):
            sizes = [
                *call.args[1:2],
                *(k.value for k in call.keywords if k.arg in ("df", "degree")),
            ]
            values = [getattr(size, "value", 1) for size in sizes]
            width *= max([value for value in values if isinstance(value, int)], default=1)
    return width


def _refuse_too_many_columns(
    terms: Terms, frame: pd.DataFrame, levels: Mapping[str, pd.Index]
) -> None:
    widths = {part.text: _width(part, frame, levels) for part in terms.expressions}
    sizes = {str(term): math.prod(widths[f.expr] for f in term.factors) for term in terms.parsed}
    if sum(sizes.values()) > MAX_MODEL_COLUMNS:
        widest = max(sizes, key=sizes.__getitem__)
        raise InputError(
            f"{terms.option} would make about {sum(sizes.values())} model columns, and the limit "
            f"is {MAX_MODEL_COLUMNS}. The term {widest!r} alone makes {sizes[widest]}."
        )


def refuse_numbers_as_text(terms: Terms, frame: pd.DataFrame) -> None:
    """Stop a column of numbers with a stray word in it from becoming a factor unasked."""
    for part in terms.expressions:
        column = frame[part.text] if part.is_column else None
        if column is None or not is_text(column) or isinstance(column.dtype, pd.CategoricalDtype):
            continue
        words = stray_words(column)
        if words is not None and pd.api.types.infer_dtype(column) in (
            "string",
            "mixed",
            "mixed-integer",
        ):
            cause = f"mostly numbers, and also {listed(words, 3)}" if words else "numbers as text"
            raise InputError(
                f"Column {part.text!r} holds {cause}. Convert it to numbers, or write "
                f"C({part.text}) to use it as a factor."
            )
