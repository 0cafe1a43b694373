"""Joint tests of a formula's terms and of a factor's levels, which a fit and a pooled fit offer alike."""

import warnings
from collections.abc import Callable, Mapping, Set
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.design.averaged import AveragedDesign, against_first, is_centred, partners
from longee.design.matrix import Rows
from longee.errors import EstimationError, InputError, InputWarning
from longee.options import listed
from longee.privacy import level_text
from longee.results.effects import Averages
from longee.results.hypotheses import HypothesisTest, term_tests
from longee.results.model import FittedModel

if TYPE_CHECKING:
    from longee.results.result import Result

# From one fit to the `L` and `c` of `L beta = c`, for its coefficients in its design's basis.
Equations = Callable[["Result"], tuple[FloatArray, FloatArray]]


def on_coefficients(model: FittedModel, contrasts: FloatArray) -> FloatArray:
    """Rows of weights on the design's columns, as weights on the coefficients of every linear predictor."""
    slopes = model.predictor_slopes(contrasts.T)
    # An ordinal response's predictors differ only in their thresholds.
    return (slopes[:, : len(contrasts)] if getattr(model, "is_ordinal", False) else slopes).T


def averaged_design(model: FittedModel) -> AveragedDesign:
    return AveragedDesign(model.design, model.population().frame)


def warn_of_conditional_rows(model: FittedModel, remedy: str) -> None:
    """Warn of the terms that are tested only at another term's reference level, or at its zero."""
    phrases = []
    for name in model.design.term_columns:
        settings = [
            f"{factor.expression.text} is "
            + (
                "0"
                if factor.levels is None
                else level_text(factor.reference, factor.expression.columns)
            )
            for factor in partners(model.design, name)
            if not is_centred(factor)
        ]
        if settings and name != "Intercept":
            phrases.append(f"{name!r} only where {' and '.join(settings)}")
    if phrases:
        message = f"Because of an interaction, this tests {'; and '.join(phrases)}. {remedy}"
        warnings.warn(InputWarning(message), stacklevel=3)


class JointTests:
    """The tests of several equations at once that follow from the formula."""

    if TYPE_CHECKING:

        @property
        def _model(self) -> FittedModel: ...
        def wald_test(self, hypothesis: Any) -> HypothesisTest: ...

    def _test_equations(self, equations: Equations) -> HypothesisTest:
        raise NotImplementedError

    def _type_three_test(self, averaged: AveragedDesign, name: str) -> HypothesisTest:
        model = self._model
        has_partners = bool(partners(model.design, name))
        columns = model.design.term_columns.get(name, ())
        if len(columns) == 0 or (len(columns) == 1 and not has_partners):
            return self.wald_test(name)
        contrasts = averaged.contrasts(name)
        if contrasts is None and has_partners:
            raise EstimationError("It would average over a combination that no fitted row has.")
        if contrasts is None:
            return self.wald_test(name)
        matrix = on_coefficients(model, contrasts)
        return self.wald_test(np.linalg.solve(model.labels.to_raw.T, matrix.T).T)

    def wald_test_terms(self, *, type: Literal[3] | None = None) -> pd.DataFrame:
        """A joint Wald test of each term of the formula, given all the others.

        By default a term's own coefficients are tested. Under `arm * visit`, the row of `arm` is then for
        the first visit alone, and a warning says so.

        Parameters
        ----------
        type
            3 for type III tests, in which a term averages equally over the levels of the factors with
            which it interacts, whichever is the reference. A number with two values counts as a
            factor. Other numbers stay at zero, and the column `note` names them.
        """
        model = self._model
        terms = model.labels.term_columns
        if type is None:
            warn_of_conditional_rows(model, "To average over a factor's levels, give type=3.")
            return term_tests(self.wald_test, terms)
        if str(type) not in ("3", "III"):
            raise InputError(f"type can be 3, or be left out, and not {type!r}.")
        averaged = averaged_design(model)
        table = term_tests(lambda name: self._type_three_test(averaged, name), terms)
        at_zero = (" and ".join(f"{text} = 0" for text in averaged.at_zero(name)) for name in terms)
        return table.assign(note=[f"at {numbers}" if numbers else "" for numbers in at_zero])

    def joint_test(
        self, variable: str | Mapping[str, Any], at: Mapping[str, Any] | None = None
    ) -> HypothesisTest:
        """The Wald test that all levels of a covariate have one mean, such as the arms at one visit.

        Parameters
        ----------
        variable
            The covariate's name. {"dose": [0, 10, 20]} chooses its values.
        at
            The values of other covariates, such as {"week": 8}. A set of values is averaged over.
            Covariates that are left out keep their values in the fitted rows, as in `contrast`.
        """
        if not isinstance(at, Mapping | None):
            raise InputError(f"at maps covariates to values, as in {{'week': 8}}, not {at!r}.")
        return self._test_equations(lambda fit: _equal_means(fit, variable, at or {}))


def _equal_means(
    fit: "Result", variable: str | Mapping[str, Any], at: Mapping[str, Any]
) -> tuple[FloatArray, FloatArray]:
    """The equations that a covariate's levels have one mean.

    Equal means are equal linear predictors, unless the link is curved and the levels' difference varies
    over the rows. The means' differences are then linearised at the estimate.
    """
    model = fit._model

    def predictors(rows: Rows, shares: FloatArray, _: object) -> tuple[FloatArray, FloatArray]:
        return np.broadcast_to(rows.offset, len(shares)), rows.x @ shares

    averages = Averages(model, predictors)
    name, levels = averages.levels_to_compare(variable)
    if name in at:
        raise InputError(f"{name!r} is what is compared, so it cannot also be in at.")
    columns_by_term = [
        {column for factor in term.factors for column in factor.columns}
        for term in model.formula.terms.terms
    ]
    interacting = {column for columns in columns_by_term if name in columns for column in columns}
    is_averaged = interacting - {name, *at} or any(isinstance(value, Set) for value in at.values())
    is_plain = len(fit._beta) == len(model.x) and model.error_variances is None
    is_curved = bool(is_averaged) and model.link.name != "identity" and is_plain
    if is_curved:
        averages = Averages(model, fit._row_means)
    means = np.array([averages.mean({**at, name: level}, at) for level in levels])
    if averages.has_empty_cell:
        raise EstimationError(f"Some level of {name!r} has no fitted row at {listed(at)}.")
    picks = against_first(levels)
    contrasts = (picks - (1 - picks.sum(axis=0))) @ means
    matrix = contrasts[:, 1:]
    if np.linalg.matrix_rank(matrix, 1e-10 * np.abs(means[:, 1:]).max()) < len(matrix):
        raise InputError(
            f"The model itself ties the means of these levels of {name!r} together, so they have no "
            "joint test. Test its term, or give fewer values."
        )
    if is_curved:
        return matrix, matrix @ fit._beta - contrasts[:, 0]
    matrix = on_coefficients(model, matrix)
    return matrix, np.resize(-contrasts[:, 0], len(matrix))
