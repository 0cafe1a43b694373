"""The tables of the count report."""

from functools import partial

import pandas as pd

from longee_studies.count_error.accounts import (
    Account,
    comparisons,
    determines_held_error,
    held_size,
    numbers_of_same_run,
    value_under,
)
from longee_studies.count_error.printed import TERMS, draw_shares, pair_text
from longee_studies.count_error.scenarios import (
    BOUNDED_WEIGHTS,
    COMMON,
    DRAWS,
    HELD,
    HELD_SIZES,
    PER_SUBJECT,
    SLIP,
    STRONG,
    TABLES,
    held_name,
)
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.prose import method_name
from longee_workflow.reporting.tables import ExhibitTable, performance_table, side_by_side

_METHODS = ("naive", "published", "unbiased")


def _beside_printed(exhibit: str, results: Results) -> ExhibitTable:
    heading = "reading" if exhibit in ("Table 1", "Table 2") else "cause"
    return side_by_side(results.claims, exhibit, reading=heading)


table1, table2, table3, table4, table5, table6, table7 = (
    partial(_beside_printed, f"Table {n}") for n in range(1, 8)
)
section5 = partial(_beside_printed, "Section 5")


def compared_methods(results: Results) -> pd.DataFrame:
    """The three methods' measures in the scenarios of Tables 4 to 6, and with 1000 subjects."""
    rows = pd.concat(
        [results.summary("tables", table=[4, 5, 6]), results.summary("extensions", table=6)]
    )
    rows = rows[rows["method"].isin(_METHODS)]
    return rows.assign(phi=rows["phi"].map(pair_text), error=rows["error"].map(pair_text))


def draws(results: Results) -> ExhibitTable:
    """How each estimator's mean and SD vary between draws of the covariates, in each design."""
    rows = []
    for design in DRAWS:
        name = str(design["table"]) if design in TABLES else f"{design['table']}, reading"
        summary = results.summary("draws", **design)
        for method, terms in summary.groupby("method", sort=False)["term"]:
            row = {"Table": name, "K": design["K"], "φ": pair_text(design["phi"])}
            row |= {"β": pair_text(design["beta"]), "Errors": pair_text(design["error"])}
            row |= {"σ²": str(design["s2"]), "ρ": str(design["rho"]), "Method": method}
            shares = {
                heading: draw_shares(results, method, term, design)
                for term, heading in TERMS.items()
                if f"sd[{term}]" in set(terms)
            }
            for position, measure in enumerate(("Mean", "SD")):
                row |= {
                    f"{measure}: {heading}": term_shares[position]
                    for heading, term_shares in shares.items()
                }
            failed = summary.loc[terms.index[0], "failed"]
            rows.append(row | {"Draws: run": summary["replicates"].max(), "Draws: failed": failed})
    widest = sorted(rows, key=len)[-1]
    table = pd.DataFrame(rows, columns=list(widest))
    return ExhibitTable(table, {"Mean": ".2f", "SD": ".2f"})


def accounts(results: Results) -> ExhibitTable:
    """How many printed numbers of each block match under each account of the simulation."""
    headings = {
        (PER_SUBJECT, False): "Each subject's error",
        (COMMON, False): "One error, redrawn",
        (COMMON, True): "The same, with discards",
        (HELD, False): "One error, held",
    }
    compared_numbers = comparisons(results)
    # So that all accounts are counted alike, the number that a held error is fitted to counts for none.
    compared_numbers = compared_numbers[
        ~(compared_numbers["determines_held_error"] & (compared_numbers["table"] >= 4))
    ]
    rows = []
    for (table, method, subjects), block in compared_numbers.groupby(["table", "method", "K"]):
        matches = block.groupby(["error", "discards", "slip"])["matches"]
        row = {"Table": table, "Method": method, "K": subjects, "Numbers": matches.size().iloc[0]}
        counts = matches.sum()
        for design, heading in headings.items():
            row[f"{heading}: no slip"] = counts.get((*design, False))
            row[f"{heading}: slip"] = counts.get((*design, True))
        rows.append(row)
    frame = pd.DataFrame(rows)
    return ExhibitTable(frame.astype(dict.fromkeys(frame.columns[4:], "Int64")))


def slip_test(results: Results) -> ExhibitTable:
    """The means of rho that a held error predicts in Table 4's naive half, without and with the slip."""
    rows = []
    for row in results.printed("Table 4").query("method == 'naive'").itertuples():
        if not determines_held_error(row):
            continue
        rho = next(
            number
            for number in numbers_of_same_run(results, row)
            if (number.term, number.measure) == ("rho", "SM")
        )
        variants = {"no slip": Account(HELD), "slip": Account(HELD, slip=True)}
        cells = {"Error variances": pair_text(row.error), "True σ²": row.s2, "True ρ": row.rho}
        cells["Mean of σ² in the paper"] = row.printed
        for name, account in variants.items():
            cells[f"Held error, in SDs: {name}"] = held_size(results, row, account)
        cells["Mean of ρ: paper"] = rho.printed
        for name, account in variants.items():
            cells[f"Mean of ρ: {name}"] = value_under(results, rho, account)[0]
        rows.append(cells)
    return ExhibitTable(pd.DataFrame(rows), {"Held error, in SDs": ".1f"})


def performance(results: Results) -> ExhibitTable:
    rows = compared_methods(results)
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


def _held_outcomes(results: Results) -> pd.DataFrame:
    """A row per scenario, method and size of the held error, under the method's plain name."""
    methods = [method + ending for method in _METHODS for ending in ("", SLIP)]
    plain_names = {held_name(method, size): method for method in methods for size in HELD_SIZES}
    rows = results.summary("held_error", term="b1")
    return rows.assign(method=rows["method"].map(plain_names))


def failures(results: Results) -> ExhibitTable:
    experiments = ("tables", "readings", "common_error", "extensions")
    rows = pd.concat(fit_outcomes(results, name).assign(experiment=name) for name in experiments)
    rows = pd.concat([rows, _held_outcomes(results)], ignore_index=True)
    source = rows["table"].map(lambda table: f"Table {table}" if table else "Figure A2")
    source = source.mask(rows["beta"] == STRONG["beta"], "The strong effect")
    variation = rows["shared"].map(
        {PER_SUBJECT: "", COMMON: ", one error for all", HELD: ", error held"}
    )
    variation = variation.mask((rows["experiment"] == "readings") & (variation == ""), ", reading")
    rows = rows.assign(source=source + variation)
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
    return ExhibitTable(table.set_axis(names, axis=1), {"Worst failure rate": ".1%"})


def patent_fits(results: Results) -> ExhibitTable:
    columns: dict[str, pd.Series] = {}
    for dataset, label in (("patents", "Real"), ("synthetic_patents", "Synthetic")):
        for method, rows in results.fit(dataset, "estimates").groupby("method", sort=False):
            rows = rows[~rows["term"].str.startswith("error_")].set_index("term")
            columns |= {
                f"{label}, {method_name(method)}: estimate": rows["estimate"],
                f"{label}, {method_name(method)}: SE": rows["std_error"],
            }
    return ExhibitTable(pd.DataFrame(columns).reset_index(names="Term"))
