"""The fit to the Indonesian data before any response is masked."""

import numpy as np
import pandas as pd

from longee.estimators.gee.api import gee
from longee_studies.ipw.terms import FORMULA


def complete_data(data: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    fit = gee(FORMULA, data, id="id", time="time", family="binomial", corr="exchangeable")
    size = {
        "children": fit.n_subjects,
        "visits": data["time"].nunique(),
        "ages": data["age"].nunique(),
    }
    return {"complete": fit.tidy().reset_index(), "size": pd.DataFrame([size])}
