"""The joint test of printed estimates that are almost perfectly correlated.

Each of such a pair has a wide tolerance, and both can match although no run would give them together.
"""

import itertools
from collections.abc import Mapping

import pandas as pd

from longee_workflow.reporting.ledger import ERRORS, Cause, Claim, difference_mcse, tolerance

_ALMOST_PERFECT = 0.99
# With fewer, estimates can be that correlated by chance.
_FEWEST_REPLICATES = 30


def judged_jointly(
    claims: Mapping[str, Claim], estimates: pd.DataFrame, paper_replicates: int
) -> dict[str, Claim]:
    """The claims, with `differs` for each match that fails the joint test with a correlated partner.

    `estimates` has a row per replicate and a column per claim. The paper averages `paper_replicates`
    such rows. A number that matches singly differs if it is not where its partner puts it, by the
    regression of the one on the other. The tolerance is the usual one, with the rounding of both.
    """
    judged = dict(claims)
    estimates = estimates[list(claims)].dropna()
    if len(estimates) < _FEWEST_REPLICATES:
        return judged
    correlations = estimates.corr()
    covariances = estimates.cov()
    for a, b in itertools.combinations(claims, 2):
        matching = [name for name in (a, b) if claims[name].is_match]
        if not (matching and abs(correlations.loc[a, b]) >= _ALMOST_PERFECT):
            continue
        first = claims[a]
        second = claims[b]
        factor = -covariances.loc[a, b] / covariances.loc[b, b]
        combination = estimates[a] + factor * estimates[b]
        printed = float(first.published) + factor * float(second.published)
        rounding = tolerance(first.published, 0) + abs(factor) * tolerance(second.published, 0)
        allowed = rounding + ERRORS * difference_mcse(
            combination.sem(), len(combination), paper_replicates
        )
        if abs(combination.mean() - printed) > allowed:
            evidence = (
                f"It matches alone, but the estimates of “{first.quantity}” and “{second.quantity}” "
                f"correlate at {correlations.loc[a, b]:.3f}. The first {'plus' if factor > 0 else 'minus'} "
                f"{abs(factor):.3g} times the second is {combination.mean():.3g}, against the printed "
                f"{printed:.3g}, with a tolerance of {allowed:.2g}."
            )
            judged |= {name: claims[name].differing(Cause(evidence=evidence)) for name in matching}
    return judged
