"""The tables of the dropout report."""

import itertools

import pandas as pd

from longee_studies.dropout.curves import CURVES, largest_bias, variant
from longee_studies.dropout.settings import (
    FITTED_SLOPE,
    FULL,
    PRINTED,
    PRINTED_SLOPE,
    SEEN,
    SOLVED,
    WEIGHTING,
    variant_name,
)
from longee_studies.dropout.simulation_claims import HEADINGS, design_value
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.tables import ExhibitTable, performance_table, side_by_side

_BIASES = ("Mean, kg", "Lag curve", "Log variance")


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
        | {name: design_value(results, row.measure, slope)[0] for name, slope in columns.items()}
        for row in results.printed("Section 5").itertuples()
    ]
    verdicts = [claim.verdict for claim in results.claims if claim.exhibit == "Section 5"]
    judged = next(iter(columns))
    return ExhibitTable(
        pd.DataFrame(rows),
        dict.fromkeys(columns, ".4g"),
        verdicts={(n, judged): v for n, v in enumerate(verdicts)},
    )


def who_leaves(results: Results) -> ExhibitTable:
    rows = results.summary("rates", slope=PRINTED_SLOPE)
    wide = rows.pivot(index=["leave", "method"], columns="term", values="mean")
    names = {"dropout_mean": "mean", "dropout_min": "lowest", "dropout_max": "highest"}
    table = wide[list(names)].rename(columns=names).add_prefix("Dropout, %: ")
    table = table.sort_index(ascending=False).rename_axis(columns=None)
    return ExhibitTable(table.reset_index(names=["Weighings", "Model for"]), {"Dropout, %": ".0f"})


def conventions(results: Results) -> ExhibitTable:
    rows = []
    designs = results.study.experiment("conventions").scenarios
    for design, gamma, kept in itertools.product(designs, (PRINTED, SOLVED), (FULL, SEEN)):
        n = design["n"]
        slope = design["slope"]
        leave = design["leave"]
        rate = results.cell("rates", "staying", "dropout_mean", slope=slope, leave=leave).mean
        row = {"Animals": n, "Dropout": f"{rate:.0f}%", "γ": gamma, "Covariance of": kept}
        for curve, heading in zip(("mean", *CURVES), _BIASES, strict=True):
            fits = {
                weighting: variant(
                    results, curve, variant_name(weighting, kept, gamma), n, slope, leave
                )
                for weighting in WEIGHTING
            }
            found = {weighting: largest_bias(own) for weighting, own in fits.items()}
            row |= {f"{heading}: {weighting}": size for weighting, (size, _) in found.items()}
            row[f"{heading}: MCSE"] = max(error for _, error in found.values())
        row |= {f"Failed: {weighting}": own["failed"].iloc[0] for weighting, own in fits.items()}
        rows.append(row | {"Failed: of": fits[WEIGHTING[0]]["replicates"].iloc[0]})
    return ExhibitTable(pd.DataFrame(rows), {_BIASES[0]: ".2f"})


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
