"""The tables of the count report."""

from functools import partial

import pandas as pd

from longee_studies.count_error import slip
from longee_studies.count_error.printed import TERMS, draw_shares, pair, scenario_of
from longee_studies.count_error.scenarios import BOUNDED_WEIGHTS, DRAWS, SLIP, STRONG, TABLES
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.prose import method_name
from longee_workflow.reporting.tables import Table, performance_table, side_by_side

_METHODS = ("naive", "published", "unbiased")


def _printed(exhibit: str, results: Results) -> Table:
    reading = "reading" if exhibit in ("Table 2", "Table 7") else "slip"
    return side_by_side(results.claims, exhibit, reading=reading)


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
        name = f"{design['table']}{', reading' * (design not in TABLES)}"
        own = results.summary("draws", **design)
        for method, terms in own.groupby("method", sort=False)["term"]:
            row = {"Table": name, "K": design["K"], "φ": pair(design["phi"])}
            row |= {"β": pair(design["beta"]), "Errors": pair(design["error"])}
            row |= {"σ²": str(design["s2"]), "ρ": str(design["rho"]), "Method": method}
            shares = {
                heading: draw_shares(results, method, term, design)
                for term, heading in TERMS.items()
                if f"sd[{term}]" in set(terms)
            }
            for which, measure in enumerate(("Mean", "SD")):
                row |= {f"{measure}: {heading}": both[which] for heading, both in shares.items()}
            failed = own.loc[terms.index[0], "failed"]
            rows.append(row | {"Draws: run": own["replicates"].max(), "Draws: failed": failed})
    widest = sorted(rows, key=len)[-1]
    table = pd.DataFrame(rows, columns=list(widest))
    return Table(table, {"Mean": ".2f", "SD": ".2f"})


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


def slip_test(results: Results) -> Table:
    rows = []
    for key, own in slip.comparisons(results).groupby(["exhibit", "error", "method"]):
        row = dict(zip(("Exhibit", "Persistent error", "Method"), key, strict=True))
        row |= {"Numbers": len(own), "Match: as written": own["written"].sum()}
        row["Match: slip"] = own["slip"].sum()
        for term in ("s2", "rho"):
            means = own[(own["term"] == term) & (own["measure"] == "SM")]
            row[f"Gap in {TERMS[term]}: as written"] = means["written_gap"].mean()
            row[f"Gap in {TERMS[term]}: slip"] = means["slip_gap"].mean()
        rows.append(row)
    return Table(pd.DataFrame(rows))


def performance(results: Results) -> Table:
    rows = compared(results)
    keys = {"K": "K", "phi": "φ", "error": "Errors", "s2": "σ²", "method": "Method", "term": "Term"}
    return performance_table(rows.assign(term=rows["term"].map(TERMS)), keys)


def fit_outcomes(results: Results, experiment: str) -> pd.DataFrame:
    """A row per scenario and method, in which `bounded` counts the fits that needed bounded weights."""
    methods = [method + ending for method in _METHODS for ending in ("", SLIP)]
    shares = results.summary(experiment, method=BOUNDED_WEIGHTS)
    counts = pd.DataFrame(
        {
            "scenario": shares["scenario"],
            "method": shares["term"],
            "bounded": (shares["mean"] * shares["replicates"]).round(),
        }
    )
    rows = results.summary(experiment, term="b1", method=methods).merge(counts, how="left")
    return rows.astype({"bounded": "Int64"})


def failures(results: Results) -> Table:
    experiments = ("tables", "readings", "extensions")
    rows = pd.concat(fit_outcomes(results, name).assign(experiment=name) for name in experiments)
    source = rows["table"].map(lambda table: f"Table {table}" if table else "Figure A2")
    source = source.mask(rows["beta"] == STRONG["beta"], "The strong effect")
    changed = rows["shared"].map({"subject": ", reading", "common": ", one error for all"})
    rows = rows.assign(source=source.mask(rows["experiment"] == "readings", source + changed))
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
