"""The tables of the misreporting report."""

import pandas as pd

from longee_studies.misreport.claims import COLUMNS, printed_tables, scenario_of, value_of
from longee_studies.misreport.doubling import doubled_subjects
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.prose import method_name
from longee_workflow.reporting.tables import ExhibitTable, performance_table, side_by_side

_COEFFICIENTS = ["intercept", "treatment"]
_RATES = {"p0": "p0", "p1": "p1"}
_METHOD = {"method": "Method", "term": "Term"}


def table1(results: Results) -> ExhibitTable:
    return side_by_side(results.claims, "Table 1")


def table2(results: Results) -> ExhibitTable:
    return side_by_side(results.claims, "Table 2")


def table3(results: Results) -> ExhibitTable:
    return side_by_side(results.claims, "Table 3")


def generators(results: Results) -> ExhibitTable:
    """The printed GEE intercept and false-positive rate, beside ours from each generator."""
    printed = printed_tables(results).query(
        "window == '1' and subjects == '200' and days == '280' and term == 'intercept'"
    )
    rows: dict[tuple[str, str], dict[str, object]] = {}
    for row in printed[printed["measure"].isin(["gee", "p0_hat"])].itertuples():
        group = "Estimated p0" if row.measure == "p0_hat" else "GEE intercept"
        rows.setdefault((row.p0, row.p1), {"p0": row.p0, "p1": row.p1}).update(
            {
                f"{group}: printed": row.printed,
                f"{group}: as written": value_of(results, "as_described", row)[0],
                f"{group}: reading": value_of(results, "overwriting", row)[0],
            }
        )
    return ExhibitTable(pd.DataFrame(rows.values()))


def standard_errors(results: Results) -> ExhibitTable:
    printed = printed_tables(results).query(
        "subjects == '100' and days == '140' and term == 'treatment' and measure == 'mcgee_se'"
    )
    rows = []
    for row in printed.itertuples():
        rates_held, bootstrap = (
            results.cell("overwriting", method, "treatment", **scenario_of(row))
            for method in ("rates held", "MCGEE")
        )
        rows.append(
            {"Window": row.window, "p0": row.p0, "p1": row.p1, "Printed": row.printed}
            | {
                "Ours: rates taken as known": rates_held.median_se,
                "Ours: bootstrap": bootstrap.median_se,
            }
            | {"Ours: empirical SE": bootstrap.empirical_se}
        )
    return ExhibitTable(pd.DataFrame(rows))


def doubling(results: Results) -> ExhibitTable:
    """The printed standard errors that fall by less than √2 when the subjects double."""
    pairs = doubled_subjects(results)
    pairs = pairs[pairs["largest"] < 2**0.5].sort_values("largest", kind="stable")
    pairs = pairs.assign(
        measure=[COLUMNS[measure].heading for measure in pairs["measure"]],
        is_impossible=pairs["is_impossible"].map({True: "impossible", False: "possible"}),
    )
    headings = {
        "exhibit": "Exhibit",
        "measure": "Column",
        "term": "Effect",
        "days": "T",
        **_RATES,
        "with_100": "In the paper: N = 100",
        "with_200": "In the paper: N = 200",
        "largest": "Ratio: largest possible",
        "least": "Ratio: least by chance",
        "is_impossible": "As medians",
    }
    return ExhibitTable(pairs[list(headings)].rename(columns=headings))


def grid_performance(results: Results) -> ExhibitTable:
    keys = {"window": "Window", "subjects": "N", "days": "T", **_RATES, **_METHOD}
    rows = results.summary(
        "as_described", term=_COEFFICIENTS, method=["GEE", "published", "pooled"]
    )
    return performance_table(rows, keys)


def large(results: Results) -> ExhibitTable:
    """The biases with 2000 subjects."""
    rows = results.summary(
        "large", term=_COEFFICIENTS, method=["known rates", "published", "pooled"]
    )
    settings = ["p0", "p1", "level", "window"]
    wide = rows.pivot(index=settings, columns=["method", "term"], values="bias")
    wide.columns = [f"Bias, {method_name(method)}: {term}" for method, term in wide.columns]
    by_scenario = rows.groupby(settings)
    wide["Largest MCSE"] = by_scenario["bias_mcse"].max()
    wide["Replicates: run"] = by_scenario["replicates"].max()
    wide["Replicates: failed"] = by_scenario["failed"].max()
    formats = dict.fromkeys(["p0", "p1", "Dependence"], ".2f")
    return ExhibitTable(wide.reset_index(names=["p0", "p1", "Dependence", "Window"]), formats)


def _by_assumption(rows: pd.DataFrame, last_keys: dict[str, str]) -> ExhibitTable:
    names = {"use": "dependence", "logit": "logit AR(1)", "honesty": "honesty SD"}
    rows = rows.assign(setting=rows["varies"].map(names) + " " + rows["level"].astype(str))
    return performance_table(
        rows, {"setting": "Setting", "window": "Window", **_RATES, **last_keys}
    )


def hard(results: Results) -> ExhibitTable:
    """The intercept's measures with high error rates, or with honesty that varies between subjects."""
    rows = results.summary("assumptions", term="intercept", method=["published", "pooled"])
    return _by_assumption(
        rows[(rows["p0"] == 0.1) | (rows["varies"] == "honesty")], {"method": "Method"}
    )


def assumptions(results: Results) -> ExhibitTable:
    return _by_assumption(results.summary("assumptions", term=_COEFFICIENTS), _METHOD)


def _fits_by_method(results: Results, dataset: str) -> ExhibitTable:
    fits = results.fit(dataset, "methods")
    columns = {"method": "Method", "column": "Term", "estimate": "Estimate", "std_error": "SE"}
    columns |= {"lower": "95% interval: lower", "upper": "95% interval: upper"}
    columns |= {"false_positive": "Rate: false positive", "false_negative": "Rate: false negative"}
    fits["note"] = fits["note"].mask(fits["method"].duplicated(), "").str.split(r"\. ").str[0]
    fits["method"] = fits["method"].map(method_name)
    if fits["note"].any():
        columns["note"] = "Warning"
    return ExhibitTable(fits[list(columns)].rename(columns=columns))


def scu_methods(results: Results) -> ExhibitTable:
    return _fits_by_method(results, "scu")


def case_study(results: Results) -> ExhibitTable:
    return _fits_by_method(results, "ctn0027")


def agreement(results: Results) -> ExhibitTable:
    table = results.fit("ctn0027", "agreement")
    return ExhibitTable(
        table.rename(
            columns=lambda name: "Test" if name == "test" else f"Days with a report: {name}"
        )
    )
