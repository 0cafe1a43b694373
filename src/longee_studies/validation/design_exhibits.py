"""The tables and prose for categories and for sites."""

from collections.abc import Iterable

import pandas as pd

from longee_studies.validation.design_cases import ORDINAL_FITS, RECOMMENDED, SITE_INTERVALS
from longee_workflow.pipeline.measures import Z_95
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.tables import ExhibitTable, performance_table


def _in_order(results: Results, experiment: str, methods: Iterable[str]) -> pd.DataFrame:
    """An experiment's measures, in the order of `methods`."""
    order = pd.DataFrame({"method": list(methods)})
    return order.merge(results.summary(experiment), on="method")


def ordinal_table(results: Results) -> ExhibitTable:
    rows = _in_order(results, "ordinal", ORDINAL_FITS).rename(columns={"method": "fit"})
    return performance_table(rows, {"fit": "Fit", "term": "Term"})


def sites_table(results: Results) -> ExhibitTable:
    rows = _in_order(results, "sites", SITE_INTERVALS).sort_values("between", kind="stable")
    columns = {
        "Correlation between subjects": rows["between"].astype(str),
        "Interval": rows["method"],
        "Coverage: value": rows["coverage"],
        "Coverage: MCSE": rows["coverage_mcse"],
        "Width": 2 * Z_95 * rows["model_se"],
        "Replicates: run": rows["replicates"],
        "Replicates: failed": rows["failed"],
    }
    return ExhibitTable(pd.DataFrame(columns).reset_index(drop=True), {"Coverage": ".1%"})


def _coverage_range(rows: pd.DataFrame) -> str:
    return f"{rows['coverage'].min():.1%} to {rows['coverage'].max():.1%}"


def ordinal_summary_text(results: Results) -> str:
    rows = results.summary("ordinal")
    is_weighted = rows["method"].str.startswith("weighted")
    weighted = rows[is_weighted]
    unweighted = rows[~is_weighted & (rows["term"] == "time")].iloc[0]
    return (
        f"Without weights the slope of time has a bias of {unweighted['bias']:.3f}, and its interval "
        f"covers {unweighted['coverage']:.1%}. With them, the largest bias is "
        f"{weighted['bias'].abs().max():.3f}, no bias exceeds "
        f"{(weighted['bias'] / weighted['bias_mcse']).abs().max():.1f} Monte Carlo errors, and the "
        f"intervals cover {_coverage_range(weighted)}."
    )


def sites_summary_text(results: Results) -> str:
    rows = results.summary("sites")
    recommended, robust, ignored = (
        _coverage_range(rows[rows["method"] == method])
        for method in (RECOMMENDED, "nested, robust, normal", "sites ignored")
    )
    return (
        "The recommended choice, a nested correlation with Kauermann-Carroll standard errors and "
        f"Bell-McCaffrey degrees of freedom, covers {recommended}. The same fit with the plain "
        f"sandwich covers {robust}, and one that ignores the sites {ignored}."
    )
