"""Whether it matters that the errors' correlation between visits was left at zero."""

from collections.abc import Sequence

import numpy as np

from longee.equations.task import Solution
from longee.estimators.count_error.equations import CountFit, NoisyCounts
from longee.inference.checks import Check
from longee.options import listed
from longee.results.model import FittedModel

_PLAUSIBLE_CORRELATION = 0.5


def omitted_correlation(
    model: FittedModel, solution: Solution[NoisyCounts, CountFit], noisy: Sequence[str]
) -> Check:
    """Check whether a correlation between visits, in the errors of the `noisy` columns, would matter.

    The statistic is the most standard errors by which a correlation of 0.5 moves a coefficient.
    """
    fit = solution.fit
    design = model.design
    errors = fit.errors.matrix.copy()
    p = len(design.names)
    terms = [design.names.index(name) for name in noisy]
    errors[1, terms] = _PLAUSIBLE_CORRELATION * errors[0, terms]
    covariance = design.to_raw @ solution.inference.covariance[:p, :p] @ design.to_raw.T
    change = design.to_raw @ fit.moved_by_errors(errors)[:p]
    moves = np.abs(change) / np.sqrt(covariance.diagonal())
    worst = int(moves.argmax())
    advice = (
        f"The errors in {listed(noisy)} were taken to be uncorrelated between visits. A correlation "
        f"of {_PLAUSIBLE_CORRELATION} would move {design.names[worst]!r} by about {change[worst]:.2g}, or "
        f"{moves[worst]:.1f} standard errors. Give error_correlation=, even if it is 0, or use "
        "gee(family='poisson', error_variance=), which does not need it."
    )
    return Check(statistic=float(moves[worst]), failed=bool(moves[worst] > 1), advice=advice)
