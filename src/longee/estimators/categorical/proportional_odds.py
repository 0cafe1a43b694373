"""Score tests of an ordinal model's one slope at every threshold."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.core.categorical import CategoricalProblem
from longee.core.solver import invert
from longee.panel.design import Design
from longee.results.hypotheses import HypothesisTest, TooManyEquationsError, term_tests

ALL_TERMS = "All terms"


def slope_tests(
    problem: CategoricalProblem,
    beta: FloatArray,
    design: Design,
    unit_totals: Callable[[FloatArray], FloatArray],
) -> pd.DataFrame:
    """Test that each term's slopes, and then all, do not change after the first threshold.

    The wider model is evaluated under independence at the fit, where every change is zero. The
    influences then sum to one scoring step, which is tested as in a generalized score test.
    """
    terms = {term: one for term, one in design.term_columns.items() if term != "Intercept"}
    wider, column = _with_changing_slopes(problem, design, list(terms.values()))
    theta = np.append(beta, np.zeros(len(column)))
    with np.errstate(all="ignore"):
        state = squared = wider.at(theta)
        if wider.weights is not None:
            squared = replace(wider, weights=wider.weights**2).at(theta)
        influence = unit_totals(state.influence[:, len(beta) :])
        inverse = invert(state.information)[len(beta) :]
        rows, expected = inverse @ state.row_scores, inverse @ squared.information @ inverse.T
    changes = {term: np.flatnonzero(np.isin(column, one)).tolist() for term, one in terms.items()}
    changes[ALL_TERMS] = list(range(len(column)))

    def test(term: str) -> HypothesisTest:
        own = changes[term]
        if not 0 < len(own) < len(influence):
            raise TooManyEquationsError
        chi_square = _statistic(influence[:, own], rows[own], expected[np.ix_(own, own)])
        return HypothesisTest.referred(chi_square, len(own), None)

    return term_tests(test, changes)


def _statistic(influence: FloatArray, rows: FloatArray, expected: FloatArray) -> float:
    """The robust statistic, whose single visits never vary by less than the model expects.

    Where a rare group happens to lack a rare category, its residuals are all small and of one sign.
    Their own spread would then make that chance event look certain.
    """
    try:
        whiten = np.linalg.inv(np.linalg.cholesky(expected))
        influence, rows = influence @ whiten.T, whiten @ rows
        seen, directions = np.linalg.eigh(rows @ rows.T)
    except np.linalg.LinAlgError:
        return np.nan
    covariance = influence.T @ influence + (directions * (1 - seen).clip(0)) @ directions.T
    total = influence.sum(axis=0)
    return float(total @ invert(covariance) @ total)


def _with_changing_slopes(
    problem: CategoricalProblem, design: Design, terms: list[list[int]]
) -> tuple[CategoricalProblem, FloatArray]:
    """The wider problem, and the design's column that each of its further coefficients changes."""
    size, cuts, columns = problem.loadings.shape
    # Centred raw columns, so that each change belongs to one term and none to the thresholds.
    raw = problem.x if design.basis is None else np.linalg.solve(design.basis, problem.x)
    raw = raw - raw.mean(axis=1, keepdims=True)
    slopes = [np.linalg.qr(raw[one].T)[0].T * np.sqrt(raw.shape[1]) for one in terms]
    column, cut = np.indices((columns - 1, cuts - 1)).reshape(2, -1)
    loadings = np.zeros((size + len(column), cuts, 2 * columns - 1))
    loadings[:size, :, :columns] = problem.loadings
    loadings[size + np.arange(len(column)), cut + 1, columns + column] = 1
    x = np.vstack([problem.x, *slopes])
    return replace(problem.independent(), x=x, loadings=loadings), column + 1
