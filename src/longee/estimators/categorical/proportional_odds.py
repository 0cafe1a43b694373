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
    _, cuts, columns = problem.loadings.shape
    # Each change acts on a centred raw column, so that it belongs to one term and no threshold. A
    # term's columns are made orthonormal, which changes no test and keeps the arithmetic accurate.
    root = np.linalg.cholesky(problem.x @ problem.x.T / problem.x.shape[1])
    raw = (root if design.basis is None else np.linalg.solve(design.basis, root)).copy()
    raw[:, 0] = 0
    for one in terms:
        raw[one] = np.linalg.qr(raw[one].T)[0].T
    column, cut = np.indices((columns - 1, cuts - 1)).reshape(2, -1) + 1
    changes = np.zeros((len(column), cuts, columns))
    changes[np.arange(len(column)), cut] = np.linalg.solve(root.T, raw.T).T[column]
    loadings = np.concatenate([problem.loadings, changes])
    return replace(problem.independent(), loadings=loadings), column
