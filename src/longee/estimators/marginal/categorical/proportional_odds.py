"""Score tests that an ordinal model has the same slopes at every threshold."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.design.matrix import Design
from longee.equations.categorical import CategoricalFit, CategoricalProblem
from longee.inference.checks import LEVEL, Check
from longee.numerics.solver import invert
from longee.results.hypotheses import HypothesisTest, TooManyEquationsError, term_tests
from longee.results.model import FittedModel

ALL_TERMS = "All terms"
# The automatic check is skipped if it would hold more than this many scores for each row.
_MOST_CHECKED = 200


def slope_table(model: FittedModel, fit: CategoricalFit) -> pd.DataFrame:
    """A table of the proportional-odds tests: a row for each term, and a last for all together."""
    return term_tests(*_slope_tests(model, fit))


def slope_check(model: FittedModel, fit: CategoricalFit) -> Check:
    """The proportional-odds check of all terms together, whose advice names the worst term."""
    _, cuts, columns = fit.state.problem.loadings.shape
    if cuts * columns > _MOST_CHECKED:
        return Check.untestable("The model is too large to test unasked. Use proportional_odds().")
    test, changes = _slope_tests(model, fit)
    try:
        overall = test(ALL_TERMS)
    except TooManyEquationsError:
        return Check.untestable("The independent units are too few to test it.")
    worst_term = ""
    if overall.pvalue < LEVEL and len(changes) > 2:
        worst_term = f", most plainly for {term_tests(test, changes)['p_value'][:-1].idxmin()!r}"
    advice = (
        f"The slopes differ between thresholds{worst_term}, so each coefficient is an average over the "
        "scale, and the fitted probabilities may be off. Try another link=, or family='nominal'."
    )
    return Check.tested(overall.statistic, overall.pvalue, advice)


def _slope_tests(
    model: FittedModel, fit: CategoricalFit
) -> tuple[Callable[[str], HypothesisTest], dict[str, list[int]]]:
    """A function that tests a term's slopes, and the positions of each term's added coefficients.

    A wider model lets the slopes change after the first threshold. It is evaluated under
    independence at the fit, where every change is zero. The influences then sum to one scoring
    step, which is tested as in a generalized score test.
    """
    problem = fit.state.problem
    beta = fit.beta
    design = model.design
    terms = {term: columns for term, columns in design.term_columns.items() if term != "Intercept"}
    extra_loadings, column = _changing_slopes(problem, design, list(terms.values()))
    with np.errstate(all="ignore"):
        state = fit.state.under_independence.widened(extra_loadings)
        squared = state
        row_weights = {"weights": problem.weights, "precision": problem.precision}
        squares: dict[str, Any] = {
            name: weights**2 for name, weights in row_weights.items() if weights is not None
        }
        if squares:
            squared_problem = replace(problem.independent(), **squares)
            squared = squared_problem.at(beta).under_independence.widened(extra_loadings)
        influence = model.panel.unit_totals(state.influence[:, len(beta) :])
        inverse = invert(state.information)[len(beta) :]
        rows = inverse @ state.row_scores
        expected = inverse @ squared.information @ inverse.T
    changes = {
        term: np.flatnonzero(np.isin(column, columns)).tolist() for term, columns in terms.items()
    }
    changes[ALL_TERMS] = list(range(len(column)))

    def test(term: str) -> HypothesisTest:
        positions = changes[term]
        if not 0 < len(positions) < len(influence):
            cause = (
                "The independent units are too few."
                if positions
                else "It has no slopes to compare."
            )
            raise TooManyEquationsError(cause)
        chi_square = _statistic(
            influence[:, positions], rows[positions], expected[np.ix_(positions, positions)]
        )
        return HypothesisTest.referred(chi_square, len(positions), None)

    return test, changes


def _statistic(influence: FloatArray, row_influence: FloatArray, expected: FloatArray) -> float:
    """The robust score statistic, with single visits varying at least as much as the model expects.

    Where a rare group happens to lack a rare category, its residuals are all small and of one sign.
    Their own spread would then make that chance event look certain.
    """
    try:
        whiten = np.linalg.inv(np.linalg.cholesky(expected))
        influence = influence @ whiten.T
        row_influence = whiten @ row_influence
        variances, directions = np.linalg.eigh(row_influence @ row_influence.T)
    except np.linalg.LinAlgError:
        return np.nan
    covariance = influence.T @ influence + (directions * (1 - variances).clip(0)) @ directions.T
    total = influence.sum(axis=0)
    return float(total @ invert(covariance) @ total)


def _changing_slopes(
    problem: CategoricalProblem, design: Design, terms: list[list[int]]
) -> tuple[FloatArray, FloatArray]:
    """The loadings that let slopes change between thresholds, and the design's column for each."""
    _, cuts, columns = problem.loadings.shape
    # Each change acts on a centred raw column, so that it belongs to one term and no threshold. A
    # term's columns are made orthonormal, which changes no test and keeps the arithmetic accurate.
    root = np.linalg.cholesky(problem.x @ problem.x.T / problem.x.shape[1])
    raw = (root if design.basis is None else np.linalg.solve(design.basis, root)).copy()
    raw[:, 0] = 0
    for term_columns in terms:
        raw[term_columns] = np.linalg.qr(raw[term_columns].T)[0].T
    column, cut = np.indices((columns - 1, cuts - 1)).reshape(2, -1) + 1
    changes = np.zeros((len(column), cuts, columns))
    changes[np.arange(len(column)), cut] = np.linalg.solve(root.T, raw.T).T[column]
    return changes, column
