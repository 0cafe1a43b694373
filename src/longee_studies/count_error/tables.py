"""The tables of the count report."""

from functools import partial

import pandas as pd

from longee_studies.count_error.claims import printed_rows
from longee_studies.count_error.printed import TERMS, draw_share, pair, scenario_of
from longee_studies.count_error.scenarios import BOUNDED_WEIGHTS, DRAWS, STRONG
from longee_studies.pipeline.results import Results
from longee_studies.reporting.prose import method_name
from longee_studies.reporting.tables import Table, performance_table, side_by_side

_METHODS = ("naive", "published", "unbiased")


def _printed(exhibit: str, results: Results) -> Table:
    return side_by_side(results.claims, exhibit)


table1, table2, table3, table4, table5, table6, table7 = (
    partial(_printed, f"Table {n}") for n in range(1, 8)
)
section5 = partial(_printed, "Section 5")


def compared(results: Results) -> pd.DataFrame:
    """The three methods in the scenarios of Tables 4 to 6, and with 1000 subjects."""
    rows = pd.concat(
        [results.summary("tables", table=[4, 5, 6]), results.summary("extensions", table=6)]
    )
    rows = rows[rows["method"].isin(_METHODS)]
    return rows.assign(phi=rows["phi"].map(pair), error=rows["error"].map(pair))


def draws(results: Results) -> Table:
    rows = []
    for design in DRAWS:
        for measure, heading in {"mean": "SM", "empirical_se": "SSE", "mse": "MSE"}.items():
            shares = {
                name: draw_share(results, design, measure, term) for term, name in TERMS.items()
            }
            rows.append(
                {
                    "K": design["K"],
                    "β": pair(design["beta"]),
                    "φ": pair(design["phi"]),
                    "Measure": heading,
                }
                | shares
            )
    return Table(pd.DataFrame(rows), dict.fromkeys(TERMS.values(), ".2f"))


def _row_labels(row: pd.Series) -> dict[str, str]:
    return {
        "Error variances": pair(row.error),
        "True σ²": row.s2,
        "True ρ": row.rho,
        "Printed": row.printed,
    }


def readings(results: Results) -> Table:
    rows = []
    for row in (
        results.printed("Table 4")
        .query("method == 'naive' and measure == 'SM' and term == 's2'")
        .itertuples()
    ):
        own = results.cell("tables", "naive", "s2", **scenario_of(row))
        common = results.cell("readings", "naive", "s2", **{**scenario_of(row), "shared": "common"})
        cells = {"Drawn per subject": own, "One draw for all": common}
        rows.append(_row_labels(row))
        for name, cell in cells.items():
            rows[-1] |= {f"{name}: mean": cell.mean, f"{name}: SD": cell.empirical_se}
    return Table(pd.DataFrame(rows))


def moved_rho(results: Results) -> pd.DataFrame:
    """Each row of Tables 3, 5 and 6, with rho before and after the variance is moved."""
    return pd.DataFrame(
        {
            "Table": row.scenario["table"],
            "K": row.scenario["K"],
            "Error variances": pair(row.scenario["error"]),
            "Method": method,
            "σ²: true": row.scenario["s2"],
            "σ²: printed": float(row.means["s2"].printed),
            "σ²: ours": row.mean("s2")[0],
            "ρ: true": row.scenario["rho"],
            "ρ: printed": float(row.means["rho"].printed),
            "ρ: ours": row.mean("rho")[0],
            "ρ: moved": row.rho_at_printed_variance()[0],
        }
        for (_, method), row in printed_rows(results).items()
        if "rho" in row.means and row.scenario["table"] != 4
    )


def variance_step(results: Results) -> Table:
    return Table(moved_rho(results))


def performance(results: Results) -> Table:
    rows = compared(results)
    keys = {"K": "K", "phi": "φ", "error": "Errors", "s2": "σ²", "method": "Method", "term": "Term"}
    return performance_table(rows.assign(term=rows["term"].map(TERMS)), keys)


def fit_outcomes(results: Results, experiment: str) -> pd.DataFrame:
    """A row per scenario and method, in which `bounded` counts the fits that needed bounded weights."""
    shares = results.summary(experiment, method=BOUNDED_WEIGHTS)
    counts = pd.DataFrame(
        {
            "scenario": shares["scenario"],
            "method": shares["term"],
            "bounded": (shares["mean"] * shares["replicates"]).round(),
        }
    )
    rows = results.summary(experiment, term="b1", method=list(_METHODS)).merge(counts, how="left")
    return rows.astype({"bounded": "Int64"})


def failures(results: Results) -> Table:
    experiments = ("tables", "readings", "extensions")
    rows = pd.concat(fit_outcomes(results, name).assign(experiment=name) for name in experiments)
    source = rows["table"].map(lambda table: f"Table {table}" if table else "Figure A2")
    source = source.mask(rows["beta"] == STRONG["beta"], "The strong effect")
    rows = rows.assign(source=source.mask(rows["experiment"] == "readings", source + ", reading"))
    rows["method"] = rows["method"].map(method_name)
    # Tables 1 and 2 hold a parameter at its true value, which may itself be the boundary.
    rows["constrained"] = rows["constrained"].astype("Int64").mask(rows["table"].isin([1, 2]))
    by_group = rows.assign(worst=rows["failed"] / rows["replicates"]).groupby(
        ["source", "K", "method"], sort=False
    )
    table = (
        by_group[["replicates", "failed", "constrained", "bounded"]]
        .sum(min_count=1)
        .join(by_group["worst"].max())
        .reset_index()
    )
    counts = ["Fits", "Failed", "Constrained", "Bounded weights"]
    names = ["Scenarios of", "K", "Method", *counts, "Worst failure rate"]
    return Table(table.set_axis(names, axis=1), {"Worst failure rate": ".1%"})


def patent_fits(results: Results) -> Table:
    columns: dict[str, pd.Series] = {}
    for dataset, label in (("patents", "Real"), ("synthetic_patents", "Synthetic")):
        for method, rows in results.fit(dataset, "estimates").groupby("method", sort=False):
            rows = rows[~rows["term"].str.startswith("error_")].set_index("term")
            columns |= {
                f"{label}, {method_name(method)}: estimate": rows["estimate"],
                f"{label}, {method_name(method)}: SE": rows["std_error"],
            }
    return Table(pd.DataFrame(columns).reset_index(names="Term"))
