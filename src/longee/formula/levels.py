"""The functions of a formula that make factors, and so state an order or a reference."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS, stateful_transform
from formulaic.transforms.contrasts import ContrastsRegistry, TreatmentContrasts
from formulaic.utils.sentinels import UNSET

from longee.columns import as_held
from longee.errors import InputError
from longee.formula.syntax import EvaluationError
from longee.options import listed
from longee.privacy import private

MAKE_FACTORS = ("C", "factor", "as_factor", "relevel")
# Keys of a factor's `attrs`: that the formula lists its levels, the reference that it names,
# how R would read that reference otherwise, and that it asks for no special coding.
LISTED = "longee.listed"
REFERENCE = "longee.reference"
UNLIKE_R = "longee.unlike_r"
USUAL_CODING = "longee.usual_coding"


def unwrapped(value: Any) -> pd.Series:
    """The values without what formulaic's transforms attach to them."""
    while type(value) is not pd.Series and hasattr(value, "__wrapped__"):
        value = value.__wrapped__
    return value if isinstance(value, pd.Series) else pd.Series(value)


def _categories(x: Any) -> pd.Series:
    return unwrapped(x).astype("category").copy(deep=False)


def _in_type_of(level: Any, present: pd.Index) -> Any:
    """The level in the type of the `present` levels. As in R, a number and its text are one level."""
    if present.dtype.kind in "if" and isinstance(level, str):
        number = pd.to_numeric(level, errors="coerce")
        return level if np.isnan(number) else np.asarray(number).item()
    return str(level) if present.inferred_type == "string" else level


def _with_listed_levels(values: pd.Series, levels: list[Any]) -> pd.Series:
    """The values as ordered categories, with the levels that `levels=` lists."""
    present = values.cat.categories
    places = {_in_type_of(level, present): place for place, level in enumerate(levels)}
    if len(places) < len(levels):
        raise EvaluationError("levels= must have each level once")
    codes = np.array([*(places.get(level, -1) for level in present.tolist()), -1])[values.cat.codes]
    if len(unlisted := values[(codes < 0) & values.notna()].unique().tolist()):
        raise EvaluationError(f"levels= leaves out {private(listed(unlisted, 3))}")
    values = pd.Series(pd.Categorical.from_codes(codes, list(places), ordered=True), values.index)
    values.attrs[LISTED] = True
    return values


class _ByNumber(TreatmentContrasts):
    """`contr.treatment(3)`, whose number is the reference in formulaic and a count in R."""


def _treatment(*arguments: Any, **keywords: Any) -> TreatmentContrasts:
    """The formula's `contr.treatment`, which marks a reference that is given as a number."""
    is_number = bool(arguments) and isinstance(arguments[0], int)
    return (_ByNumber if is_number else TreatmentContrasts)(*arguments, **keywords)


CONTRASTS = SimpleNamespace(
    **{
        name: contrast
        for name, contrast in vars(ContrastsRegistry).items()
        if not name.startswith("_")
    }
    | {"treatment": _treatment}
)


def coded(data: Any, contrasts: Any = None, *, levels: Any = None, **keywords: Any) -> FactorValues:
    """The formula's `C()`, which records the order and the reference that it states in `attrs`."""
    values = (
        _categories(data)
        if levels is None
        else _with_listed_levels(_categories(data), list(levels))
    )
    if contrasts is _treatment or contrasts is TRANSFORMS["Treatment"]:
        contrasts = None
    if isinstance(contrasts, TreatmentContrasts) and contrasts.base is not UNSET:
        values.attrs[REFERENCE] = base = contrasts.base
        if isinstance(contrasts, _ByNumber) and base == values.nunique():
            values.attrs[UNLIKE_R] = f"{base} for the reference; write Treatment({base})"
    values.attrs[USUAL_CODING] = contrasts is None and not keywords
    return TRANSFORMS["C"](values, contrasts, **keywords)


def factor(x: Any, levels: Any = None) -> FactorValues:
    return coded(x, levels=levels)


def relevel(x: Any, ref: Any) -> FactorValues:
    values = _categories(x)
    present = values.cat.categories
    levels = present.tolist()
    base = _in_type_of(ref, present)
    is_position = hasattr(x, "cat") and type(ref) is int and 0 < ref <= len(levels)
    if is_position and levels[ref - 1] != base:
        values.attrs[UNLIKE_R] = f"ref={ref} for a level and not a position; write ref='{ref}'"
    if base in levels:
        is_ordered = values.cat.ordered or present.dtype.kind in "bif"
        levels.sort(key=lambda level: level != base)
        attributes = values.attrs
        values = values.cat.reorder_categories(levels, ordered=is_ordered)
        values.attrs.update(attributes)
    return coded(values, TreatmentContrasts(base))


def cut(x: Any, breaks: Any, labels: Any = None, right: bool = True) -> pd.Series:
    if np.ndim(breaks) == 0:
        raise EvaluationError("give the breaks themselves, as in cut(age, [0, 40, 65, 120])")
    x = pd.Series(x)
    # The values move to the breaks, since those name the groups.
    at_breaks = {held: edge for edge in breaks if (held := as_held(edge, x)) is not edge}
    groups = pd.cut(x.replace(at_breaks) if at_breaks else x, breaks, right=right, labels=labels)
    if len(outside := x[groups.isna() & x.notna()].unique().tolist()):
        raise EvaluationError(f"{private(listed(outside, 3))} is outside the breaks")
    groups = groups.cat.rename_categories(str)
    groups.attrs[LISTED] = True
    return groups


@stateful_transform
def as_numeric(x: Any, _state: Any = None) -> pd.Series:
    """The number of each row's level, from 1, for a factor that the formula makes."""
    if isinstance(x, str):
        raise InputError("A date in a formula is written as year, month and day: '2021-03-01'.")
    values = unwrapped(x)
    is_listed = LISTED in values.attrs
    if not (hasattr(values, "cat") and (is_listed or isinstance(x, FactorValues))):
        return pd.to_numeric(values.astype(object)).astype(float)
    with_levels = values if is_listed else values.cat.remove_unused_categories()
    numbers = (
        _state.setdefault("levels", with_levels.cat.categories).get_indexer(values.astype(object))
        + 1
    )
    if len(unseen := values[(numbers == 0) & values.notna()].unique().tolist()):
        raise EvaluationError(f"the fit never saw the level {private(listed(unseen, 3))}")
    return pd.Series(np.where(numbers, numbers, np.nan), values.index)
