"""What estimating the covariance does to inference on the coefficients.

In the terms of `likelihood.py`, with `W` the inverse of the observed information and
`Q_rs = sum A_i' E_r V_i E_s A_i`, the derivative of `C` is `C P_r C`, and its adjusted form is

    C + 2 C [sum_rs W_rs (Q_rs - P_r C P_s)] C

That is Kenward and Roger's linear form, which does not depend on how `S` is parametrised.
"""

from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.equations.reml.likelihood import Likelihood
from longee.inference.reml_degrees import RemlDegrees


def small_sample(fit: Likelihood[Any], whiten: FloatArray | None = None) -> RemlDegrees:
    """The Kenward-Roger covariance, and the derivatives that the degrees of freedom need.

    The rows of `whiten` are independent directions in which the parameters have unit variance. They
    are fewer than the parameters if some are held at a boundary.
    """
    if whiten is None:
        whiten = np.linalg.inv(np.linalg.cholesky(fit.observed_information))
    moves = np.tensordot(whiten, fit.moves, 1)
    of_subjects = whiten if fit.sites is None else whiten[:, : -len(fit.sites.slopes)]
    middle = fit.covariance.around_inverses(of_subjects.T @ of_subjects)
    q = np.tensordot(fit.a, fit.covariance.data.by_subject(middle) @ fit.a, ((0, 1), (0, 1)))
    if fit.sites is not None:
        sites = fit.sites
        # Each site's `F' E A` for the subjects' part of a direction, and `dH Z'A` for the site's.
        within = np.einsum("dr,srjk->sdjk", of_subjects, fit.site_moves[1])
        changes = np.tensordot(whiten[:, of_subjects.shape[1] :], sites.slopes, 1)
        between = changes @ fit.site_totals[:, None, :, :-1]
        left = np.concatenate([within, between], axis=2)
        kernel = np.block([[-sites.t, sites.l], [sites.l.mT, sites.inverses]])
        q += np.tensordot(left, kernel[:, None] @ left, ((0, 1, 2), (0, 1, 2)))
    adjustment = fit.c @ (q - (moves @ fit.c @ moves).sum(axis=0)) @ fit.c
    return RemlDegrees(
        c=fit.c, slopes=fit.c @ moves @ fit.c, kenward_roger=fit.c + adjustment + adjustment.T
    )
