"""The coefficients that describe a group of only a few subjects."""

import numpy as np
import pandas as pd

from longee.arrays import IntArray
from longee.design.averaged import term_name
from longee.results.model import FittedModel


def coefficients_of_few(model: FittedModel, fewest: int) -> set[str]:
    """The coefficients of each term that has a cell of fewer subjects, and of the terms within it.

    A cell is a combination of the term's levels. A number with two values counts as a factor.
    """
    seen = model.observed
    frame = model.panel.frame[seen]
    codes: dict[object, IntArray] = {}
    for factor in model.design.factors:
        if factor.levels is not None and not any(read.back for read in factor.expression.reads):
            codes[factor.expression] = np.asarray(factor.values(frame)).ravel()
        elif factor.expression.is_column and frame[factor.expression.text].nunique() == 2:
            codes[factor.expression] = pd.factorize(frame[factor.expression.text])[0]
    subject = pd.Series(model.panel.layout.subject[seen])
    terms = model.formula.terms.terms
    with_small_cell = [
        {*term.factors}
        for term in terms
        if (cells := [codes[factor] for factor in term.factors if factor in codes])
        and subject.groupby(cells).nunique().min() < fewest
    ]
    return {
        model.labels.names[number]
        for term in terms
        if any({*term.factors} <= factors for factors in with_small_cell)
        for number in model.labels.term_columns.get(term_name(term), ())
    }
