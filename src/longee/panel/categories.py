"""A response with categories: which they are, their order, and whether each is common enough."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.columns import is_text
from longee.design.response import evaluate
from longee.errors import InputError
from longee.formula.terms import Formula
from longee.options import listed
from longee.panel.panel import Panel
from longee.privacy import private

MAX_CATEGORIES = 30
# With fewer, a category's sandwich variance has next to nothing to be estimated from.
_LEAST_SUBJECTS = 3


class CategoryCodes(NamedTuple):
    """The number of each row's category, from 0 and NaN where missing, and the categories."""

    codes: FloatArray
    levels: tuple[object, ...]


def read_categories(panel: Panel, formula: Formula, *, is_ordinal: bool) -> CategoryCodes:
    """The formula's response as numbered categories, checked to be few and common enough to model."""
    name = formula.response_name
    response = evaluate(formula, panel.frame, panel.origins)
    column = response.column
    if is_text(column):
        values = pd.Categorical(column).remove_unused_categories()
        # A reference settles the order of two levels.
        if not (response.is_stated and len(values.categories) == 2):
            values = _ordered_if_ordinal(values, name, is_ordinal)
        values = response.reference_first(values)
    else:
        numbers = column.to_numpy(float)
        panel.refuse(np.isinf(numbers), numbers, name, "finite")
        values = pd.Categorical.from_codes(*pd.factorize(numbers, sort=True), validate=False)
    levels = tuple(
        int(level) if isinstance(level, float) and level.is_integer() else level
        for level in values.categories.tolist()
    )
    if len(levels) > MAX_CATEGORIES:
        raise InputError(
            f"{name!r} has {len(levels)} different values, and a response may have up to "
            f"{MAX_CATEGORIES} categories. Group them, or use a family for numbers."
        )
    codes = values.codes.astype(np.intp)
    _require_common_categories(panel, codes, levels, name, is_ordinal)
    return CategoryCodes(np.where(codes < 0, np.nan, codes), levels)


def _ordered_if_ordinal(values: pd.Categorical, name: str, is_ordinal: bool) -> pd.Categorical:
    """The values, with an ordinal response's unordered labels sorted by the numbers that they spell."""
    if values.ordered or not is_ordinal:
        return values
    numbers = pd.to_numeric(values.categories.astype(object), errors="coerce")
    if numbers.hasnans or numbers.has_duplicates:
        raise InputError(
            f"family='ordinal' needs the order of {name!r}, which has {private(listed(values.categories))}, "
            "and never takes it from the alphabet. Give it as numbers or as ordered categories, "
            "or list all its levels from lowest to highest with levels=, in factor() or when "
            "reading the file."
        )
    return values.reorder_categories(values.categories[numbers.argsort()])


def _require_common_categories(
    panel: Panel, codes: FloatArray, levels: tuple[object, ...], name: str, is_ordinal: bool
) -> None:
    has_category = np.zeros((len(levels) + 1, panel.layout.n_subjects), dtype=bool)
    has_category[codes, panel.layout.subject] = True
    subject_counts = has_category[:-1].sum(axis=1)
    if len(levels) < 2:
        raise InputError(
            f"{name!r} is {listed(levels) or 'missing'} in every row used. It needs at "
            "least two categories."
        )
    if subject_counts.min() < _LEAST_SUBJECTS:
        rarest = int(subject_counts.argmin())
        raise InputError(
            f"The category {private(listed([levels[rarest]]))} of {name!r} is too rare to model: fewer than "
            f"{_LEAST_SUBJECTS} subjects have it, among them "
            f"{panel.where(int(np.argmax(codes == rarest)))}. Correct it if it is a slip, or merge "
            f"it with {'a neighbouring' if is_ordinal else 'another'} category."
        )
