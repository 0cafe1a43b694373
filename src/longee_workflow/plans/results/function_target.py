"""A target from what a user's function returned."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from longee.analysis.targets import Target
from longee.errors import InputError
from longee.options import number_between
from longee.results.tables import estimate_table


def function_target(label: str, returned: object, alpha: float) -> Target:
    """The test and the interval, from what a user's function returned."""
    values = dict(returned) if isinstance(returned, Mapping | pd.Series) else {}
    if not {"estimate", "std_error"} <= values.keys():
        raise InputError("The function must return a mapping with `estimate` and `std_error`.")
    estimate = number_between("estimate", values["estimate"], -math.inf)
    error = number_between("std_error", values["std_error"], 0, ends=False)
    df = values.get("df")
    df = None if df in (None, math.inf) else number_between("df", df, 0, ends=False)
    row = estimate_table(np.array([estimate]), np.array([error**2]), [label], alpha, df).iloc[0]
    return Target(
        label, estimate, error, row["lower"], row["upper"], row["p_value"], df or math.inf
    )
