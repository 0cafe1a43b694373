"""From a number in Tables 1 to 6 to its scenario, and to our value of it."""

from typing import Any

import numpy as np

from longee_studies.count_error.scenarios import DRAWS, TABLES
from longee_studies.declare import PAPER_REPLICATES, Settings
from longee_studies.pipeline.results import Results
from longee_studies.reporting.ledger import both_runs

TERMS = {"b1": "β₁", "b2": "β₂", "s2": "σ²", "rho": "ρ"}
PARTLY = "0.25/0.5"

# A stray that could be placed lies in Table 6's column for the MSE of rho.
_MEASURES = {"SM": "mean", "AVB": "mean", "SSE": "empirical_se", "MSE": "mse", "stray": "mse"}


def pair(text: str) -> str:
    return f"({text.replace('/', ', ')})"


def scenario_of(row: Any) -> Settings:
    """The scenario of a printed number. One that the prose quotes belongs to a table by its measure."""
    given = {"K": int(row.K), "s2": float(row.s2), "rho": float(row.rho)}
    given |= {name: getattr(row, name) for name in ("phi", "beta", "error")}
    tables = (
        [int(row.exhibit[-1])]
        if row.exhibit.startswith("Table")
        else {"SSE": [2], "AVB": [4, 5]}[row.measure]
    )
    return next(one for one in TABLES if one["table"] in tables and given.items() <= one.items())


def design_like(scenario: Settings) -> Settings:
    """The design whose spread between draws of the covariates stands for this scenario's."""
    return max(
        DRAWS, key=lambda one: [one[name] == scenario[name] for name in ("K", "beta", "phi")]
    )


def draw_share(results: Results, design: Settings, measure: str, term: str) -> float:
    """A measure's spread between covariate draws, over the estimator's spread or its MSE."""
    cell = results.cell("draws", "published", f"{measure}[{term}]", **design)
    unit = results.cell(
        "draws", "published", f"{'mse' if measure == 'mse' else 'empirical_se'}[{term}]", **design
    )
    return float(np.sqrt(max(cell.empirical_se**2 - cell.model_se**2, 0)) / unit.mean)


def measured(
    results: Results, row: Any, scenario: Settings, cell: Any = None
) -> tuple[float, float]:
    """Our value, and the error of its difference: both runs' Monte Carlo error and both covariate draws.

    `cell` is the summary to take it from, and by default that of the paper as written.
    """
    cell = cell or results.cell("tables", row.method, row.term, **scenario)
    measure = _MEASURES[row.measure]
    unit = cell.mse if measure == "mse" else cell.empirical_se
    draw = draw_share(results, design_like(scenario), measure, row.term) * unit
    chance = both_runs(getattr(cell, f"{measure}_mcse"), cell.replicates, PAPER_REPLICATES)
    value = abs(cell.bias) if row.measure == "AVB" else getattr(cell, measure)
    return value, float(np.hypot(chance, np.sqrt(2) * draw))
