"""estimates.csv, with a row for each analysis."""

from collections.abc import Mapping

import pandas as pd

from longee.output.escaping import spreadsheet_csv
from longee_workflow.plans.results.stored import StoredFit

NUMBERS = ("estimate", "std_error", "lower", "upper", "p_value")


def estimates_csv(fits: Mapping[str, StoredFit]) -> str:
    rows = [
        {
            "analysis": name,
            "target": fit.target.label,
            **{column: float(fit.target.numbers.get(column, "nan")) for column in NUMBERS},
            "subjects": fit.subjects,
            "warnings": " | ".join(fit.warnings),
            "failure": fit.failure,
            "fallback": fit.fallback,
        }
        for name, fit in fits.items()
    ]
    return spreadsheet_csv(pd.DataFrame(rows).astype({"subjects": "Int64", "fallback": "Int64"}))
