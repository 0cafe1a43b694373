"""What estimating the covariance does to inference on the coefficients.

In the terms of `likelihood.py`, with `W` the inverse of the observed information and
`Q_rs = sum A_i' E_r V_i E_s A_i`, the derivative of `C` is `C P_r C`, and its adjusted form is

    C + 2 C [sum_rs W_rs (Q_rs - P_r C P_s)] C

That is Kenward and Roger's linear form, which does not depend on how `S` is parametrised.
"""

import numpy as np

from longee.equations.reml.likelihood import Likelihood
from longee.inference.reml_degrees import RemlDegrees


def small_sample(fit: Likelihood) -> RemlDegrees:
    """The Kenward-Roger covariance, and the derivatives that the degrees of freedom need."""
    # In these directions `W` is the identity.
    whiten = np.linalg.inv(np.linalg.cholesky(fit.observed_information))
    moves = np.tensordot(whiten, fit.moves, 1)
    middle = fit.data.by_subject(fit.covariance.around_inverses(whiten.T @ whiten))
    q = np.tensordot(fit.a, middle @ fit.a, ((0, 1), (0, 1)))
    adjustment = fit.c @ (q - (moves @ fit.c @ moves).sum(axis=0)) @ fit.c
    return RemlDegrees(
        c=fit.c, slopes=fit.c @ moves @ fit.c, kenward_roger=fit.c + adjustment + adjustment.T
    )
