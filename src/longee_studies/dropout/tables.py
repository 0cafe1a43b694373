"""The tables of the dropout report."""

import itertools

import pandas as pd

from longee_studies.dropout.curves import CURVES, largest_bias, variant_curve
from longee_studies.dropout.settings import (
    FITTED_SLOPE,
    FULL_SCHEDULE,
    OBSERVED_ROWS,
    PRINTED_GAMMA,
    PRINTED_SLOPE,
    SOLVED_GAMMA,
    WEIGHTING,
    variant_name,
)
from longee_studies.dropout.simulation_claims import HEADINGS, section5_value
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.tables import ExhibitTable, performance_table, side_by_side

_BIAS_HEADINGS = ("Mean, kg", "Lag curve", "Log variance")


def table1(results: Results) -> ExhibitTable:
    return side_by_side(results.claims, "Table 1")


def table2(results: Results) -> ExhibitTable:
    return side_by_side(results.claims, "Table 2")


def section5(results: Results) -> ExhibitTable:
    columns = {
        "Ours": PRINTED_SLOPE,
        f"With a slope of {FITTED_SLOPE}": FITTED_SLOPE,
    }
    rows = [
        {"Quantity": HEADINGS[row.measure], "Printed": row.printed}
        | {name: section5_value(results, row.measure, slope)[0] for name, slope in columns.items()}
        for row in results.printed("Section 5").itertuples()
    ]
    verdicts = [claim.verdict for claim in results.claims if claim.exhibit == "Section 5"]
    judged_column = next(iter(columns))
    return ExhibitTable(
        pd.DataFrame(rows),
        dict.fromkeys(columns, ".4g"),
        verdicts={(position, judged_column): verdict for position, verdict in enumerate(verdicts)},
    )


def who_leaves(results: Results) -> ExhibitTable:
    """The dropout rates of the printed coefficients, by when animals can leave and what is modelled."""
    rows = results.summary("rates", slope=PRINTED_SLOPE)
    wide = rows.pivot(index=["leave", "method"], columns="term", values="mean")
    names = {"dropout_mean": "mean", "dropout_min": "lowest", "dropout_max": "highest"}
    table = wide[list(names)].rename(columns=names).add_prefix("Dropout, %: ")
    table = table.sort_index(ascending=False).rename_axis(columns=None)
    return ExhibitTable(table.reset_index(names=["Weighings", "Model for"]), {"Dropout, %": ".0f"})


def conventions(results: Results) -> ExhibitTable:
    """Each curve's largest bias without and with the weights, for each variant of the estimator."""
    rows = []
    designs = results.study.experiment("conventions").scenarios
    for design, gamma, covariance_rows in itertools.product(
        designs, (PRINTED_GAMMA, SOLVED_GAMMA), (FULL_SCHEDULE, OBSERVED_ROWS)
    ):
        n = design["n"]
        slope = design["slope"]
        leave = design["leave"]
        rate = results.cell("rates", "staying", "dropout_mean", slope=slope, leave=leave).mean
        row = {
            "Animals": n,
            "Dropout": f"{rate:.0f}%",
            "γ": gamma,
            "Covariance of": covariance_rows,
        }
        for curve, heading in zip(("mean", *CURVES), _BIAS_HEADINGS, strict=True):
            fits = {
                weighting: variant_curve(
                    results, curve, variant_name(weighting, covariance_rows, gamma), n, slope, leave
                )
                for weighting in WEIGHTING
            }
            biases = {weighting: largest_bias(measures) for weighting, measures in fits.items()}
            row |= {f"{heading}: {weighting}": size for weighting, (size, _) in biases.items()}
            row[f"{heading}: MCSE"] = max(error for _, error in biases.values())
        row |= {
            f"Failed: {weighting}": measures["failed"].iloc[0]
            for weighting, measures in fits.items()
        }
        rows.append(row | {"Failed: of": fits[WEIGHTING[0]]["replicates"].iloc[0]})
    return ExhibitTable(pd.DataFrame(rows), {_BIAS_HEADINGS[0]: ".2f"})


def performance(results: Results) -> ExhibitTable:
    rows = results.summary("growth", method=["unweighted", "published", "innovation"])
    keys = {
        "n": "n",
        "slope": "Slope",
        "covariance": "Model",
        "method": "Method",
        "term": "Point",
    }
    return performance_table(rows, keys)
