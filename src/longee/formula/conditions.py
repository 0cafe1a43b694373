"""A condition on rows, such as `PARAMCD == 'ALT'`, in the safe language of formulas."""

import re
from collections.abc import Collection
from difflib import get_close_matches

import numpy as np
import pandas as pd

from longee.arrays import BoolArray
from longee.errors import InputError
from longee.formula.evaluation import Scope
from longee.formula.gaps import Known
from longee.formula.parsing import check_expressions, mentioned
from longee.formula.safety import readable, require_safe
from longee.formula.syntax import Expression

_DIGITS = re.compile(r"\d+")


def _parse(text: str, option: str, column_names: Collection[str] | None) -> Expression:
    """Parse a condition, and refuse it if it is unsafe or reads no column of the row's own visit."""
    if not isinstance(text, str):
        raise InputError(f"{option} must be a condition in a string, not a {type(text).__name__}.")
    with readable(text, option, " A condition looks like arm == 'drug' and week > 0."):
        condition = Expression.parse(text, column_names)
        require_safe(condition, option)
    if not condition.reads or any(read.back for read in condition.reads):
        raise InputError(f"{option} {text!r} must be a condition on each row's own columns.")
    return condition


def condition_columns(text: str, option: str) -> tuple[str, ...]:
    """The columns that a condition reads, once it is known to be safe. Nothing is evaluated."""
    return _parse(text, option, None).columns


def rows_where(text: str, table: pd.DataFrame, option: str) -> BoolArray:
    """Which rows meet the condition. Missing text counts as blank, and a missing number fails it."""
    condition = _parse(text, option, mentioned(text, table) if isinstance(text, str) else None)
    check_expressions([condition], table, option)
    known = Known.among([condition], table)
    scope = Scope(condition, known.frame, known.origins, {}, is_fitting=True, keeps_gaps=True)
    truth = pd.Series(scope.value(option))
    if len(truth) != len(table) or not truth.dropna().astype(object).isin([0, 1]).all():
        raise InputError(f"{option} {text!r} must be true or false in each row, as in week > 0.")
    meets_condition = np.asarray(truth.astype("boolean").fillna(False), bool)
    # A misspelt level would otherwise drop its rows, or keep them, without a word.
    for (constant, levels), doubt in zip(scope.unmatched, scope.doubts, strict=False):
        # Other digits make another id or visit, and no misspelling.
        same_digits = [
            level
            for level in levels
            if _DIGITS.findall(str(level)) == _DIGITS.findall(str(constant))
        ]
        spellings = [str(level).strip().casefold() for level in same_digits]
        if constant != "" and get_close_matches(str(constant).casefold(), spellings, cutoff=0.85):
            raise InputError(f"{option}: {doubt}")
    return meets_condition
