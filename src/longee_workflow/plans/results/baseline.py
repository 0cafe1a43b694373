"""The subjects' characteristics by arm, and baseline.csv."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import BoolArray
from longee.columns import is_text
from longee.output.escaping import spreadsheet_csv
from longee_workflow.plans.results.cohort import Cohort, finite_or_none

COLUMNS = ("variable", "level", "arm", "n", "missing", "mean", "sd", "median", "q1", "q3", "share")
_FEWEST_FOR_QUARTILES = 10


def baseline_rows(
    cohort: Cohort, arms: Mapping[str, BoolArray], arm: str | None, stated: Sequence[str] | None
) -> Iterator[dict[str, Any]]:
    """A row for each number and arm, and for each level of a factor and arm.

    Unless they are `stated`, the columns are those of the subject in the analysis's formula.
    """
    formula = cohort.formula
    file = cohort.reading.file
    names = stated
    if names is None:
        taken = [file.find(name) for name in filter(None, [arm, *cohort.reading.options["id"]])]
        names = list(formula.terms.covariates)
        if len(formula.left_columns) > 1:
            names += [name for name in formula.left_columns if name not in names]
        names = [name for name in names if file.find(name) not in taken]
    as_factors = {
        name
        for expression in formula.terms.expressions
        if expression.function in ("C", "factor", "as.factor")
        for name in expression.columns
    }
    for name in names:
        values = cohort.by_subject(name)
        if values is None:
            continue
        is_id = file.find(name) in map(file.find, cohort.reading.options["id"])
        is_factor = is_id or is_text(values) or name in as_factors or values.nunique() <= 2
        if is_factor and values.notna().any():
            yield from _factor_rows(name, values, cohort.levels_of(values), arms, cohort.fewest)
        else:
            yield from _number_rows(name, values, arms, cohort.fewest)


def _factor_rows(
    name: str,
    values: pd.Series,
    levels: Mapping[str, BoolArray],
    arms: Mapping[str, BoolArray],
    fewest: int,
) -> Iterator[dict[str, Any]]:
    """`n` counts the subjects at the level, and `share` is of those whose level is known."""
    for level, at_level in levels.items():
        for arm, members in arms.items():
            known = int(values[members].count())
            row = {
                "variable": name,
                "level": level,
                "arm": arm,
                "missing": int(members.sum()) - known,
            }
            count = int(at_level[members].sum())
            yield row | {"n": count, "share": count / known} if known >= fewest else row


def _number_rows(
    name: str, values: pd.Series, arms: Mapping[str, BoolArray], fewest: int
) -> Iterator[dict[str, Any]]:
    """Dates are only counted, since they are told from the earliest, which is one subject's."""
    for arm, members in arms.items():
        known = values[members].dropna()
        row = {
            "variable": name,
            "arm": arm,
            "n": len(known),
            "missing": int(members.sum()) - len(known),
        }
        if len(known) >= fewest and known.dtype.kind != "M":
            known = known / pd.Timedelta(days=1) if known.dtype.kind == "m" else known.astype(float)
            row |= {"mean": finite_or_none(known.mean()), "sd": finite_or_none(known.std())}
            if len(known) >= _FEWEST_FOR_QUARTILES:
                quartiles = map(finite_or_none, np.quantile(known, [0.25, 0.5, 0.75]))
                row |= dict(zip(("q1", "median", "q3"), quartiles, strict=True))
        yield row


def baseline_csv(subjects: Mapping[str, Any] | None) -> str:
    table = pd.DataFrame((subjects or {}).get("baseline", []), columns=list(COLUMNS))
    return spreadsheet_csv(table.astype({"n": "Int64", "missing": "Int64"}))
