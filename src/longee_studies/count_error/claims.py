"""The ledger's rows for the simulations of the count paper."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from longee_studies.count_error.scenarios import DRAWS, TABLES
from longee_studies.declare import PAPER_REPLICATES, Settings
from longee_studies.pipeline.results import Results
from longee_studies.reporting.ledger import (
    UNKNOWN_CAUSE,
    Claim,
    agrees,
    both_runs,
    number,
    statement,
    unreadable,
)

TERMS = {"b1": "β₁", "b2": "β₂", "s2": "σ²", "rho": "ρ"}
PARTLY = "0.25/0.5"

_EXHIBITS = [*(f"Table {number}" for number in range(1, 7)), "Section 4.2"]
_MEASURES = {"SM": "mean", "AVB": "mean", "SSE": "empirical_se", "MSE": "mse"}
_DOUBTS = {
    "shifted": "Rows of this table are missing from the text, and this row's label does not fit its values.",
    "stray": "In the text this number lies outside the table's columns, with no heading of its own.",
}


def pair(text: str) -> str:
    return f"({text.replace('/', ', ')})"


def scenario_of(row: Any) -> Settings:
    """The scenario of a printed number. One that the prose quotes belongs to a table by its measure."""
    given = {
        "K": int(row.K),
        "phi": row.phi,
        "beta": row.beta,
        "s2": float(row.s2),
        "rho": float(row.rho),
        "error": row.error,
    }
    tables = (
        [int(row.exhibit[-1])]
        if row.exhibit.startswith("Table")
        else {"SSE": [2], "AVB": [4, 5]}[row.measure]
    )
    return next(one for one in TABLES if one["table"] in tables and given.items() <= one.items())


def draw_share(results: Results, design: Settings, measure: str, term: str) -> float:
    """A measure's spread between covariate draws, over the estimator's spread or its MSE."""
    cell = results.cell("draws", "published", f"{measure}[{term}]", **design)
    unit = results.cell(
        "draws", "published", f"{'mse' if measure == 'mse' else 'empirical_se'}[{term}]", **design
    )
    return float(np.sqrt(max(cell.empirical_se**2 - cell.model_se**2, 0)) / unit.mean)


def _measured(results: Results, row: Any, scenario: Settings) -> tuple[float, float]:
    """Our value, and the error of its difference: both runs' Monte Carlo error and both covariate draws."""
    cell, measure = results.cell("tables", row.method, row.term, **scenario), _MEASURES[row.measure]
    like = max(
        DRAWS, key=lambda design: [design[name] == scenario[name] for name in ("K", "beta", "phi")]
    )
    draw = draw_share(results, like, measure, row.term) * (
        cell.mse if measure == "mse" else cell.empirical_se
    )
    chance = both_runs(getattr(cell, f"{measure}_mcse"), cell.replicates, PAPER_REPLICATES)
    return abs(cell.bias) if row.measure == "AVB" else getattr(cell, measure), float(
        np.hypot(chance, np.sqrt(2) * draw)
    )


def _cause(results: Results, row: Any, scenario: Settings) -> str:
    if scenario["table"] == 2 and row.beta != "0/0":
        value, error = _measured(results, row, {**scenario, "phi": PARTLY})
        if agrees(row.printed, value, error):
            return f"The row is labelled φ = 1, but matches φ = {pair(PARTLY)}, which gives {value:.3f}."
        return f"{UNKNOWN_CAUSE} With φ = {pair(PARTLY)} it is {value:.3f}."
    if scenario["table"] == 4 and row.measure == "SM":
        own = results.cell("tables", row.method, row.term, **scenario)
        common = results.cell(
            "extensions", row.method, row.term, **{**scenario, "shared": "common"}
        )
        between = np.sqrt(max(common.empirical_se**2 - own.empirical_se**2, 0))
        if between > 0 and agrees(row.printed, common.mean, between):
            return (
                f"One draw of the shared error for all subjects could give it: the mean then varies around "
                f"{common.mean:.3f} with a standard deviation of {between:.3f}."
            )
    return UNKNOWN_CAUSE


def _setting(row: Any) -> dict[str, str]:
    setting = {
        "K": row.K,
        "φ": pair(row.phi),
        "β": pair(row.beta),
        "Error variances": pair(row.error),
    }
    setting |= {"True σ²": row.s2, "True ρ": row.rho, "Method": row.method, "Measure": row.measure}
    hidden = {
        "Table 1": "K Method",
        "Table 2": "K φ Method",
        "Table 3": "K β Method",
        "Table 6": "φ β Method",
    }
    left_out = "K Method" if row.exhibit.startswith("Section") else hidden.get(row.exhibit, "K φ β")
    return {name: value for name, value in setting.items() if name not in left_out.split()}


def simulation(results: Results) -> Iterator[Claim]:
    for row in (row for exhibit in _EXHIBITS for row in results.printed(exhibit).itertuples()):
        heading, setting = TERMS[row.term], _setting(row)
        if row.doubt:
            yield unreadable(row.exhibit, heading, row.printed, _DOUBTS[row.doubt], setting)
            continue
        scenario = scenario_of(row)
        cause = _cause(results, row, scenario)
        yield number(
            row.exhibit,
            heading,
            row.printed,
            *_measured(results, row, scenario),
            setting=setting,
            cause=cause,
        )
    yield from _statements(results)


def _statements(results: Results) -> Iterator[Claim]:
    eq_2_13 = "Eq. 2.13 uses the shared covariance for a visit with itself, so corrects little unless φ = 1."
    large = results.summary("extensions", table=6, term="b1", method="published")
    yield statement(
        "Theorem 1",
        "the estimate of the coefficients is consistent for their true value",
        (large["bias"].abs() < 0.01 + 3 * large["bias_mcse"]).all(),
        f"With 1000 subjects its bias reaches {large['bias'].min():.3f}; the "
        "test allows 0.01 and 3 Monte Carlo errors.",
        cause=eq_2_13,
    )
    for table in (4, 5):
        bias = (
            results.summary("tables", table=table, term="b1")
            .groupby("method")["bias"]
            .agg(lambda b: b.abs().mean())
        )
        yield statement(
            "Section 4.2",
            f"the corrected estimates are in general better than the naive ones (Table {table})",
            bias["published"] < bias["naive"],
            f"The mean absolute bias of β₁ is {bias['published']:.3f} against {bias['naive']:.3f}.",
        )
    rows = results.summary("tables", table=6, method="published")
    mse = rows.pivot(index=["error", "s2", "term"], columns="K", values="mse")
    yield statement(
        "Section 4.2",
        "mean squared errors are smaller with 300 subjects than with 25",
        (mse[300] < mse[25]).all(),
        f"They are {(mse[300] / mse[25]).min():.2f} to {(mse[300] / mse[25]).max():.2f} times as large.",
    )
    bias = rows[rows["term"] == "b1"].groupby("K")["bias"].mean().abs()
    yield statement(
        "Section 4.2",
        "the estimates are closer to the truth with 300 subjects than with 25",
        bias[300] < 0.9 * bias[25],
        f"The mean bias of β₁ is {bias[300]:.3f} against {bias[25]:.3f}; the test asks for a tenth less.",
        cause=eq_2_13,
    )
