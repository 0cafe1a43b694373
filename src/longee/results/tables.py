"""The table in which every estimate is shown, with its test and interval."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.inference.checks import Check
from longee.inference.covariance import critical_value, two_sided_p

RowLabels: TypeAlias = pd.Index | Sequence[str] | None

_INTERVAL = ["estimate", "lower", "upper"]


def estimate_table(
    estimate: FloatArray,
    variance: FloatArray,
    index: RowLabels,
    alpha: float,
    df: float | FloatArray | None,
) -> pd.DataFrame:
    """A table of estimates with their standard errors, tests of zero and confidence limits.

    `df` is None for the normal, one number, or an array, which becomes a column.
    """
    with np.errstate(all="ignore"):
        se = np.sqrt(variance)
        # An effect that the model fixes at zero has no variance, and is no evidence against zero.
        statistic = np.where((estimate == 0) & (se == 0), 0, estimate / se)
        margin = critical_value(alpha, df) * se
        lower = estimate - margin
        upper = estimate + margin
    columns = {
        "estimate": estimate,
        "std_error": se,
        "statistic": statistic,
        "p_value": two_sided_p(statistic, df),
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(
        columns | ({"df": df} if df is not None and np.ndim(df) else {}), index=index
    )


def exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """A table of log ratios as ratios, with standard errors by the delta method."""
    with np.errstate(over="ignore"):
        table = table.assign(**np.exp(table[_INTERVAL]))
    return table.assign(std_error=table["std_error"] * table["estimate"])


def check_table(checks: Sequence[Check]) -> pd.DataFrame:
    """A row for each check, with advice unless it passed."""
    table = {
        "statistic": np.array([check.statistic for check in checks], float),
        "p_value": np.array([check.p_value for check in checks], float),
        "result": pd.array([check.result for check in checks], str),
        "advice": pd.array(
            ["" if check.result == "passed" else check.advice for check in checks], str
        ),
    }
    return pd.DataFrame(table, pd.Index([check.name for check in checks], str, name="check"))
