"""Design matrices. A design owns all that was learnt from the fitted rows, and applies it to others."""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import formulaic
import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray
from longee.columns import codes_and_levels, is_text, numbers, stray_words
from longee.design.cells import aliased, has_empty_cell
from longee.design.conditioning import is_far_from_zero, stable_basis
from longee.design.factors import Factor
from longee.errors import InputError
from longee.formula.spans import Shape, differences_from_r, is_logical, lacks_margin
from longee.formula.terms import Terms
from longee.limits import MAX_MODEL_COLUMNS
from longee.options import listed
from longee.privacy import private

# By whether the column is zero in every row.
_WHY_DROPPED = {
    True: "zero in every row, so it was dropped",
    False: "a combination of earlier columns, so it was dropped, as in R. Those columns' "
    "coefficients now take it in, so read the effects from means() or contrast()",
}


class _Product(NamedTuple):
    """A run of model columns: a term's factors by number, each with whether it is reduced."""

    term: int
    factors: tuple[tuple[int, bool], ...]


class Rows(NamedTuple):
    """A design on some rows: the (p, N) matrix and the offset."""

    x: FloatArray
    offset: FloatArray | float

    @property
    def offset_or_none(self) -> FloatArray | None:
        """The offset, or None if the design has none."""
        return self.offset if isinstance(self.offset, np.ndarray) else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """How a side of a formula turns rows into model columns.

    `empty` numbers the columns that were dropped because an empty cell of an interaction left them
    zero, or equal to `aliases` times the remaining columns. Where raw columns are nearly collinear,
    as years and their squares are, every matrix is `basis` times the raw matrix, and `to_raw` gives
    the coefficients that the formula names.
    """

    terms: Terms
    factors: tuple[Factor, ...]
    offsets: tuple[Factor, ...]
    products: tuple[_Product, ...]
    levels: Mapping[str, pd.Index]
    empty: tuple[int, ...] = ()
    aliases: FloatArray | None = None
    basis: FloatArray | None = None

    @classmethod
    def fit(
        cls,
        terms: Terms,
        frame: pd.DataFrame,
        origins: Mapping[str, pd.Timestamp],
        keep_raw: Collection[str] = (),
    ) -> tuple["Design", Rows]:
        """Learn the design from complete rows. The columns in `keep_raw` stay out of any change of basis."""
        columns = {read.key: frame[read.key] for read in terms.reads}
        for expression in terms.offsets:
            if expression.is_column and is_text(columns[expression.text]):
                columns[expression.text] = pd.Series(
                    numbers(frame[expression.text], expression.text), frame.index
                )
        fitted = [
            Factor.fit(expression, columns, len(frame), origins, terms.option)
            for expression in terms.expressions + terms.offsets
        ]
        count = len(terms.expressions)
        shapes = _shapes(terms)
        spanning = {k for k, (factor, _) in enumerate(fitted) if factor.reduced is not None}
        for k, expression in enumerate(terms.expressions):
            # The basis of `ns` is centred, which is R's model only beside the term's margin.
            if expression.function == "ns" and lacks_margin(shapes, spanning, k):
                fitted[k] = fitted[k][0].from_boundary(fitted[k][1])
        factors = tuple(factor for factor, _ in fitted)
        values = [factor_values for _, factor_values in fitted]
        design = cls(
            terms=terms,
            factors=factors[:count],
            offsets=factors[count:],
            products=_products(shapes, tuple(k in spanning for k in range(count))),
            levels={
                key: codes_and_levels(column)[1]
                for key, column in columns.items()
                if is_text(column)
            },
        )
        design._refuse_unusable_factors()
        x = design._raw_matrix(values, len(frame))
        if len(x) == 0:
            raise InputError(f"{terms.option} gives no model column on these rows.")
        if any(len(shape) > 1 for shape in shapes):
            empty, aliases = aliased(x, design._empty_cell_test(x, values, shapes))
            if empty:
                design = replace(design, empty=empty, aliases=aliases)
                x = np.delete(x, empty, 0)
        if any(
            is_far_from_zero(column.values) for column in columns.values() if not is_text(column)
        ):
            basis = stable_basis(x, [name not in keep_raw for name in design.names])
            if basis is not None:
                design = replace(design, basis=basis)
                x = basis @ x
        return design, Rows(x, _total_offset(values[count:]))

    def _refuse_unusable_factors(self) -> None:
        option = self.terms.option
        for factor in self.factors:
            if factor.expression.is_column and factor.levels is not None and len(factor.levels) < 2:
                raise InputError(
                    f"Column {factor.expression.text!r} has the one level "
                    f"{private(repr(factor.levels[0]))} in "
                    "the rows used, so its effect cannot be estimated."
                )
        for factor in self.offsets:
            if factor.levels is not None or len(factor.full.names) != 1:
                raise InputError(f"The offset {factor.expression.text!r} must be one number a row.")
        sizes = [0] * len(self.terms.terms)
        for term, factors in self.products:
            sizes[term] += math.prod(
                len(self.factors[k].coding(is_reduced).names) for k, is_reduced in factors
            )
        if sum(sizes) > MAX_MODEL_COLUMNS:
            widest = str(self.terms.terms[int(np.argmax(sizes))])
            raise InputError(
                f"{option} would make {sum(sizes)} model columns, and the limit is "
                f"{MAX_MODEL_COLUMNS}. The term {widest[:80]!r} alone makes {max(sizes)}."
            )

    @cached_property
    def _all_columns(self) -> list[tuple[_Product, str]]:
        """Every column before any is dropped. A term's first factor changes fastest."""
        return [
            (product, ":".join(reversed(labels)) or "Intercept")
            for product in self.products
            for labels in itertools.product(
                *(
                    self.factors[k].coding(is_reduced).names
                    for k, is_reduced in reversed(product.factors)
                )
            )
        ]

    def _kept_columns(self) -> Iterator[tuple[_Product, str]]:
        return (
            column for number, column in enumerate(self._all_columns) if number not in self.empty
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for _, name in self._kept_columns())

    @property
    def term_columns(self) -> dict[str, list[int]]:
        """The model columns of each term. A factor or a spline has several."""
        columns: dict[str, list[int]] = {}
        for number, (product, _) in enumerate(self._kept_columns()):
            term = self.terms.terms[product.term]
            columns.setdefault(str(term) if term.factors else "Intercept", []).append(number)
        return columns

    @property
    def to_raw(self) -> FloatArray:
        return np.eye(len(self.names)) if self.basis is None else self.basis.T

    @property
    def doubts(self) -> tuple[str, ...]:
        """Warnings that the formula may not say what was meant."""
        of_factors = tuple(doubt for factor in self.factors for doubt in factor.doubts)
        return (*self.terms.doubts, *of_factors, *self._unlike_r())

    def _unlike_r(self) -> Iterator[str]:
        """A warning for each term that R would code to span something else."""
        terms = self.terms
        shapes = _shapes(self.terms)
        if () in shapes and all(len(shape) < 2 for shape in shapes):
            return
        categorical = {k for k, factor in enumerate(self.factors) if factor.reduced is not None}
        logical = {
            k
            for k, expression in enumerate(terms.expressions)
            if is_logical(expression, terms.true_false)
        }
        has_curves = any(self.factors[k].levels is None for k in categorical)
        if has_curves:
            return
        for number in differences_from_r(shapes, categorical, logical):
            flags = [terms.expressions[k].text for k in shapes[number] if k in logical]
            advice = (
                f"{flags[0]} enters as 0 or 1, where R takes it for a factor. Write "
                f"factor({flags[0]}) or as.numeric({flags[0]}) to choose."
                if flags
                else "It has every level of its factors, where R leaves some out. Add the terms "
                "that it is made of, and the two agree."
            )
            yield f"{terms.option} has {str(terms.terms[number])!r}, which differs from R's. {advice}"

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        reasons = _WHY_DROPPED if self.aliases is not None else {}
        for is_zero, consequence in reasons.items():
            numbers = np.compress(np.any(self.aliases, axis=1) != is_zero, self.empty).tolist()
            if numbers:
                names = listed(self._all_columns[number][1] for number in numbers)
                notes.append(
                    f"{self.terms.option} has an interaction with an empty cell. That leaves "
                    f"{names} {consequence}."
                )
        for factor in self.factors:
            if factor.levels is not None and len(factor.levels) < 2:
                notes.append(f"{factor.expression.text} has one level in the rows used.")
        return tuple(notes)

    def _raw_matrix(
        self, values: Sequence[FloatArray], rows: int, only_with: int | None = None
    ) -> FloatArray:
        """The model columns from the factors' values, before any is dropped or changes basis.

        With `only_with`, the columns that lack the factor of that number are zero.
        """
        x = (np.empty if only_with is None else np.zeros)((len(self._all_columns), rows))
        first = 0
        for term, factors in self.products:
            block: FloatArray | None = None
            for number, is_reduced in factors:
                columns = self.factors[number].columns(values[number], is_reduced)
                block = columns if block is None else (columns[:, None] * block).reshape(-1, rows)
            size = 1 if block is None else len(block)
            multiple = self.terms.terms[term].multiple
            if only_with is None or any(number == only_with for number, _ in factors):
                x[first : first + size] = 1.0 if block is None else block
                if multiple is not None:
                    x[first : first + size] *= float(multiple)
            first += size
        return x

    def _empty_cell_test(
        self, x: FloatArray, values: Sequence[FloatArray], shapes: Sequence[Shape]
    ) -> Callable[[int], bool]:
        """A test of whether an empty cell is why a column adds nothing to the earlier ones."""
        is_sparse = cache(lambda term: has_empty_cell([values[k] for k in shapes[term]]))

        def is_in_empty_cell(number: int) -> bool:
            term, factors = self._all_columns[number][0]
            factor_columns = (
                self.factors[k].columns(values[k], is_reduced) for k, is_reduced in factors
            )
            if len(shapes[term]) < 2 or not all(columns.any() for columns in factor_columns):
                return False
            return not x[number].any() or is_sparse(term)

        return is_in_empty_cell

    def _in_fitted_columns(self, raw: FloatArray) -> FloatArray:
        """The raw matrix without the dropped columns, and in the fit's basis."""
        x = np.delete(raw, self.empty, axis=0) if self.empty else raw
        return x if self.basis is None else self.basis @ x

    def _values(self, frame: pd.DataFrame, changed: Collection[str] | None) -> list[FloatArray]:
        """The values of each factor and offset on these rows, which are refused if unlike the fit's."""
        for factor in self.factors + self.offsets:
            columns = factor.expression.columns
            if factor.uses_other_rows and (changed is None or set(changed) & set(columns)):
                raise InputError(
                    f"{factor.expression.text!r} depends on the other rows of the data, so it has "
                    "no value for new ones. Compute it as a column, and fit with that."
                )
        for name in self.terms.columns:
            if name in self.levels:
                known = set(self.levels[name].tolist())
                levels = codes_and_levels(frame[name])[1].tolist()
                if unseen := [level for level in levels if level not in known]:
                    raise InputError(
                        f"Column {name!r} has {private(listed(unseen, 3))}, which the fit never "
                        f"saw. Its levels are {private(listed(self.levels[name].tolist()))}."
                    )
            elif is_text(frame[name]):
                raise InputError(f"Column {name!r} held numbers in the fit, but holds text here.")
        return [factor.values(frame) for factor in self.factors + self.offsets]

    def rows(self, frame: pd.DataFrame, changed: Collection[str] | None = None) -> Rows:
        """The design on other complete rows, or on the fitted ones with the `changed` columns set."""
        values = self._values(frame, changed)
        x = self._in_fitted_columns(self._raw_matrix(values, len(frame)))
        return Rows(x, _total_offset(values[len(self.factors) :]))

    def matrix(self, frame: pd.DataFrame) -> FloatArray:
        return self.rows(frame).x

    def _needs_dropped(self, frame: pd.DataFrame) -> BoolArray:
        """(dropped columns, rows): whether a row would need that column."""
        if self.aliases is None:
            return np.zeros((0, len(frame)), bool)
        raw = self._raw_matrix([factor.values(frame) for factor in self.factors], len(frame))
        dropped = raw[list(self.empty)]
        remaining = np.delete(raw, self.empty, axis=0)
        return np.abs(dropped - self.aliases @ remaining) > 1e-7 * (
            np.abs(self.aliases) @ np.abs(remaining)
        )

    def in_empty_cell(self, frame: pd.DataFrame, *, only_aliased: bool = False) -> BoolArray:
        """Which rows have a combination of covariates that no fitted row has, and that the model needs.

        With `only_aliased`, the dropped columns that were zero in every row do not count.
        """
        needs = self._needs_dropped(frame)
        if only_aliased and self.aliases is not None:
            needs = needs[self.aliases.any(axis=1)]
        return needs.sum(axis=0) > 0

    def unsupported(self, frame: pd.DataFrame) -> list[str]:
        """The dropped columns that these rows would need, because they lie in an empty cell."""
        needed = itertools.compress(self.empty, self._needs_dropped(frame).sum(axis=1))
        return [self._all_columns[number][1] for number in needed]

    def slope(self, frame: pd.DataFrame, name: str) -> Rows | None:
        """The derivative of the fitted rows by a column, or None if it enters only through steps."""
        values = self._values(frame, [name])
        count = len(self.factors)
        slopes = [factor.slope(frame, name) for factor in self.factors + self.offsets]
        if all(slope is None for slope in slopes):
            return None
        raw = np.zeros((len(self._all_columns), len(frame)))
        for number, slope in enumerate(slopes[:count]):
            if slope is not None:
                raw += self._raw_matrix(
                    [*values[:number], slope, *values[number + 1 :]], len(frame), number
                )
        return Rows(
            self._in_fitted_columns(raw),
            _total_offset([slope for slope in slopes[count:] if slope is not None]),
        )


