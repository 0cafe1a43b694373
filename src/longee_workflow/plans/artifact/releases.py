"""What may differ between an artifact and its recomputation: rounding, and what later releases changed."""

import math
from collections.abc import Iterator

import pandas as pd

from longee_workflow.artifact.comparison import REFIT_TOLERANCE, refit_agrees
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.targets import null_of
from longee_workflow.plans.results.stored import RunRecord

# The columns of a plan's tables that release 0.3 did not write.
_ADDED_COLUMNS = ["fallback", "wrong_way", "assumed_effect"]
# Another version of SciPy integrates the multivariate t on other points.
_DUNNETT_TOLERANCE = 5e-4


def is_first_release(version: str) -> bool:
    return version.startswith("0.3.")


def as_released(table: pd.DataFrame, record: RunRecord) -> pd.DataFrame:
    """A recomputed table, without the columns that the artifact's release did not have."""
    if not is_first_release(record.versions["longee"]):
        return table
    return table.drop(columns=_ADDED_COLUMNS, errors="ignore")


def number_agrees(column: str, stored: float, recomputed: float, std_error: float) -> bool:
    """Whether one of a target's numbers is as it was stored. A joint test has only a p-value and df."""
    if math.isnan(stored) or math.isnan(recomputed):
        return math.isnan(stored) and math.isnan(recomputed)
    if column == "df":
        return math.isclose(stored, recomputed, rel_tol=10 * REFIT_TOLERANCE)
    if column == "dunnett":
        return abs(stored - recomputed) <= min(_DUNNETT_TOLERANCE, 0.05 * recomputed)
    return refit_agrees(column, stored, recomputed, std_error)


def corrections_since(version: str, analysis: Analysis) -> Iterator[str]:
    """The corrected results, since that release, that can bear on an analysis. The changelog has all."""
    if not is_first_release(version):
        return
    options = analysis.options
    if analysis.spelt_labels:
        yield "That release read a label such as 1.10 as 1.1."
    if options.keys() & {"impute", "imputation"}:
        yield "That release gave a pooled estimate too few degrees of freedom."
    if "impute" in options:
        yield "That release did not impute a subject with no response, or a sample without a rare level."
    if str(options.get("covariates")).casefold() == "sampled":
        yield "That release counted sampled subjects by their number of visits."
    if "log" in analysis.formula.partition("~")[0] and null_of(options) == 1:
        yield "That release gave a ratio of mean logs, where this gives the ratio of geometric means."
    if "tilt" in options and not isinstance(options["tilt"], float):
        yield "That release dropped a subject whose tilt was blank."
    if options.get("family", "gaussian") != "gaussian":
        yield (
            "In that release's simulations, a correlation within sites held only on average over the "
            "visits, and the truth for a rare event was coarse."
        )
    if "contrast" in options:
        yield (
            "In that release an empty cell had another cell's estimate, and a column that the visit "
            "determines did not follow it."
        )
