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

from longee.arrays import FloatArray
from longee.columns import codes_and_levels, is_text, numbers, stray_words
from longee.design.cells import aliased, has_empty_cell
from longee.design.conditioning import is_far_from_zero, stable_basis
from longee.design.factors import Factor
from longee.errors import InputError
from longee.formula.spans import Shape, differences_from_r, is_logical, lacks_margin
from longee.formula.terms import Terms
from longee.limits import MAX_MODEL_COLUMNS
from longee.options import listed

_FATES = {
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
    def any_offset(self) -> FloatArray | None:
        return self.offset if isinstance(self.offset, np.ndarray) else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """How a side of a formula turns rows into model columns.

    `empty` numbers the columns that were dropped because an empty cell of an interaction left them
    zero, or `aliases` times the others. Where raw columns are nearly collinear, as years and their
    squares are, every matrix is `basis` times the raw one, and `to_raw` gives the coefficients that
    the formula names.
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
        """Learn the design from complete rows. The columns named in `keep_raw` join no basis."""
        columns = {read.key: frame[read.key] for read in terms.reads}
        for part in terms.offsets:
            if part.is_column and is_text(columns[part.text]):
                columns[part.text] = pd.Series(numbers(frame[part.text], part.text), frame.index)
        learnt = [
            Factor.fit(part, columns, len(frame), origins, terms.option)
            for part in terms.expressions + terms.offsets
        ]
        count = len(terms.expressions)
        shapes = _shapes(terms)
        spanning = {k for k, (one, _) in enumerate(learnt) if one.reduced is not None}
        for k, part in enumerate(terms.expressions):
            # The basis of `ns` is centred, which is R's model only beside the term's margin.
            if part.function == "ns" and lacks_margin(shapes, spanning, k):
                learnt[k] = learnt[k][0].from_boundary(learnt[k][1])
        factors = tuple(one for one, _ in learnt)
        values = [one for _, one in learnt]
        design = cls(
            terms=terms,
            factors=factors[:count],
            offsets=factors[count:],
            products=_products(shapes, tuple(k in spanning for k in range(count))),
            levels={key: codes_and_levels(one)[1] for key, one in columns.items() if is_text(one)},
        )
        design._refuse_unusable_factors()
        x = design._raw(values, len(frame))
        if len(x) == 0:
            raise InputError(f"{terms.option} gives no model column on these rows.")
        if any(len(shape) > 1 for shape in shapes):
            empty, aliases = aliased(x, design._in_empty_cell(x, values, shapes))
            if empty:
                design = replace(design, empty=empty, aliases=aliases)
                x = np.delete(x, empty, 0)
        if any(is_far_from_zero(one.values) for one in columns.values() if not is_text(one)):
            basis = stable_basis(x, [name not in keep_raw for name in design.names])
            if basis is not None:
                design = replace(design, basis=basis)
                x = basis @ x
        return design, Rows(x, _total(values[count:]))

    def _refuse_unusable_factors(self) -> None:
        option = self.terms.option
        for factor in self.factors:
            if factor.expression.is_column and factor.levels is not None and len(factor.levels) < 2:
                raise InputError(
                    f"Column {factor.expression.text!r} has the one level {factor.levels[0]!r} in "
                    "the rows used, so its effect cannot be estimated."
                )
        for factor in self.offsets:
            if factor.levels is not None or len(factor.full.names) != 1:
                raise InputError(f"The offset {factor.expression.text!r} must be one number a row.")
        sizes = [0] * len(self.terms.terms)
        for term, factors in self.products:
            sizes[term] += math.prod(len(self.factors[k].coding(cut).names) for k, cut in factors)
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
                *(self.factors[k].coding(cut).names for k, cut in reversed(product.factors))
            )
        ]

    def _kept_columns(self) -> Iterator[tuple[_Product, str]]:
        return (one for number, one in enumerate(self._all_columns) if number not in self.empty)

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
        own = tuple(one for part in self.factors for one in part.doubts)
        return (*self.terms.doubts, *own, *self._unlike_r())

    def _unlike_r(self) -> Iterator[str]:
        terms = self.terms
        shapes = _shapes(self.terms)
        if () in shapes and all(len(shape) < 2 for shape in shapes):
            return
        categorical = {k for k, one in enumerate(self.factors) if one.reduced is not None}
        logical = {
            k for k, one in enumerate(terms.expressions) if is_logical(one, terms.true_false)
        }
        curves = {k for k in categorical if self.factors[k].levels is None}
        for number in () if curves else differences_from_r(shapes, categorical, logical):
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
        for is_zero, fate in _FATES.items() if self.aliases is not None else ():
            numbers = np.compress(np.any(self.aliases, axis=1) != is_zero, self.empty).tolist()
            if numbers:
                names = listed(self._all_columns[number][1] for number in numbers)
                notes.append(
                    f"{self.terms.option} has an interaction with an empty cell. That leaves "
                    f"{names} {fate}."
                )
        for factor in self.factors:
            if factor.levels is not None and len(factor.levels) < 2:
                notes.append(f"{factor.expression.text} has one level in the rows used.")
        return tuple(notes)

    def _raw(
        self, values: Sequence[FloatArray], rows: int, only_with: int | None = None
    ) -> FloatArray:
        """All the columns, or with `only_with`, those that hold that factor and zero elsewhere."""
        x = (np.empty if only_with is None else np.zeros)((len(self._all_columns), rows))
        first = 0
        for term, factors in self.products:
            block: FloatArray | None = None
            for number, is_reduced in factors:
                own = self.factors[number].columns(values[number], is_reduced)
                block = own if block is None else (own[:, None] * block).reshape(-1, rows)
            size = 1 if block is None else len(block)
            multiple = self.terms.terms[term].multiple
            if only_with is None or any(number == only_with for number, _ in factors):
                x[first : first + size] = 1.0 if block is None else block
                if multiple is not None:
                    x[first : first + size] *= float(multiple)
            first += size
        return x

    def _in_empty_cell(
        self, x: FloatArray, values: Sequence[FloatArray], shapes: Sequence[Shape]
    ) -> Callable[[int], bool]:
        """A test of whether an empty cell is why a column adds nothing to the earlier ones."""
        is_sparse = cache(lambda term: has_empty_cell([values[k] for k in shapes[term]]))

        def test(number: int) -> bool:
            term, factors = self._all_columns[number][0]
            parts = (self.factors[k].columns(values[k], cut) for k, cut in factors)
            if len(shapes[term]) < 2 or not all(part.any() for part in parts):
                return False
            return not x[number].any() or is_sparse(term)

        return test

    def _finished(self, raw: FloatArray) -> FloatArray:
        x = np.delete(raw, self.empty, axis=0) if self.empty else raw
        return x if self.basis is None else self.basis @ x

    def _values(self, frame: pd.DataFrame, changed: Collection[str] | None) -> list[FloatArray]:
        for factor in self.factors + self.offsets:
            columns = factor.expression.columns
            if factor.uses_other_rows and (changed is None or set(changed) & set(columns)):
                raise InputError(
                    f"{factor.expression.text!r} depends on the other rows of the data, so it has "
                    "no value for new ones. Compute it as a column, and fit with that."
                )
        for name in self.terms.columns:
            if name in self.levels:
                unseen = codes_and_levels(frame[name])[1].difference(self.levels[name], sort=False)
                if len(unseen):
                    raise InputError(
                        f"Column {name!r} has {listed(unseen.tolist(), 3)}, which the fit never "
                        f"saw. Its levels are {listed(self.levels[name].tolist())}."
                    )
            elif is_text(frame[name]):
                raise InputError(f"Column {name!r} held numbers in the fit, but holds text here.")
        return [factor.values(frame) for factor in self.factors + self.offsets]

    def rows(self, frame: pd.DataFrame, changed: Collection[str] | None = None) -> Rows:
        """The design on other complete rows, or on the fitted ones with the `changed` columns set."""
        values = self._values(frame, changed)
        x = self._finished(self._raw(values, len(frame)))
        return Rows(x, _total(values[len(self.factors) :]))

    def matrix(self, frame: pd.DataFrame) -> FloatArray:
        return self.rows(frame).x

    def unsupported(self, frame: pd.DataFrame) -> list[str]:
        """The dropped columns that these rows would need, because they lie in an empty cell."""
        if self.aliases is None:
            return []
        raw = self._raw([factor.values(frame) for factor in self.factors], len(frame))
        own = raw[list(self.empty)]
        kept = np.delete(raw, self.empty, axis=0)
        differs = np.abs(own - self.aliases @ kept) > 1e-7 * (np.abs(self.aliases) @ np.abs(kept))
        needed = itertools.compress(self.empty, differs.any(axis=1))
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
                raw += self._raw(
                    [*values[:number], slope, *values[number + 1 :]], len(frame), number
                )
        return Rows(self._finished(raw), _total([s for s in slopes[count:] if s is not None]))


def _shapes(terms: Terms) -> tuple[Shape, ...]:
    return tuple(tuple(map(terms.expressions.index, term.factors)) for term in terms.terms)


def _total(offsets: Sequence[FloatArray]) -> FloatArray | float:
    return sum((one[0] for one in offsets[1:]), offsets[0][0]) if offsets else 0.0


@lru_cache(maxsize=128)
def _products(
    terms: tuple[tuple[int, ...], ...], spans_intercept: tuple[bool, ...]
) -> tuple[_Product, ...]:
    """Where a factor must lose a column to keep the rank full, as formulaic finds on stand-ins."""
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
        _Product(number, tuple((int(one.factor.expr[1:]), one.reduced) for one in part.factors))
        for number, term in enumerate(spec.structure)
        for part in term.scoped_terms
    )


def refuse_numbers_as_text(column: pd.Series, name: str, *, is_time: bool) -> None:
    """Stop a column of numbers with a stray word in it from becoming a factor unasked."""
    words = None if isinstance(column.dtype, pd.CategoricalDtype) else stray_words(column)
    held = None if words is None else pd.api.types.infer_dtype(column)
    if held in ("string", "mixed", "mixed-integer") and not (words and is_time):
        cause = f"mostly numbers, and also {listed(words, 3)}" if words else "numbers as text"
        raise InputError(
            f"Column {name!r} holds {cause}. Convert it to numbers, or write C({name}) to use it "
            "as a factor."
        )