def _shapes(terms: Terms) -> tuple[Shape, ...]:
    """Each term as the numbers of its factors."""
    return tuple(tuple(map(terms.expressions.index, term.factors)) for term in terms.terms)


def _total_offset(offsets: Sequence[FloatArray]) -> FloatArray | float:
    return sum((offset[0] for offset in offsets[1:]), offsets[0][0]) if offsets else 0.0


@lru_cache(maxsize=128)
def _products(
    terms: tuple[tuple[int, ...], ...], spans_intercept: tuple[bool, ...]
) -> tuple[_Product, ...]:
    """The runs of model columns, with a factor reduced wherever that keeps the rank full.

    formulaic decides this, on stand-ins for the factors.
    """
    if () in terms and all(len(term) < 2 for term in terms):
        return tuple(_Product(n, tuple((k, True) for k in term)) for n, term in enumerate(terms))
    stand_ins = pd.DataFrame(
        {
            f"f{k}": pd.Categorical([0, 1]) if spans else [0.0, 1.0]
            for k, spans in enumerate(spans_intercept)
        }
    )
    texts = [":".join(f"f{k}" for k in term) or "1" for term in terms]
    spec = formulaic.Formula(texts, _ordering="none").get_model_matrix(stand_ins).model_spec
    return tuple(
        _Product(
            number,
            tuple(
                (int(scoped_factor.factor.expr[1:]), scoped_factor.reduced)
                for scoped_factor in scoped_term.factors
            ),
        )
        for number, term in enumerate(spec.structure)
        for scoped_term in term.scoped_terms
    )


def refuse_numbers_as_text(column: pd.Series, name: str, *, is_time: bool) -> None:
    """Stop a column of numbers with a stray word in it from becoming a factor unasked."""
    words = None if isinstance(column.dtype, pd.CategoricalDtype) else stray_words(column)
    inferred = None if words is None else pd.api.types.infer_dtype(column)
    if inferred in ("string", "mixed", "mixed-integer") and not (words and is_time):
        cause = (
            f"mostly numbers, and also {private(listed(words, 3))}" if words else "numbers as text"
        )
        raise InputError(
            f"Column {name!r} holds {cause}. Convert it to numbers, or write C({name}) to use it "
            "as a factor."
        )
