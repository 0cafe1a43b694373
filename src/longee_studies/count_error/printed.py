"""Finding the scenario of a number in Tables 1 to 6, and our value of that number."""

from collections.abc import Iterator

import numpy as np

from longee_studies.count_error.scenarios import COMMON, PER_SUBJECT, TABLES
from longee_studies.rows import PrintedRow, SummaryRow
from longee_workflow.declare import PAPER_REPLICATES, Settings
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.ledger import difference_mcse

TERMS = {"b1": "β₁", "b2": "β₂", "s2": "σ²", "rho": "ρ"}
PARTLY_SHARED = "0.25/0.5"

# Why a number cannot be judged, by its `doubt`.
UNPLACED = {
    "shifted": "Rows of this table are missing, and this row's label does not fit its values.",
    "stray": "This number lies outside the table's columns, in a row that we could not place.",
    "spare": "This number lies in the column for ρ, whose cells all have another value.",
    "impossible": "This number stands as the MSE of ρ, but is below that row's squared bias.",
}
_EXHIBITS = [*(f"Table {number}" for number in range(1, 7)), "Section 4.2"]
# A stray that could be placed lies in Table 6's column for the MSE of rho.
_MEASURES = {"SM": "mean", "AVB": "mean", "SSE": "empirical_se", "MSE": "mse", "stray": "mse"}


def pair_text(text: str) -> str:
    """A setting such as "0.1/0.3", written as "(0.1, 0.3)"."""
    return f"({text.replace('/', ', ')})"


def scenario_of(row: PrintedRow) -> Settings:
    """The scenario of a printed number. A number that the prose quotes belongs to a table by its measure."""
    settings = {"K": int(row.K), "s2": float(row.s2), "rho": float(row.rho)}
    settings |= {name: getattr(row, name) for name in ("phi", "beta", "error")}
    if row.exhibit.startswith("Table"):
        tables = [int(row.exhibit[-1])]
    else:
        tables = {"SSE": [2], "AVB": [4, 5]}[row.measure]
    return next(
        scenario
        for scenario in TABLES
        if scenario["table"] in tables and settings.items() <= scenario.items()
    )


def printed_numbers(results: Results) -> Iterator[PrintedRow]:
    """Every number of Tables 1 to 6, and those that Section 4.2 quotes."""
    return (row for exhibit in _EXHIBITS for row in results.printed(exhibit).itertuples())


def as_written(scenario: Settings) -> Settings:
    """The scenario in which a printed number is judged as the paper is written.

    The persistent error has no subject index in the text, and the theory needs one for each subject.
    Table 4 is judged by the letter, and the other tables by the theory.
    """
    return {**scenario, "shared": COMMON} if scenario["table"] == 4 else scenario


def cell_of(results: Results, method: str, term: str, scenario: Settings) -> SummaryRow:
    """The measures of a method and term, from whichever experiment ran the scenario."""
    (experiment,) = (
        experiment.name
        for experiment in results.study.experiments
        if scenario in experiment.scenarios and experiment.name != "draws"
    )
    return results.cell(experiment, method, term, **scenario)


def draw_shares(results: Results, method: str, term: str, design: Settings) -> tuple[float, float]:
    """How the estimator's mean, and its SD, vary between draws of the covariates, as shares of that SD."""
    between, sd = (
        results.cell("draws", method, f"{name}[{term}]", **design) for name in ("between", "sd")
    )
    variances = np.fmax([between.mean, sd.empirical_se**2 - sd.model_se**2], 0)
    mean_share, sd_share = np.nan_to_num(np.sqrt(variances) / sd.mean)
    return float(mean_share), float(sd_share)


def value_and_error(
    results: Results, row: PrintedRow, scenario: Settings, cell: SummaryRow | None = None
) -> tuple[float, float]:
    """Our value of a printed number, and the standard error of its difference from the printed one.

    That error covers both runs' Monte Carlo error and both draws of the covariates. `cell` has the
    measures to use, and is by default that of the row's own method in the scenario.
    """
    if cell is None:
        cell = cell_of(results, row.method, row.term, scenario)
    measure = _MEASURES[row.measure]
    # An error common to all subjects adds to the estimator's SD, and not to the draw's part in it.
    design = {**scenario, "shared": PER_SUBJECT}
    sd = cell_of(results, row.method, row.term, design).empirical_se
    mean_spread, sd_spread = sd * np.array(draw_shares(results, row.method, row.term, design))
    mse_spread = np.linalg.norm(
        [2 * cell.bias * mean_spread, np.sqrt(2) * mean_spread**2, 2 * sd * sd_spread]
    )
    draw_error = {"mean": mean_spread, "empirical_se": sd_spread, "mse": mse_spread}[measure]
    monte_carlo_error = difference_mcse(
        getattr(cell, f"{measure}_mcse"), cell.replicates, PAPER_REPLICATES
    )
    value = abs(cell.bias) if row.measure == "AVB" else getattr(cell, measure)
    return value, float(np.hypot(monte_carlo_error, np.sqrt(2) * draw_error))
